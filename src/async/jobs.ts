import { isBlocking, Pause, runEagerly, type Steps } from './steps.js';

/** Work that never waits lets timers and I/O run after this many jobs. */
const JOBS_PER_TURN = 4096;

/** Runs steps beside each other, or within a synchronous call one after the other. */
export class Jobs<Kind extends string> {
  private readonly counts: Partial<Record<Kind, number>> = {};
  private started = 0;
  private wake?: () => void;
  private failure?: { error: unknown };

  /** How many of a kind are under way. */
  count(kind: Kind): number {
    return this.counts[kind] ?? 0;
  }

  *start(kind: Kind, work: Steps<void>): Steps<void> {
    if (isBlocking()) return yield* work;
    const running = runEagerly(work);
    if (running instanceof Promise) {
      this.counts[kind] = this.count(kind) + 1;
      const end = (): void => {
        this.counts[kind]!--;
        this.wake?.();
      };
      running.then(end, (error: unknown) => ((this.failure ??= { error }), end()));
    } else if (++this.started % JOBS_PER_TURN === 0) yield new Pause(0);
  }

  /** Waits until one has ended. */
  *next(): Steps<void> {
    if (!this.failure) yield new Promise<void>((resolve) => (this.wake = resolve));
    if (this.failure) throw this.failure.error;
  }
}
