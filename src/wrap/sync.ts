import type { Settings } from '../call/settings/settings.js';
import { FetchkeepError } from '../errors/errors.js';
import { type AnyFunction, tagOf } from '../objects/shapes.js';
import { whyAsync } from '../store/open.js';

// What `sync: true` refuses.

export function notSynchronous(
  name: string,
  why: string,
  fix = 'Remove sync: true, and await the call.',
): FetchkeepError {
  const message = `${name} cannot be cached with sync: true, because ${why}. ${fix}`;
  return new FetchkeepError('NOT_SYNCHRONOUS', message, { option: 'sync' });
}

const isAsync = (fn: unknown): boolean => typeof fn === 'function' && /^Async/.test(String(tagOf(fn)));

/** Throws for all that is known to need the event loop before any call. */
export function assertSynchronous(fn: AnyFunction, settings: Settings): void {
  const name = settings.name ?? (fn.name || 'The function');
  if (isAsync(fn)) throw notSynchronous(name, 'it is async', 'Give it sync: false, or no `sync` at all.');
  const why = whyAsync(settings.store);
  if (why) throw notSynchronous(name, why, "Use store: 'files', or remove sync: true.");
  const refuse = (option: string, problem: string): FetchkeepError =>
    notSynchronous(name, `\`${option}\` ${problem}`, 'Remove one of the two.');
  if (settings.timeout !== undefined) throw refuse('timeout', 'cannot stop a function that never yields');
  if (settings.staleWhileRevalidate > 0) throw refuse('staleWhileRevalidate', 'needs the background');
  for (const option of ['key', 'cacheIf', 'validate', 'fallback', 'update'] as const)
    if (isAsync(settings[option])) throw refuse(option, 'is async');
}
