import { codeOf } from '../../errors/errors.js';
import { type Steps, wait } from '../../async/steps.js';
import { checkState, checkInnerCalls } from '../dependencies/check.js';
import type { Miss } from '../report/events.js';
import { expiryFor, isExpired } from './expiry.js';
import { findEntry } from './find-entry.js';
import { reportStoreFailure } from '../report/report.js';
import type { Mode } from '../settings/settings.js';
import type { Call, FoundEntry, InnerState } from '../types.js';
import { inFull } from '../dependencies/used-calls.js';
import { assertValid } from './validate.js';

export interface Hit<T> {
  tag: 'hit';
  entry: FoundEntry;
  value: T;
  /** Whether a concurrent call of this process has just computed it. */
  isShared?: boolean;
  /** Whether the call has waited for another call, a process or the user. */
  hasWaited?: boolean;
}

export type Lookup<T> =
  | Hit<T>
  /** `miss` is set when it is an inner call that has expired. */
  | { tag: 'expired'; entry: FoundEntry; expiredAt: number; miss?: Miss }
  /** The entry cannot stand for this call. `miss` is set when the reason is known. */
  | { tag: 'invalid'; entry: FoundEntry; miss?: Miss; isOfOtherState?: boolean }
  | { tag: 'new' | 'damaged'; entry?: undefined };

const innerMiss = (states: InnerState[]): Miss => ({
  reason: 'inner',
  changed: [...new Set(states.map(({ inner }) => inner.name))],
});

/** Decodes an entry, whatever its age, unless it cannot stand for this call or fails `validate`. */
function* open<T>(call: Call<T>, entry: FoundEntry): Steps<Lookup<T>> {
  try {
    const miss = call.checkEntry(entry.header);
    if (miss) return { tag: 'invalid', entry, miss };
    const value = yield* wait(call.decode(entry));
    yield* assertValid(call, value);
    return { tag: 'hit', entry, value };
  } catch {
    return { tag: 'invalid', entry };
  }
}

/** For an entry that goes to several callers: a decoded Buffer may share memory with the body. */
export function* openCopy<T>(call: Call<T>, entry: FoundEntry): Steps<Lookup<T>> {
  const miss = entry.header.dependencies && (yield* checkState(call, entry.header));
  if (miss) return { tag: 'invalid', entry, miss };
  const inner =
    entry.inner ??
    entry.header.dependencies?.inner?.map((listed) => ({
      inner: inFull(listed, call.cache.storage),
      expiresAt: Infinity,
      isInvalid: false,
    }));
  return yield* open(call, { ...entry, inner, body: Buffer.from(entry.body) });
}

/** What was found, if it expired less than `windowMs` ago or not at all. */
export function* openStale<T>(call: Call<T>, found: Lookup<T>, windowMs: number): Steps<Hit<T> | undefined> {
  if (windowMs === 0) return undefined;
  const isInWindow = found.tag === 'expired' && !isExpired(found.expiredAt, windowMs);
  const opened = isInWindow ? yield* openCopy(call, found.entry) : found;
  return opened.tag === 'hit' ? opened : undefined;
}

/** Never fails: a failing store is a miss. */
export function* lookUp<T>(call: Call<T>, mode: Mode = 'normal'): Steps<Lookup<T>> {
  const { cache } = call;
  const readingNotes = cache.notes.check();
  let entry: FoundEntry | undefined;
  let changed: Miss | undefined;
  try {
    ({ entry, changed } = (yield* findEntry(call)) ?? {});
    if (!changed && entry?.header.dependencies?.inner)
      entry = { ...entry, inner: yield* checkInnerCalls(call, entry.header, mode) };
    if (readingNotes) yield readingNotes;
    if (entry && cache.notes.failure) throw cache.notes.failure;
  } catch (error) {
    reportStoreFailure(call, error);
    if (readingNotes) yield readingNotes;
    return { tag: codeOf(error) === 'DAMAGED_ENTRY' ? 'damaged' : 'new' };
  }
  if (!entry) return { tag: 'new' };
  if (changed) return { tag: 'invalid', entry, miss: changed, isOfOtherState: true };
  const { header, inner } = entry;
  const named = inner?.filter(({ mustBeReached }) => mustBeReached);
  if (named?.length) return { tag: 'invalid', entry, miss: { ...innerMiss(named), isForMode: true } };
  const invalid = inner?.filter(({ isInvalid }) => isInvalid);
  if (invalid?.length) return { tag: 'invalid', entry, miss: innerMiss(invalid) };
  const expiredAt = expiryFor(call, header, mode, inner);
  if (!isExpired(expiredAt)) return yield* open(call, entry);
  const expired = inner?.filter(({ expiresAt }) => expiresAt === expiredAt);
  return { tag: 'expired', entry, expiredAt, miss: expired?.length ? innerMiss(expired) : undefined };
}
