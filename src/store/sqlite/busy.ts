import { codeOf } from '../../errors/errors.js';
import { Semaphore } from '../../async/semaphore.js';
import { isBlocking, Pause, type Steps, wait } from '../../async/steps.js';
import { uptimeMs } from '../../platform/uptime.js';

export const BUSY_MS = 5000;
const LONGEST_POLL_MS = 25;

/**
 * The one wait of a process for a database that another keeps locked. SQLite's own wait would block the event loop
 * with either driver, and start anew for each statement.
 */
export class BusyWait {
  /** When the database was first found locked, and last. */
  private locked?: { since: number; seenAt: number };
  /** One caller polls, and the others wait behind it. */
  private readonly polling = new Semaphore(1);

  /** A write has gone through. */
  reset(): void {
    this.locked = undefined;
  }

  /** Tries `work` until the database has been locked for `patienceMs`. From then on, each caller gets one try. */
  *run<T>(work: () => Steps<T>, patienceMs: number): Steps<T> {
    let isPolling = false;
    try {
      for (;;) {
        try {
          return yield* work();
        } catch (error) {
          if (codeOf(error) !== 'SQLITE_BUSY') throw error;
          const now = uptimeMs();
          const since = this.locked && now - this.locked.seenAt < BUSY_MS ? this.locked.since : now;
          this.locked = { since, seenAt: now };
          if (now - since >= patienceMs) throw error;
          if (isPolling || isBlocking() || patienceMs < BUSY_MS) {
            yield new Pause(1 + Math.min((now - since) / 4, LONGEST_POLL_MS) * Math.random());
          } else {
            yield* wait(this.polling.acquire());
            isPolling = true;
          }
        }
      }
    } finally {
      if (isPolling) this.polling.release();
    }
  }
}
