import { skip } from '../../disk/skip.js';
import { attempt } from '../../errors/errors.js';
import { Pause, type Steps, wait } from '../../async/steps.js';
import type { EntryHeader } from '../../store/header.js';
import type { Store, Unlock } from '../../store/types.js';
import { sha256 } from '../../text/text.js';

// `refresh`, `delete` and `clear` leave a mark in a note of the function's, so that the entries of its callers miss.
// Eviction and expiry leave none.

export const MOST_MARKS = 100;
const LOCK_WAIT_MS = 2000;

export interface Invalidations {
  /** Grows with each mark. It is the time, unless that would not be larger. */
  latest: number;
  /** The last mark that covers all entries. */
  all: number;
  /** The last `clear` or refresh of all entries. Unlike `all`, it does not grow when `keys` overflows. */
  cleared?: number;
  /** The marks since, each for one key, oldest first. */
  keys: [stamp: number, key: string][];
  /** The URLs of a host that were written to. Unlike the marks above, these apply to the host's own entries. */
  writes?: Writes;
}

export interface Writes {
  /** The last write to each URL, oldest first. */
  urls: [stamp: number, url: string][];
  /** The last write that no longer fits in the list. */
  forgotten: number;
  /** The entries that writes up to this one had outdated were removed or say so themselves, and this many were left. */
  swept: number;
  entries: number;
}

export const NO_INVALIDATIONS: Invalidations = { latest: 0, all: 0, keys: [] };

export const shortKey = (key: string): string => key.slice(0, 8);

/** The keys under which a call can be invalidated. `found` is the key that its entry lay under. */
export function shortKeysOf(
  { key, asRequest }: { key: string; asRequest?: { urlKeys: string[] } },
  found = key,
): string[] {
  return [...new Set([found, key, ...(asRequest?.urlKeys ?? [])])].map(shortKey);
}

/** Whether a response was asked for before the last write to its URL. */
export function isOverwritten(
  { writes }: Invalidations,
  url: string | undefined,
  header: EntryHeader,
): boolean {
  const { seen = 0, url: recorded, path, above, doubt } = header.meta;
  if (doubt === 'written') return true;
  if (!writes) return false;
  if (writes.forgotten > Math.max(seen, recorded === undefined ? 0 : writes.swept)) return true;
  return writes.urls.some(
    ([stamp, written]) => stamp > seen && (written === url || written === path || above?.includes(written)),
  );
}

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

export function withMarks(before: Invalidations, keys: string[] | undefined): Invalidations {
  const latest = Math.max(before.latest + 1, Date.now());
  const added = new Set(keys?.map(shortKey));
  const kept = keys ? before.keys.filter(([, key]) => !added.has(key)) : [];
  const marks = [...kept, ...[...added].map((key): [number, string] => [latest, key])];
  const dropped = marks.splice(0, Math.max(0, marks.length - MOST_MARKS));
  return {
    ...before,
    latest,
    cleared: keys ? before.cleared : latest,
    all: keys ? (dropped.at(-1)?.[0] ?? before.all) : latest,
    keys: marks,
  };
}

/** Marks some keys of a function, or all. */
export function* invalidate(store: Store, name: string, keys?: string[]): Steps<void> {
  yield* updateInvalidations(store, name, (before) => withMarks(before, keys));
}

/** An unreadable note may have marked any entry, so it is replaced by one that marks all. */
function* readForUpdate(store: Store, name: string): Steps<Invalidations> {
  try {
    return yield* readInvalidations(store, name);
  } catch (error) {
    skip(error, 'read');
    const marks = withMarks(NO_INVALIDATIONS, undefined);
    return { ...marks, writes: { urls: [], forgotten: marks.latest, swept: 0, entries: 0 } };
  }
}

export function* updateInvalidations(
  store: Store,
  name: string,
  edit: (before: Invalidations) => Invalidations,
): Steps<Invalidations> {
  const lock = `marks-${sha256(name).slice(0, 16)}`;
  let unlock: Unlock | undefined;
  // Without the lock, a mark could be lost to another process's. If it cannot be had, that risk is the lesser one.
  for (let waited = 0; !(unlock = yield* wait(store.tryLock(lock))) && waited < LOCK_WAIT_MS; waited += 2)
    yield new Pause(2);
  try {
    const after = edit(yield* readForUpdate(store, name));
    yield* wait(store.writeNote(name, 'invalidations', JSON.stringify(after)));
    markChanges.count++;
    return after;
  } finally {
    yield* wait(unlock?.());
  }
}

/** Counts the marks made in this process, so that its calls see them at once. */
export const markChanges = { count: 0 };
