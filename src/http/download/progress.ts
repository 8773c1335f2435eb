import { formatSize } from '../../options/units.js';
import { barOf, canDrawBars, hideBar, showBar, TICK_MS, timeLeft } from '../../call/report/bars.js';
import type { HttpSettings, Progress } from '../types.js';

const BAR_AFTER_MS = 1000;

function barLine({ url, received, total, bytesPerSecond, remainingMs }: Progress): string {
  const figures = [
    total
      ? `${barOf(received / total)} ${formatSize(received)} of ${formatSize(total)}`
      : formatSize(received),
    `${formatSize(bytesPerSecond)}/s`,
    remainingMs === undefined ? '' : timeLeft(remainingMs),
  ];
  const name = url.replace(/\?.*/, '').split('/').findLast(Boolean) ?? '';
  return `${name.slice(-20).padEnd(20)} ${figures.join('  ')}`;
}

/** Reports one transfer to `onProgress` and, when it is slow, to the terminal. */
export class ProgressMeter {
  private readonly resumedAt: number;
  private readonly startedAt = performance.now();
  private readonly timer: NodeJS.Timeout;
  received: number;

  constructor(
    private readonly url: string,
    private readonly settings: HttpSettings,
    received: number,
    private readonly total: number | undefined,
  ) {
    this.received = this.resumedAt = received;
    this.timer = setInterval(() => this.tick(false), TICK_MS).unref();
  }

  private tick(done: boolean): void {
    const { url, received, total, settings } = this;
    const elapsed = performance.now() - this.startedAt;
    const bytesPerSecond = ((received - this.resumedAt) / elapsed) * 1000;
    const remainingMs =
      total === undefined || bytesPerSecond === 0 ? undefined : ((total - received) / bytesPerSecond) * 1000;
    const progress = { url, received, total, bytesPerSecond, remainingMs, done };
    // A listener that throws or rejects must not end the transfer.
    (async () => await settings.onProgress?.(progress))().catch(() => undefined);
    if (!done && elapsed >= BAR_AFTER_MS && settings.progress && canDrawBars())
      showBar(this, barLine(progress));
  }

  stop(done: boolean): void {
    clearInterval(this.timer);
    this.tick(done);
    hideBar(this);
  }
}
