import { AsyncLocalStorage } from 'node:async_hooks';
import type { Awaitable } from '../../async/steps.js';
import type { Entry } from '../../store/types.js';
import { type Limiter, Slot } from './limiter.js';
import type { Suspects } from './suspects.js';
import type { Call } from '../types.js';

/** What a computation leaves for the calls that joined it. */
export type SharedOutcome =
  /** With `whyUncacheable`, no result that is built on the entry may be stored. */
  | { tag: 'entry'; entry: Entry; whyUncacheable?: string }
  | { tag: 'error'; error: unknown }
  /** The result could not be copied, so each call runs the function itself. */
  | { tag: 'unshareable' }
  /** There is nothing to share: the store had the entry after all, or the leading call was aborted. */
  | { tag: 'look-again' };

const current = new AsyncLocalStorage<Computation>();
/** Taken now, since the method is observed while a function runs. */
const getStore = current.getStore.bind(current);
let running = 0;

/** One run of a function in this process, with its retries. Concurrent calls with its key join it. */
export class Computation {
  readonly call: Call<unknown>;
  readonly depth: number;
  settle!: (outcome: SharedOutcome) => void;
  /** The outcome once it is known, for a synchronous call. */
  settled?: SharedOutcome;
  readonly outcome = new Promise<SharedOutcome>(
    (resolve) => (this.settle = (outcome) => resolve((this.settled ??= outcome))),
  );
  /** The computations that calls made by this one are waiting for. */
  readonly awaits = new Set<Computation>();
  joiners = 0;
  /** Starts to observe what the function uses, and gives the function that stops. */
  observe?: () => (() => void) | undefined;
  /** Frees the key for other calls and processes, while the function goes on. */
  letGo?: () => void;
  /** The latest invalidation of its function when it began. */
  seen = 0;
  /** The time spent inside the function so far. */
  computeMs = 0;
  /** For an update: the time that the entry held which it builds on. */
  earlierMs = 0;
  /** Set if it has `retry`, or runs for a caller's retry. */
  suspects?: Suspects;
  readonly parent: Computation | undefined;
  readonly slot: Slot | undefined;

  constructor(call: Call<unknown>, parent: Computation | undefined) {
    this.call = call;
    this.parent = parent;
    this.slot = call.limiter && !call.settings.sync ? new Slot(call.limiter) : undefined;
    this.depth = parent ? parent.depth + 1 : 0;
  }

  /** The computation that the running code belongs to. */
  static current(): Computation | undefined {
    return running > 0 ? getStore() : undefined;
  }

  /** Runs a part of the function as this computation. */
  enter<T>(work: () => Promise<T>): Promise<T>;
  enter<T>(work: () => Awaitable<T>): Awaitable<T>;
  enter<T>(work: () => Awaitable<T>): Awaitable<T> {
    const stopObserving = this.observe?.();
    const start = performance.now();
    running++;
    const leave = (): void => {
      stopObserving?.();
      this.computeMs += performance.now() - start;
      // While an AsyncLocalStorage is on, Node 20 slows every promise in the process.
      if (--running === 0) current.disable();
    };
    let result: Awaitable<T> | undefined;
    try {
      return (result = current.run(this, work));
    } finally {
      if (result instanceof Promise) result.then(leave, leave);
      else leave();
    }
  }

  /** Whether this computation cannot end before `other` does. */
  waitsFor(other: Computation): boolean {
    const reached = new Set<Computation>([this]);
    for (const computation of reached) for (const next of computation.awaits) reached.add(next);
    return reached.has(other);
  }

  /** Whether `inner` is this computation, or runs inside it. */
  contains(inner: Computation | undefined): boolean {
    while (inner && inner.depth > this.depth) inner = inner.parent;
    return inner === this;
  }

  /** The slot of the nearest computation, this one or a caller, that runs under `limiter`. */
  slotUnder(limiter: Limiter): Slot | undefined {
    return this.slot?.limiter === limiter ? this.slot : this.parent?.slotUnder(limiter);
  }
}
