import { AsyncLocalStorage } from 'node:async_hooks';
import type { Entry } from '../store/types.js';
import { type Limiter, Slot } from './limiter.js';
import type { Call } from './types.js';

/** What a computation leaves for the calls that joined it. */
export type SharedOutcome =
  | { tag: 'entry'; entry: Entry }
  | { tag: 'error'; error: unknown; of: Pick<Call<unknown>, 'settings' | 'reader'> }
  | { tag: 'unshareable' }
  | { tag: 'again' };

const current = new AsyncLocalStorage<Computation>();
let running = 0;

/** One computation in this process. Concurrent calls with its key join it. */
export class Computation {
  readonly depth: number;
  readonly outcome: Promise<SharedOutcome>;
  readonly settle: (outcome: SharedOutcome) => void;
  /** The computations that calls made by this one are waiting for. */
  readonly awaits = new Set<Computation>();
  joiners = 0;
  readonly parent: Computation | undefined;
  readonly slot: Slot | undefined;

  constructor(parent: Computation | undefined, limiter: Limiter | undefined) {
    this.parent = parent;
    this.slot = limiter && new Slot(limiter);
    this.depth = parent ? parent.depth + 1 : 0;
    let settle!: (outcome: SharedOutcome) => void;
    this.outcome = new Promise((resolve) => (settle = resolve));
    this.settle = settle;
  }

  /** The computation that the running code belongs to. */
  static current(): Computation | undefined {
    return running > 0 ? current.getStore() : undefined;
  }

  async enter<T>(work: () => Promise<T>): Promise<T> {
    running++;
    try {
      return await current.run(this, work);
    } finally {
      // While it is on, Node 20 slows every promise in the process.
      if (--running === 0) current.disable();
    }
  }

  /** Whether this computation cannot end before `other` does. */
  dependsOn(other: Computation): boolean {
    const reached = new Set<Computation>([this]);
    for (const computation of reached) for (const next of computation.awaits) reached.add(next);
    return reached.has(other);
  }

  /** The slot of the nearest computation, this one or a caller, that runs under `limiter`. */
  slotUnder(limiter: Limiter): Slot | undefined {
    return this.slot?.limiter === limiter ? this.slot : this.parent?.slotUnder(limiter);
  }
}
