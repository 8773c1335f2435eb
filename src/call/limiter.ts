import type { Rate, Settings } from './settings.js';
import { abortable, sleep } from './wait.js';

/** Holds attempts back to a concurrency and a rate, first come first served. */
export class Limiter {
  private readonly rate: Rate | undefined;
  private readonly queue = new Set<() => void>();
  /** When the last `rate.limit` attempts started. */
  private readonly starts: number[] = [];
  private turn: Promise<unknown> = Promise.resolve();
  private free: number;

  private constructor(concurrency: number, rate: Rate | undefined) {
    this.free = concurrency;
    this.rate = rate;
  }

  static for({ concurrency, rateLimit }: Settings): Limiter | undefined {
    return concurrency === undefined && !rateLimit
      ? undefined
      : new Limiter(concurrency ?? Infinity, rateLimit);
  }

  private release(): void {
    const [next] = this.queue;
    if (!next) return void this.free++;
    this.queue.delete(next);
    next();
  }

  private async takeSlot(signal: AbortSignal | undefined): Promise<void> {
    if (this.free > 0) return void this.free--;
    let grant!: () => void;
    try {
      await abortable(new Promise<void>((resolve) => this.queue.add((grant = resolve))), signal);
    } catch (error) {
      if (!this.queue.delete(grant)) this.release();
      throw error;
    }
  }

  private async pace({ limit, interval }: Rate, signal: AbortSignal | undefined): Promise<void> {
    signal?.throwIfAborted();
    if (this.starts.length === limit) {
      // A timer may fire a little early.
      for (let wait; (wait = this.starts[0]! + interval - performance.now()) > 0;)
        await sleep(Math.ceil(wait), signal);
      this.starts.shift();
    }
    this.starts.push(performance.now());
  }

  async run<T>(work: () => Promise<T>, needsSlot: boolean, signal: AbortSignal | undefined): Promise<T> {
    const { rate } = this;
    if (needsSlot) await this.takeSlot(signal);
    try {
      if (rate) {
        const paced = this.turn.then(() => this.pace(rate, signal));
        this.turn = paced.catch(() => undefined);
        await abortable(paced, signal);
      }
      return await work();
    } finally {
      if (needsSlot) this.release();
    }
  }
}
