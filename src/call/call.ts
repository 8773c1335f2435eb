import { FetchkeepError, isShortage, messageOf } from '../errors/errors.js';
import { load } from '../platform/load.js';
import type { Steps } from '../async/steps.js';
import { confirmRun } from './confirm/confirm.js';
import { needsConfirming } from './settings/confirm.js';
import { markCallersUncacheable } from './dependencies/dependencies.js';
import type { Miss } from './report/events.js';
import { announceMiss } from './report/explain.js';
import { noteResult } from './report/origins.js';
import { noteRerun } from './report/reruns.js';
import { lookFurther } from './lookup/look-further.js';
import { lookUp, openStale } from './lookup/look-up.js';
import { beginRefresh, isDueForRefresh, markRefreshed, singledOutMode } from './settings/mode.js';
import { Computation } from './run/computation.js';
import { recover } from './run/recover.js';
import { report, reportStart } from './report/report.js';
import { serve } from './lookup/serve.js';
import type { Mode } from './settings/settings.js';
import type { Call } from './types.js';

const DOUBTED: Miss = { reason: 'expired', changed: [], why: 'its caller failed on it, and tries again' };

let loaded: typeof import('./run/compute.js') | undefined;

/** All that only a miss needs. It is loaded synchronously, so that the function can start at once. */
export function computing(): typeof import('./run/compute.js') {
  try {
    return (loaded ??= load('#compute') as typeof import('./run/compute.js'));
  } catch (cause) {
    throw isShortage(cause) ? new NotLoaded('STORE_FAILED', messageOf(cause), { cause }) : cause;
  }
}

const checking = (): typeof import('./check/check.js') => load('#check') as typeof import('./check/check.js');

/** Node could not read that code, so the function has not run. */
export class NotLoaded extends FetchkeepError {}

export function offlineMiss(call: Call<unknown>): FetchkeepError {
  return new FetchkeepError(
    'OFFLINE_MISS',
    `${call.name}(${call.preview()}) is not in the cache, and the mode is 'offline'. Run it once in mode 'normal', or import a cache that holds it.`,
  );
}

/** `isRefresh` is the wrapper's `refresh()`. */
export function callCached<T>(call: Call<T>, mode: Mode, isRefresh = false): Steps<T> {
  const [suspects, steps] = [Computation.current()?.suspects, callSteps(call, mode, isRefresh)];
  return suspects && mode !== 'offline' ? suspects.follow(call, steps) : steps;
}

/** One call from start to end. */
function* callSteps<T>(call: Call<T>, mode: Mode, isRefresh: boolean): Steps<T> {
  reportStart(call);
  if (mode === 'check') return yield* checking().callChecked(call, isRefresh);
  const force = isRefresh ? 'always' : isDueForRefresh(call, mode) ? 'refresh' : undefined;

  let found = yield* lookUp(call, mode, force !== undefined || call.isDoubted);
  if (call.isDoubted && found.entry) found = { tag: 'invalid', entry: found.entry, miss: DOUBTED };
  if (found.tag !== 'hit' && !force && !call.isDoubted) found = yield* lookFurther(call, found, mode);
  if (found.tag === 'hit' && !force) return yield* serve(call, found);

  if (mode === 'offline') {
    yield* announceMiss(call, found, 'offline');
    throw offlineMiss(call);
  }

  if (mode === 'normal' && !force && !call.isDoubted && call.asFunction && needsConfirming(call.settings)) {
    const isKept = yield* confirmRun(call, found);
    if (isKept) found = yield* lookUp(call, mode);
    if (found.tag === 'hit') return yield* serve(call, { ...found, hasWaited: true });
  }

  const mayBeStale = !force && !call.settings.mustAsk;
  const stale = mayBeStale ? yield* openStale(call, found, call.settings.staleWhileRevalidate) : undefined;
  if (stale) {
    const value = yield* serve(call, stale, 'revalidating');
    computing().refreshInBackground(call, found);
    return value;
  }

  const { computeOnce } = computing();
  if (force === 'refresh') yield* beginRefresh(call);
  try {
    // Locks the key, runs the function and saves the result, or waits for another call that does.
    const outcome = yield* computeOnce(call, { found, force });
    if (mode === 'refresh') markRefreshed(call);
    if (outcome.tag === 'computed') return noteResult(call, outcome.value);
    return yield* serve(call, { ...outcome, hasWaited: true });
  } catch (error) {
    report(call, { type: 'error', source: 'function', error });
    if (!isRefresh) return yield* recover(call, found, error);
    markCallersUncacheable(call, 'which failed');
    throw error;
  }
}

/** A call that the cache stays out of. Retries, limits, `validate` and `fallback` still apply. */
export function* callUncached<T>(call: Call<T>, reason: 'off' | 'untraceable'): Steps<T> {
  reportStart(call);
  const { computeOnly } = computing();
  call.cache.stats.misses++;
  if (reason === 'untraceable') noteRerun(call, [{ reason, changed: [] }]);
  report(call, { type: 'miss', reason, changed: [] });
  // Its callers' entries would lose their record of it, and outlive its next change.
  if (singledOutMode(call) === 'off') markCallersUncacheable(call, 'for which caching is off');
  try {
    return yield* computeOnly(call, reason === 'off' ? 'caching is off' : 'its identity is in doubt');
  } catch (error) {
    report(call, { type: 'error', source: 'function', error });
    return yield* recover(call, { tag: 'new' }, error);
  }
}
