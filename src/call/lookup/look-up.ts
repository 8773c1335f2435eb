import { attempt, codeOf } from '../../errors/errors.js';
import { quietly, type Steps, wait } from '../../async/steps.js';
import { checkState, checkInnerCalls } from '../dependencies/check.js';
import type { Miss } from '../report/events.js';
import { expiryFor, graceOf, isExpired, keepingTime } from './expiry.js';
import { findEntry } from './find-entry.js';
import { noteOutputs, restoreOutputs } from '../outputs/restore.js';
import { noteRestored } from '../outputs/watch.js';
import { Computation } from '../run/computation.js';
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

/** Decodes an entry, whatever its age, unless it cannot stand for this call or fails `validate`. Puts its outputs back. */
function* open<T>(call: Call<T>, entry: FoundEntry, isDry = false): Steps<Lookup<T>> {
  try {
    const miss = call.checkEntry(entry.header);
    if (miss) return { tag: 'invalid', entry, miss };
    const value = yield* wait(call.decode(entry));
    yield* assertValid(call, value);
    if (call.settings.outputs || entry.header.dependencies?.outputs) {
      const restored = yield* restoreOutputs(call, entry, isDry);
      if (!Array.isArray(restored)) return { tag: 'invalid', entry, miss: restored };
      if (restored.length > 0) noteRestored(call, restored, Computation.current());
      if (!isDry) noteOutputs(call, entry.header.meta.outputs, restored);
    }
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

/** The entry with the expiry that its `ttl` function gives it now. The store is told, since it may drop it by that. */
function* withOwnExpiry(call: Call<unknown>, entry: FoundEntry): Steps<FoundEntry> {
  const expiresAt = attempt(() => call.asFunction!.expiryOf(entry)) ?? 0;
  const { header, alias } = entry;
  if (expiresAt === header.serverExpiresAt) return entry;
  const ref = { name: call.name, key: alias?.key ?? call.key };
  const renewed = header.renewed(ref.key, {
    createdAt: header.createdAt,
    expiresAt,
    serverExpiresAt: expiresAt,
  });
  const keepMs = keepingTime({ expiresAt, grace: graceOf(call.settings) });
  if (expiresAt > header.serverExpiresAt)
    yield* wait(quietly(() => call.cache.storage.store.renew(ref, renewed, keepMs)));
  return { ...entry, header: renewed };
}

/** Never fails: a failing store is a miss. `isDry` is for a hit that will not be served, and so must write no file. */
export function* lookUp<T>(call: Call<T>, mode: Mode = 'normal', isDry = false): Steps<Lookup<T>> {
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
  if (call.settings.ttlFor) entry = yield* withOwnExpiry(call, entry);
  const { header, inner } = entry;
  const named = inner?.filter(({ mustBeReached }) => mustBeReached);
  if (named?.length) return { tag: 'invalid', entry, miss: { ...innerMiss(named), isForMode: true } };
  const invalid = inner?.filter(({ isInvalid }) => isInvalid);
  if (invalid?.length) return { tag: 'invalid', entry, miss: innerMiss(invalid) };
  const expiredAt = expiryFor(call, header, mode, inner);
  if (!isExpired(expiredAt)) return yield* open(call, entry, isDry);
  const expired = inner?.filter(({ expiresAt }) => expiresAt === expiredAt);
  return { tag: 'expired', entry, expiredAt, miss: expired?.length ? innerMiss(expired) : undefined };
}
