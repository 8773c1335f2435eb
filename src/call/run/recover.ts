import { type ErrorCode, FetchkeepError, messageOf } from '../../errors/errors.js';
import { redactText } from '../../text/redact.js';
import { type Steps, wait } from '../../async/steps.js';
import { Computation } from './computation.js';
import { recordCall, markCallersUncacheable } from '../dependencies/dependencies.js';
import { timesFor } from '../lookup/expiry.js';
import { type Lookup, openStale } from '../lookup/look-up.js';
import { serve } from '../lookup/serve.js';
import type { Call } from '../types.js';

const FINAL_CODES: ErrorCode[] = [
  'RECURSIVE_CALL',
  'OFFLINE_MISS',
  'UNKEYABLE',
  'NOT_SYNCHRONOUS',
  'NOT_CONFIRMED',
];

/** Whether an error must reach the caller, with no retry, stale result or fallback. */
export function isFinal(call: Call<unknown>, error: unknown): boolean {
  return (
    call.signal?.aborted === true || (error instanceof FetchkeepError && FINAL_CODES.includes(error.code))
  );
}

/** After the function failed: a stale result, else the fallback, else the error. */
export function* recover<T>(call: Call<T>, found: Lookup<T>, error: unknown): Steps<T> {
  // A caller that goes on without it has only a part of its result, whether by a fallback or by catching the error.
  const failedKey = call.settings.fallback ? '' : call.key;
  if (!call.asRequest?.isDefiniteFailure(error))
    markCallersUncacheable(call, 'which failed', Computation.current(), failedKey);
  else recordCall(call, call.key, timesFor(call), Computation.current());
  if (isFinal(call, error)) throw error;
  const { staleIfError, fallback } = call.settings;
  const stale = yield* openStale(call, found, staleIfError);
  if (stale) {
    call.cache.warn(
      'STALE_IF_ERROR',
      `a stored result stands in for a failure: ${redactText(messageOf(error))}`,
    );
    return yield* serve(call, stale, 'error');
  }
  if (!fallback) throw error;
  markCallersUncacheable(call, 'which gave its fallback');
  return (yield* wait(fallback(error, ...call.args))) as T;
}
