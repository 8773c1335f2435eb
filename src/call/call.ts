import { FetchkeepError, messageOf } from '../errors.js';
import { lazy } from '../load.js';
import { redactText } from '../redact.js';
import type { EntryHeader } from '../store/header.js';
import type { Entry } from '../store/types.js';
import { isFinal } from './attempts.js';
import { Computation } from './computation.js';
import type { Plan } from './compute.js';
import { announceMiss, isDueForRefresh, markRefreshed } from './explain.js';
import { type Lookup, lookUp, open } from './look-up.js';
import { keepingTime } from './record.js';
import { isWatched, report } from './report.js';
import { graceOf, isBounded, type Mode } from './settings.js';
import type { Call } from './types.js';

const computing = lazy(() => import('./compute.js'));

function begin(call: Call<unknown>): void {
  if (isWatched(call))
    call.progress = { startedAt: performance.now(), depth: (Computation.current()?.depth ?? -1) + 1 };
}

/**
 * Redis drops an entry at its stored expiry, and `prune` goes by that for HTTP entries. So when an entry is used
 * under a longer TTL than it was written with, its expiry moves.
 */
function extendLife(call: Call<unknown>, header: EntryHeader): Promise<void> | undefined {
  const { cache, settings } = call;
  const { store } = cache.storage;
  if (
    (call.identity && !store.expiresNatively) ||
    settings.ttl === 'headers' ||
    header.createdAt + settings.ttl <= header.expiresAt
  )
    return undefined;
  const { createdAt, serverExpiresAt } = header;
  const renewed = header.renewed(call.key, {
    createdAt,
    serverExpiresAt,
    expiresAt: createdAt + settings.ttl,
  });
  const expiry = Math.max(renewed.expiresAt, createdAt + (cache.ttlOverride ?? 0));
  return (
    store
      .renew(call, renewed, keepingTime(expiry, graceOf(settings)))
      // The hit stands all the same.
      .catch(() => undefined)
      .then(() => cache.record(call.identity))
  );
}

/** Counts and reports a value that came from an entry. */
function served(
  call: Call<unknown>,
  { header }: Entry,
  because?: 'revalidating' | 'error',
): Promise<void> | undefined {
  const { cache, settings } = call;
  if (because !== 'error') {
    cache.stats.hits++;
    cache.stats.savedMs += header.computeMs;
  }
  cache.touch(call.key, isBounded(settings) || isBounded(settings.folderBound));
  if (call.progress) {
    const figures = { savedMs: header.computeMs, size: header.size, ageMs: Date.now() - header.createdAt };
    report(call, because ? { type: 'stale', because, ...figures } : { type: 'hit', ...figures });
  }
  return extendLife(call, header) ?? cache.record(call.identity);
}

async function openStale<T>(
  call: Call<T>,
  found: Lookup<T>,
  windowMs: number,
): Promise<Lookup<T> | undefined> {
  if (windowMs === 0) return undefined;
  // A refresh failed, and the entry has not even expired.
  if (found.tag === 'fresh') return found;
  if (found.tag !== 'expired' || Date.now() >= found.expiredAt + windowMs) return undefined;
  // A copy, since a revalidation may hand the same body to another caller.
  return open(call, { ...found.entry, body: Buffer.from(found.entry.body) });
}

export function warnRefreshFailed(call: Call<unknown>, error: unknown): void {
  call.cache.warn(
    'REFRESH_FAILED',
    `a background refresh failed, and the stale result stays: ${redactText(messageOf(error))}`,
  );
  report(call, { type: 'error', source: 'function', error });
}

/** Nothing is unref'd, so the script does not end before the refresh does. */
async function revalidate<T>(call: Call<T>, found: Lookup<T>): Promise<void> {
  const { computeOnce, isComputing } = await computing();
  if (isComputing(call)) return;
  call.dropSignal?.();
  computeOnce(call, { found, onMiss: () => undefined }, undefined).catch((error: unknown) =>
    warnRefreshFailed(call, error),
  );
}

async function recover<T>(call: Call<T>, found: Lookup<T>, error: unknown): Promise<T> {
  report(call, { type: 'error', source: 'function', error });
  if (isFinal(call, error)) throw error;
  const { staleIfError, fallback } = call.settings;
  const stale = await openStale(call, found, staleIfError);
  if (stale?.tag === 'fresh') {
    call.cache.warn(
      'STALE_IF_ERROR',
      `a stored result stands in for a failure: ${redactText(messageOf(error))}`,
    );
    await served(call, stale.entry, 'error');
    return stale.value;
  }
  if (!fallback) throw error;
  return (await fallback(error, ...call.args)) as T;
}

/** A call that the cache stays out of. Retries, limits, `validate` and `fallback` still apply. */
export async function callUncached<T>(call: Call<T>, reason: 'off' | 'untraceable'): Promise<T> {
  begin(call);
  call.cache.stats.misses++;
  report(call, { type: 'miss', reason, changed: [] });
  const { computeOnly } = await computing();
  return computeOnly(call, reason === 'off' ? 'caching is off' : 'its identity is in doubt').catch(
    (error: unknown) => recover(call, { tag: 'new' }, error),
  );
}

export function offlineMiss(call: Call<unknown>): FetchkeepError {
  return new FetchkeepError(
    'OFFLINE_MISS',
    `${call.name}(${call.preview()}) is not in the cache, and the mode is 'offline'. Run it once in mode 'normal', or import a cache that holds it.`,
  );
}

/** One call from start to end: look up, then lock, run and save. `isRefresh` is the wrapper's `refresh()`. */
export async function callCached<T>(call: Call<T>, mode: Mode, isRefresh = false): Promise<T> {
  begin(call);
  const force = isRefresh ? 'always' : isDueForRefresh(call, mode) ? 'refresh' : undefined;
  const found = await lookUp(call, mode === 'offline');

  if (found.tag === 'fresh' && !force) {
    const recording = served(call, found.entry);
    if (recording) await recording;
    return found.value;
  }
  if (mode === 'offline') {
    await announceMiss(call, found, false);
    throw offlineMiss(call);
  }
  const stale =
    force || call.settings.mustAsk
      ? undefined
      : await openStale(call, found, call.settings.staleWhileRevalidate);
  if (stale?.tag === 'fresh') {
    await served(call, stale.entry, 'revalidating');
    await revalidate(call, found);
    return stale.value;
  }

  const { computeOnce } = await computing();
  const plan: Plan<T> = { found, force, onMiss: () => announceMiss(call, found, force !== undefined) };
  try {
    const { value, entry } = await computeOnce(call, plan, Computation.current());
    if (mode === 'refresh') markRefreshed(call);
    if (entry) await served(call, entry);
    return value;
  } catch (error) {
    if (!isRefresh) return recover(call, found, error);
    report(call, { type: 'error', source: 'function', error });
    throw error;
  }
}
