import { type Awaitable, type Steps, Task, wait } from '../../async/steps.js';
import type { Computation } from './computation.js';
import { startRecording } from '../dependencies/recording.js';
import { OutputWatch } from '../outputs/watch.js';
import { isFinal } from './recover.js';
import { report } from '../report/report.js';
import type { Call, Computed, FoundEntry } from '../types.js';
import { assertValid } from '../lookup/validate.js';
import { Suspects } from './suspects.js';
import { beginUpdate } from './update.js';
import { sleep } from './wait.js';

/** Runs the function at its rate, with retries, and validates the result. */
function* attemptUntilDone<T>(
  call: Call<T>,
  computation: Computation,
  expired: FoundEntry | undefined,
): Steps<Computed<T>> {
  const { retry } = call.settings;
  // What a doubted result was made from is in doubt too.
  if (call.asFunction && (retry || call.isDoubted))
    computation.suspects = new Suspects(call.isDoubted ? 'all' : undefined);
  for (let attempt = 1, failures = 0; ; attempt++) {
    let computed: Computed<T> | undefined;
    try {
      if (call.asRequest) yield call.asRequest.beforeAttempt();
      if (call.limiter) yield* call.limiter.waitForRate(call.signal);
      startRecording(computation);
      const previous = expired && call.settings.update && (yield* beginUpdate(computation, expired));
      const run = (): Awaitable<Computed<T>> => computation.enter(() => call.run(expired, previous));
      computed = (yield* wait(call.settings.sync ? new Task(run) : run())) as Computed<T>;
      // A result that is still arriving is validated at its end, where its consumer can get the error.
      if (!computed.rest) yield* assertValid(call, computed.value);
      return computed;
    } catch (error) {
      yield* wait(computed?.afterSave?.(false));
      // A result that is not valid is worth another attempt only if a stored one may have led to it.
      if (computed && !computation.suspects?.hasCalls) throw error;
      const advice = call.asRequest?.adviseRetry(error) ?? { isTransient: true };
      if (advice.madeProgress) failures = 0;
      if (!retry || ++failures > retry.retries || isFinal(call, error) || advice.isForbidden) throw error;
      if (!(retry.when?.(error) ?? advice.isTransient) || (advice.afterMs ?? 0) > retry.maxDelay) throw error;
      const backoff = Math.min(retry.maxDelay, retry.delay * 2 ** (failures - 1)) * (0.5 + Math.random() / 2);
      const delayMs = Math.max(backoff, advice.afterMs ?? 0);
      computation.suspects = computation.suspects?.next(error, failures === retry.retries);
      report(call, { type: 'retry', attempt, delayMs, error });
      yield sleep(delayMs, call.signal);
    }
  }
}

export function* runAttempts<T>(
  call: Call<T>,
  computation: Computation,
  expired: FoundEntry | undefined,
): Steps<Computed<T>> {
  call.computation = computation;
  if (call.asItem) {
    const computed = (yield* call.asItem.runInChunk(computation)) as Computed<T>;
    yield* assertValid(call, computed.value);
    return computed;
  }
  // One watch for all attempts, since a later one may go on from the files of an earlier one.
  const watch = call.asFunction?.outputs && new OutputWatch(computation);
  try {
    const computed = yield* attemptUntilDone(call, computation, expired);
    return watch ? { ...computed, afterSave: () => watch.end() } : computed;
  } catch (error) {
    watch?.end();
    throw error;
  }
}
