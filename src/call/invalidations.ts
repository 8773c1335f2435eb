import { attempt } from '../errors.js';
import { Pause, type Steps, wait } from '../steps.js';
import type { Store, Unlock } from '../store/types.js';
import { sha256 } from '../text.js';

// `refresh`, `delete` and `clear` leave a mark in a note of the function's, so that the entries of its callers miss.
// Eviction and expiry leave none.

const MOST_MARKS = 100;
const LOCK_WAIT_MS = 2000;

export interface Invalidations {
  /** Grows with each mark. It is the time, unless that would not be larger. */
  latest: number;
  /** The last mark that covers all entries. */
  all: number;
  /** The marks since, each for one key, oldest first. */
  keys: [stamp: number, key: string][];
}

export const NO_INVALIDATIONS: Invalidations = { latest: 0, all: 0, keys: [] };

export const shortKey = (key: string): string => key.slice(0, 8);

export function* readInvalidations(store: Store, name: string): Steps<Invalidations> {
  const text = yield* wait(store.readNote(name, 'invalidations'));
  const parsed = text === undefined ? undefined : attempt(() => JSON.parse(text) as Invalidations);
  return typeof parsed?.latest === 'number' && Array.isArray(parsed.keys) ? parsed : NO_INVALIDATIONS;
}

/** The first mark after `seen` that covers one of these keys. Without keys, any mark does. */
export function invalidatedAt(
  { latest, all, keys: marks }: Invalidations,
  seen: number,
  keys: readonly string[] | undefined,
): number | undefined {
  if (latest <= seen) return undefined;
  return all > seen ? all : marks.find(([stamp, key]) => stamp > seen && (keys?.includes(key) ?? true))?.[0];
}

/** Marks some keys of a function, or all. */
export function* invalidate(store: Store, name: string, keys?: string[]): Steps<void> {
  let unlock: Unlock | undefined;
  // Without the lock, a mark could be lost to another process's. If it cannot be had, that risk is the lesser one.
  for (
    let waited = 0;
    !(unlock = yield* wait(store.tryLock(`marks-${sha256(name).slice(0, 16)}`))) && waited < LOCK_WAIT_MS;
    waited += 2
  )
    yield new Pause(2);
  try {
    const before = yield* readInvalidations(store, name);
    const latest = Math.max(before.latest + 1, Date.now());
    const marks = keys
      ? [...before.keys, ...keys.map((key): [number, string] => [latest, shortKey(key)])]
      : [];
    const dropped = marks.splice(0, Math.max(0, marks.length - MOST_MARKS));
    const all = keys ? (dropped.at(-1)?.[0] ?? before.all) : latest;
    yield* wait(
      store.writeNote(
        name,
        'invalidations',
        JSON.stringify({ latest, all, keys: marks } satisfies Invalidations),
      ),
    );
    markChanges.count++;
  } finally {
    yield* wait(unlock?.());
  }
}

/** Counts the marks made in this process, so that its calls see them at once. */
export const markChanges = { count: 0 };
