import { attempt } from '../errors/errors.js';
import { classOf, nativeClassName, prototypeOf, tagOf } from '../objects/shapes.js';
import { isTemporal } from '../values/language.js';
import { libraryTypeOf } from '../values/table.js';
import { Refusal } from './format.js';

// What to do about a value that cannot be stored. Each sentence is one fix.

export const LEAVE_OUT = 'Leave it out of the result';

/** The name under which a user knows a class. A minified package calls it something else. */
export function classLabel(value: object): string {
  if (isTemporal(value)) return String(tagOf(value));
  const [name = '', tag] = [classOf(value)?.name, tagOf(value)];
  return (
    libraryTypeOf(value, 'json')?.name ??
    (name.length <= 2 && typeof tag === 'string' ? tag : name || 'an unnamed class')
  );
}

const addSerializer = (value: object): string =>
  `Add a serializer for ${classLabel(value)} to \`serializers\``;

const has = (value: object, ...names: string[]): boolean => names.every((name) => name in value);

/** Values that hold something live, with the way to their data. */
const LIVE_VALUES: [is: (value: object) => boolean, what: string, fix: string][] = [
  [
    (value) => has(value, 'data', 'status', 'config', 'request'),
    'an axios response, which holds a socket',
    'Return its .data',
  ],
  [(value) => tagOf(value) === 'LazyDataFrame', 'a lazy polars query', 'Return its .collectSync()'],
  [(value) => tagOf(value) === 'Promise', 'a promise', 'Await it'],
  [
    (value) => has(value, 'next', 'return') || /Iterator$/.test(String(tagOf(value))),
    'an iterator',
    'Collect it into an array',
  ],
  [
    (value) => has(value, 'pipe', 'emit') || tagOf(value) === 'ReadableStream',
    'a stream',
    'Read it, and return the data',
  ],
];

/** The refusal of an object that is, or holds, something that cannot be stored. The outermost such object gives the fix. */
export function advise(value: object, refusal: Refusal): Refusal {
  const [, what, fix] = LIVE_VALUES.find(([is]) => attempt(() => is(value))) ?? [];
  if (what) return new Refusal(`is ${what}`, fix, true);
  const prototype = prototypeOf(value);
  const isContainer = prototype === null || nativeClassName(prototype) !== undefined;
  if (!refusal.isFixCertain && !(isContainer && refusal.fix)) refusal.fix = addSerializer(value);
  return refusal;
}
