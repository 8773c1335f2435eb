// An attempt that fails on what an inner call gave it would fail on the same stored result again. So a retry asks again
// for those that it got last, and the last retry for all. To ask for all at once would pay again for good answers.
import type { Steps } from '../../async/steps.js';
import { codeOf } from '../../errors/errors.js';
import { isObject } from '../../objects/shapes.js';
import type { Call } from '../types.js';

/** Whether an error is the network's or a server's, so that no result is to blame. */
function isOfTransport(error: unknown, depth = 0): boolean {
  if (!isObject(error) || depth > 4) return false;
  const { status, cause } = error as { status?: unknown; cause?: unknown };
  return (
    typeof status === 'number' ||
    /^(E(CONN\w+|TIMEDOUT|PIPE|AI_AGAIN|NOTFOUND|\w+UNREACH)|UND_ERR_\w+|TIMEOUT|NETWORK)$/.test(
      codeOf(error) ?? '',
    ) ||
    isOfTransport(cause, depth + 1)
  );
}

/** The inner calls of one attempt. */
export class Suspects {
  /** The keys to ask for again. */
  private readonly doubted: Set<string> | 'all';
  /** By key, each with whether it has ended. One that had ended when the next began was good enough to go on with. */
  private readonly latest = new Map<string, boolean>();
  private readonly asked = new Set<string>();
  private readonly failures = new Set<unknown>();

  constructor(doubted: Set<string> | 'all' = new Set()) {
    this.doubted = doubted;
  }

  get hasCalls(): boolean {
    return this.latest.size > 0;
  }

  /** Says whether the call's stored result must not be served. */
  private begin(key: string): boolean {
    for (const [other, hasEnded] of this.latest) {
      if (!hasEnded) break;
      this.latest.delete(other);
    }
    this.latest.set(key, false);
    const isDoubted = (this.doubted === 'all' || this.doubted.has(key)) && !this.asked.has(key);
    if (isDoubted) this.asked.add(key);
    return isDoubted;
  }

  *follow<T>(call: Call<T>, steps: Steps<T>): Steps<T> {
    const { key } = call;
    call.isDoubted = this.begin(key);
    try {
      return yield* steps;
    } catch (error) {
      this.failures.add(error);
      throw error;
    } finally {
      // A hit may end before the calls that are started together with it have begun.
      queueMicrotask(() => this.latest.has(key) && this.latest.set(key, true));
    }
  }

  /** For the attempt after one that failed with this error. */
  next(error: unknown, isLast: boolean): Suspects {
    if (this.failures.has(error) || isOfTransport(error)) return new Suspects();
    return new Suspects(isLast ? 'all' : new Set(this.latest.keys()));
  }
}
