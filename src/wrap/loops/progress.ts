import { barOf, canDrawBars, hideBar, showBar, TICK_MS, timeLeft } from '../../call/report/bars.js';
import { printable } from '../../text/text.js';

const BAR_AFTER_MS = 300;

/** The loops under way. Only the first has a bar, so that one inside it adds none. */
const active = new Set<LoopProgress>();

const figure = (count: number): string => String(count).replace(/\B(?=(\d{3})+$)/g, ',');

/** Counts the items of a `map` or a batch, and shows them on a terminal. */
export class LoopProgress {
  private done = 0;
  private hits = 0;
  private failures = 0;
  private readonly name: string;
  private readonly total: number | undefined;
  private readonly timer: NodeJS.Timeout | undefined;
  private readonly startedAt = performance.now();
  private dueAt = this.startedAt + BAR_AFTER_MS;
  /** When the last hit before the first miss ended, and when the latest miss did. */
  private missesFrom = this.startedAt;
  private missesUntil = 0;

  constructor(name: string, total: number | undefined, isWanted: boolean) {
    this.name = name;
    this.total = total;
    active.add(this);
    this.timer = isWanted && canDrawBars() ? setInterval(() => this.draw(), TICK_MS).unref() : undefined;
  }

  add(outcome: 'hit' | 'miss' | 'failure'): void {
    this.done++;
    if (outcome === 'hit') this.hits++;
    if (outcome === 'failure') this.failures++;
    if (!this.timer) return;
    if (outcome !== 'hit') this.missesUntil = performance.now();
    else if (this.hits === this.done) this.missesFrom = performance.now();
    // No timer fires within a synchronous call.
    if (performance.now() >= this.dueAt) this.draw();
  }

  private draw(): void {
    const { done, hits, failures, total } = this;
    if (active.values().next().value !== this || performance.now() - this.startedAt < BAR_AFTER_MS) return;
    this.dueAt = performance.now() + TICK_MS;
    // Hits take next to no time, and say nothing of the items to come.
    const msPerMiss = (this.missesUntil - this.missesFrom) / (done - hits);
    const figures = [
      total ? `${figure(done)} of ${figure(total)}` : `${figure(done)} done`,
      `${figure(hits)} ${hits === 1 ? 'hit' : 'hits'}`,
      failures > 0 && `${figure(failures)} failed`,
      total && done > hits && done < total && timeLeft((total - done) * msPerMiss),
    ];
    const [name, text] = [printable(this.name).slice(0, 16), figures.filter(Boolean).join(', ')];
    // On a narrow terminal, the figures matter more than the picture.
    const whole = `${name} ${total ? `${barOf(done / total)} ` : ''}${text}`;
    showBar(this, whole.length < (process.stderr.columns || 80) ? whole : text);
  }

  stop(): void {
    clearInterval(this.timer);
    active.delete(this);
    hideBar(this);
  }
}
