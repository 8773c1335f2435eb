// Tells the user what a change costs, and how to keep the old results.
import { quietly, runBlocking, type Steps, wait } from '../../async/steps.js';
import { formatDuration } from '../../options/units.js';
import { whyAsync } from '../../store/open.js';
import { type IdentityChange, updateRecord } from '../notes/record.js';
import type { Call } from '../types.js';
import { keepCommand } from './keep-command.js';
import type { Cost } from './types.js';

export const totalOf = (times: Iterable<number>): number => [...times].reduce((sum, ms) => sum + ms, 0);

export function describeCost({ name }: Call<unknown>, { times, names, isPartial }: Cost): string {
  const results = `${times.size.toLocaleString('en')} stored ${times.size === 1 ? 'result' : 'results'}`;
  const owners = names.some((other) => other !== name) ? ` of ${names.join(', ')}` : '';
  const time = formatDuration(totalOf(times.values()));
  return `That outdates ${isPartial ? 'at least ' : ''}${results}${owners}, which took ${time}.`;
}

/** Makes this the change that `keep` applies to, and gives the command. */
export function* offerKeep(call: Call<unknown>, change: IdentityChange): Steps<string> {
  const { store } = call.cache.storage;
  yield* wait(quietly(() => updateRecord(store, call.name, (record) => Boolean((record.change = change)))));
  return keepCommand(call);
}

/** Takes the steps in one go where the store allows it, since the caller may go on to change what the function reads. */
export function* withoutPause<T>({ settings }: Call<unknown>, steps: Steps<T>): Steps<T> {
  if (whyAsync(settings.store)) return yield* steps;
  return runBlocking(steps, () => new Error('Another store has to be waited for'));
}
