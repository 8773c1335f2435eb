import { codeOf, FetchkeepError } from '../errors.js';
import { formatDuration, LONGEST_TIMER } from '../options/units.js';
import type { Entry } from '../store/types.js';
import type { Computation } from './computation.js';
import { report } from './report.js';
import type { Call, Computed } from './types.js';
import { assertValid } from './validate.js';
import { sleep } from './wait.js';

/** A function cannot be stopped from outside: it goes on, and its result is dropped. */
export function withTimeout<T>(work: Promise<T>, name: string, ms: number | undefined): Promise<T> {
  if (ms === undefined || ms > LONGEST_TIMER) return work;
  return new Promise((resolve, reject) => {
    const timer = setTimeout(
      () =>
        reject(
          new FetchkeepError(
            'TIMEOUT',
            `${name} gave no result within ${formatDuration(ms)}. Raise \`timeout\` if it needs longer.`,
          ),
        ),
      ms,
    );
    void work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** No retry, stale result or fallback should hide these. */
export function isFinal(call: Call<unknown>, error: unknown): boolean {
  return (
    call.signal?.aborted === true ||
    (error instanceof FetchkeepError &&
      ['RECURSIVE_CALL', 'OFFLINE_MISS', 'UNKEYABLE'].includes(codeOf(error)!))
  );
}

/** Runs the function at its rate, with retries, and validates the result. */
export async function runAttempts<T>(
  call: Call<T>,
  computation: Computation,
  expired: Entry | undefined,
): Promise<{ computed: Computed<T>; computeMs: number }> {
  const { retry, validate } = call.settings;
  let computeMs = 0;
  const once = async (): Promise<Computed<T>> => {
    const start = performance.now();
    try {
      return await computation.enter(() => call.run(expired));
    } finally {
      computeMs += performance.now() - start;
    }
  };

  for (let attempt = 1, failures = 0; ; attempt++) {
    let computed: Computed<T>;
    try {
      if (call.limiter) await call.limiter.awaitTurn(call.signal);
      computed = await once();
    } catch (error) {
      const advice = call.adviseRetry?.(error) ?? { isTransient: true };
      if (advice.madeProgress) failures = 0;
      if (!retry || ++failures > retry.retries || isFinal(call, error)) throw error;
      if (!(retry.when?.(error) ?? advice.isTransient) || (advice.afterMs ?? 0) > retry.maxDelay) throw error;
      const backoff = Math.min(retry.maxDelay, retry.delay * 2 ** (failures - 1)) * (0.5 + Math.random() / 2);
      const delayMs = Math.max(backoff, advice.afterMs ?? 0);
      report(call, { type: 'retry', attempt, delayMs, error });
      await sleep(delayMs, call.signal);
      continue;
    }
    try {
      if (validate) await assertValid(call.name, validate, computed.value);
    } catch (error) {
      await computed.afterSave?.(false);
      throw error;
    }
    return { computed, computeMs };
  }
}
