import { formatDuration, formatSize } from '../../options/units.js';
import type { HttpSettings, Progress } from '../types.js';

const TICK_MS = 100;
const BAR_AFTER_MS = 1000;
const BAR_WIDTH = 16;
const MOST_BARS = 6;

const bars = new Map<ProgressMeter, Progress>();
let drawnAt = 0;

function barLine({ url, received, total, bytesPerSecond, remainingMs }: Progress, width: number): string {
  const filled = total ? Math.min(BAR_WIDTH, Math.round((received / total) * BAR_WIDTH)) : 0;
  const figures = [
    total
      ? `${'█'.repeat(filled)}${'░'.repeat(BAR_WIDTH - filled)} ${formatSize(received)} of ${formatSize(total)}`
      : formatSize(received),
    `${formatSize(bytesPerSecond)}/s`,
    remainingMs === undefined ? '' : `${formatDuration(Math.ceil(remainingMs / 1000) * 1000)} left`,
  ];
  const name = url.replace(/\?.*/, '').split('/').findLast(Boolean) ?? '';
  return `${name.slice(-20).padEnd(20)} ${figures.join('  ')}`.slice(0, width - 1);
}

/** All bars are drawn in one write, and the cursor goes back above them, where the script's own output belongs. */
function draw(): void {
  const lines = [...bars.values()]
    .slice(0, MOST_BARS)
    .map((progress) => barLine(progress, process.stderr.columns || 80));
  if (bars.size > MOST_BARS) lines.push(`and ${bars.size - MOST_BARS} more`);
  process.stderr.write(
    `\x1b[J${lines.map((line) => `\n${line}`).join('')}${lines.length > 0 ? `\x1b[${lines.length}A\r` : ''}`,
  );
  drawnAt = performance.now();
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
    if (done || elapsed < BAR_AFTER_MS || !settings.progress) return;
    if (!process.stderr.isTTY || process.env.TERM === 'dumb') return;
    bars.set(this, progress);
    if (performance.now() - drawnAt > TICK_MS * 0.9) draw();
  }

  stop(done: boolean): void {
    clearInterval(this.timer);
    this.tick(done);
    if (bars.delete(this)) draw();
  }
}
