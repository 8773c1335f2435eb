import { abortable } from '../../async/abortable.js';
import { FetchkeepError } from '../../errors/errors.js';
import { formatDuration, LONGEST_TIMER } from '../../options/units.js';
import { isBlocking, Pause } from '../../async/steps.js';

/** A function cannot be stopped from outside: it goes on, and its result is dropped. */
export function withTimeout<T>(work: Promise<T>, name: string, ms: number | undefined): Promise<T> {
  if (ms === undefined || ms > LONGEST_TIMER) return work;
  return new Promise((resolve, reject) => {
    const message = `${name} gave no result within ${formatDuration(ms)}. Raise \`timeout\` if it needs longer.`;
    const timer = setTimeout(() => reject(new FetchkeepError('TIMEOUT', message)), ms);
    void work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

export function sleep(ms: number, signal: AbortSignal | undefined): PromiseLike<void> {
  return isBlocking() ? new Pause(ms) : sleepUnlessAborted(ms, signal);
}

async function sleepUnlessAborted(ms: number, signal: AbortSignal | undefined): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  try {
    await abortable(
      new Promise((resolve) => (timer = setTimeout(resolve, Math.min(ms, LONGEST_TIMER)))),
      signal,
    );
  } finally {
    clearTimeout(timer);
  }
}
