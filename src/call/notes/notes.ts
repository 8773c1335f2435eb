import { BoundedMap, getOrCreate } from '../../objects/bounded-map.js';
import { runEagerly, type Steps, unlessPending, wait } from '../../async/steps.js';
import { MOST_NAMES, type Store } from '../../store/types.js';
import { uptimeMs } from '../../platform/uptime.js';
import { markChanges, NO_INVALIDATIONS, readInvalidations } from './invalidations.js';
import { noteChanges, readTtlOverride } from './record.js';

/** How long a change that another process makes with the CLI may go unseen. */
const CHECK_EVERY_MS = 25;

/** The notes of one name that each call needs, read again from time to time. */
export class CurrentNotes {
  /** The TTL that was set with `fetchkeep ttl`. */
  ttlOverride: number | undefined;
  invalidations = NO_INVALIDATIONS;
  /** Why they could not be read, if so. No entry that they may apply to is served then. */
  failure: Error | undefined;
  private readonly store: Store;
  private readonly name: string;
  private checkedAt = -Infinity;
  private changesSeen = 0;
  private reading?: Promise<void>;

  constructor(store: Store, name: string) {
    this.store = store;
    this.name = name;
  }

  private *read(before: Promise<void> | undefined): Steps<void> {
    yield* wait(before);
    try {
      // Both are asked for before either is waited for, which spares a remote store one round trip.
      const marks = runEagerly(readInvalidations(this.store, this.name));
      if (marks instanceof Promise) marks.catch(() => undefined);
      this.ttlOverride = yield* readTtlOverride(this.store, this.name);
      this.invalidations = yield* wait(marks);
      this.failure = undefined;
    } catch (error) {
      this.failure = error as Error;
    }
    this.checkedAt = this.failure ? -Infinity : uptimeMs();
  }

  /** Reads them again when that is due. Gives a promise only if the store has to be waited for. */
  check(): Promise<void> | undefined {
    const changes = noteChanges.count + markChanges.count;
    const before = unlessPending(this.reading);
    if (changes === this.changesSeen && (before || uptimeMs() - this.checkedAt < CHECK_EVERY_MS))
      return before;
    this.changesSeen = changes;
    const reading = runEagerly(this.read(before)) ?? undefined;
    void reading?.then(() => this.reading === reading && (this.reading = undefined));
    return (this.reading = reading);
  }
}

/** Makes one value for each name in each store, which all its wrappers share. */
export function oncePerName<T>(make: (store: Store, name: string) => T): typeof make {
  const byStore = new WeakMap<Store, BoundedMap<string, T>>();
  return (store, name) =>
    getOrCreate(byStore, store, () => new BoundedMap(MOST_NAMES)).obtain(name, () => make(store, name));
}

export const currentNotes = oncePerName((store, name) => new CurrentNotes(store, name));
