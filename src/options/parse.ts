import { FetchkeepError } from '../errors/errors.js';
import type { Fields } from '../objects/shapes.js';
import { didYouMean, editDistance } from '../text/text.js';
import { invalidOption } from './invalid.js';

export type Parsers = Record<string, (value: unknown, option: string) => unknown>;

/** What other caches call the same things. */
const ALIASES: Record<string, string> = {
  maxage: 'ttl',
  expires: 'ttl',
  expiry: 'ttl',
  duration: 'ttl',
  retries: 'retry',
  storage: 'store',
  backend: 'store',
  max: 'maxEntries',
};

export function expecting<T>(
  test: (value: unknown) => boolean,
  fix: string,
): (value: unknown, option: string) => T {
  return (value, option) => {
    if (!test(value)) throw invalidOption(option, value, fix);
    return value as T;
  };
}

export const parseFunction = expecting((value) => typeof value === 'function', 'Give a function.');
export const parseBoolean = expecting((value) => typeof value === 'boolean', 'Give true or false.');
export const parseText = expecting<string>(
  (value) => typeof value === 'string' && value.trim() !== '' && value.length <= 1000,
  'Give text of 1 to 1,000 characters.',
);
export const parseCount = expecting<number>(
  (value) => value === Infinity || (Number.isInteger(value) && (value as number) > 0),
  'Give a whole number, 1 or more.',
);

const meantBy = (name: string): string =>
  Object.hasOwn(ALIASES, name.toLowerCase()) ? ALIASES[name.toLowerCase()]! : name;

/** Whether a name is one of `names`, or a slip for one. The shorter the name, the nearer it must be. */
export function resemblesOption(name: string, names: readonly string[]): boolean {
  const typed = meantBy(name).slice(0, 80).toLowerCase();
  return names.some(
    (own) => editDistance(typed, own.toLowerCase()) <= (own.length > 7 ? 2 : own.length > 2 ? 1 : 0),
  );
}

/** Checks each option that is set. An unknown name is an error, since a misspelt `ttl` would cache for ever. */
export function parseWith<T>(parsers: Parsers, options: unknown, prefix = ''): Partial<T> {
  if (options === undefined) return {};
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw invalidOption(
      prefix.slice(0, -1) || 'The options',
      options,
      prefix
        ? `Give an object with ${Object.keys(parsers).join(', ')}.`
        : "Give an object, such as { ttl: '1d' }.",
    );
  }
  const parsed: Fields = {};
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(parsers, name)) {
      const names = Object.keys(parsers);
      throw new FetchkeepError(
        'INVALID_OPTION',
        `Unknown option '${prefix}${name}'.${didYouMean(meantBy(name), names) || ` The options are: ${names.join(', ')}.`}`,
        { option: prefix + name },
      );
    }
    if (value !== undefined) parsed[name] = parsers[name]!(value, prefix + name);
  }
  return parsed as Partial<T>;
}
