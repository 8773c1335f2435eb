import type { Settings } from '../call/settings/settings.js';
import { FetchkeepError } from '../errors/errors.js';
import { type AnyFunction, tagOf } from '../objects/shapes.js';

const CONFLICTS = [
  ['batch', 'update', "since that gets one call's value"],
  ['batch', 'outputs', 'since the files of a chunk belong to no one item'],
] as const;

/** Throws for options that cannot work together. */
export function assertCompatible(fn: AnyFunction, settings: Settings): void {
  function refuse(option: string, problem: string): never {
    const name = settings.name ?? (fn.name || 'The function');
    throw new FetchkeepError('INVALID_OPTION', `${name} cannot have \`${option}\` ${problem}.`, { option });
  }
  for (const option of ['batch', 'update', 'outputs'] as const)
    if (settings[option] && /Generator/.test(String(tagOf(fn))))
      refuse(option, 'as a generator. Let it return an array');
  for (const [option, other, why] of CONFLICTS)
    if (settings[option] && settings[other])
      refuse(option, `with \`${other}\`, ${why}. Remove \`batch\`, and call it with map()`);
}
