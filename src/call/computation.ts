import { AsyncLocalStorage } from 'node:async_hooks';
import type { Entry } from '../store/types.js';
import { type Limiter, Slot } from './limiter.js';
import type { Call } from './types.js';

/** What a computation leaves for the calls that joined it. */
export type Landing =
  | { tag: 'entry'; entry: Entry }
  | { tag: 'error'; error: unknown; of: Pick<Call<unknown>, 'settings' | 'reader'> }
  | { tag: 'unshareable' }
  | { tag: 'again' };

const current = new AsyncLocalStorage<Flight>();
let running = 0;

/** One computation in this process. Concurrent calls with its key join it. */
export class Flight {
  readonly depth: number;
  readonly landing: Promise<Landing>;
  readonly land: (landing: Landing) => void;
  /** The computations that calls made by this one are waiting for. */
  readonly awaits = new Set<Flight>();
  joiners = 0;
  readonly parent: Flight | undefined;
  readonly slot: Slot | undefined;

  constructor(parent: Flight | undefined, limiter: Limiter | undefined) {
    this.parent = parent;
    this.slot = limiter && new Slot(limiter);
    this.depth = parent ? parent.depth + 1 : 0;
    let land!: (landing: Landing) => void;
    this.landing = new Promise((resolve) => (land = resolve));
    this.land = land;
  }

  /** The computation that the running code belongs to. */
  static current(): Flight | undefined {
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
  dependsOn(other: Flight): boolean {
    const reached = new Set<Flight>([this]);
    for (const flight of reached) for (const next of flight.awaits) reached.add(next);
    return reached.has(other);
  }

  /** The slot of the nearest computation, this one or a caller, that runs under `limiter`. */
  slotUnder(limiter: Limiter): Slot | undefined {
    return this.slot?.limiter === limiter ? this.slot : this.parent?.slotUnder(limiter);
  }
}
