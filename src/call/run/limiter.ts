import { abortable } from '../../async/abortable.js';
import { Semaphore } from '../../async/semaphore.js';
import { isBlocking, runAsync, type Steps } from '../../async/steps.js';
import type { Rate, Settings } from '../settings/settings.js';
import { sleep } from './wait.js';

/** Holds attempts back to a concurrency and a rate, first come first served. */
export class Limiter extends Semaphore {
  private readonly rate: Rate | undefined;
  /** When the last `rate.limit` attempts started. */
  private readonly starts: number[] = [];
  private latestWait: Promise<unknown> = Promise.resolve();

  private constructor(concurrency: number, rate: Rate | undefined) {
    super(concurrency);
    this.rate = rate;
  }

  static for({ concurrency, rateLimit }: Pick<Settings, 'concurrency' | 'rateLimit'>): Limiter | undefined {
    return concurrency === undefined && !rateLimit
      ? undefined
      : new Limiter(concurrency ?? Infinity, rateLimit);
  }

  /** The latest attempt counts from now, as when a request has had to connect before it went out. */
  restartLatest(): void {
    if (this.starts.length > 0) this.starts[this.starts.length - 1] = performance.now();
  }

  private *pace({ limit, interval }: Rate, signal: AbortSignal | undefined): Steps<void> {
    signal?.throwIfAborted();
    if (this.starts.length === limit) {
      // A timer may fire a little early.
      for (let wait; (wait = this.starts[0]! + interval - performance.now()) > 0;)
        yield sleep(Math.ceil(wait), signal);
      this.starts.shift();
    }
    this.starts.push(performance.now());
  }

  /** Waits until the rate allows one more attempt. */
  *waitForRate(signal: AbortSignal | undefined): Steps<void> {
    const { rate } = this;
    if (!rate) return;
    if (isBlocking()) return yield* this.pace(rate, signal);
    const paced = this.latestWait.then(() => runAsync(this.pace(rate, signal)));
    this.latestWait = paced.catch(() => undefined);
    yield abortable(paced, signal);
  }
}

/** One computation's place under a concurrency limit. */
export class Slot {
  readonly limiter: Limiter;
  /** Between `take` and `giveUp`. The slot is not held all that time, since it may be lent. */
  private isWanted = false;
  private isHeld = false;
  private borrowers = 0;

  constructor(limiter: Limiter) {
    this.limiter = limiter;
  }

  async take(signal?: AbortSignal): Promise<void> {
    this.isWanted = true;
    await this.limiter.acquire(signal);
    if (this.isHeld || !this.isWanted || this.borrowers > 0) this.limiter.release();
    else this.isHeld = true;
  }

  giveUp(): void {
    this.isWanted = false;
    this.free();
  }

  private free(): void {
    if (this.isHeld) this.limiter.release();
    this.isHeld = false;
  }

  /** Frees the slot during a nested call that needs one too. Otherwise every slot could be held by a call that waits. */
  *lendDuring<T>(work: Steps<T>): Steps<T> {
    this.borrowers++;
    this.free();
    try {
      return yield* work;
    } finally {
      if (--this.borrowers === 0 && this.isWanted) yield this.take();
    }
  }
}
