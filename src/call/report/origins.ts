// Tells whose result an argument is, so that `graph` and `why` can follow a pipeline whose stages do not call each other.
// It only explains: no key and no hit depends on it.
import { types } from 'node:util';
import { crc32 } from 'node:zlib';
import { BoundedMap } from '../../objects/bounded-map.js';
import type { Origin } from '../../store/header.js';
import type { Call } from '../types.js';

/** A link between two functions shows in their first calls, so a long loop pays nothing. */
const MOST_NOTED = 32;
/** A shorter text may equal a result by chance. */
const SHORTEST_TEXT = 32;
const SAMPLE = 200;

const ofObjects = new WeakMap<object, Origin>();
const ofTexts = new BoundedMap<unknown, Origin>(1000);

/** What a value is known again by: itself and the first item of an array, or a checksum of a text's two ends. */
function marksOf(value: unknown, isItem = false): (object | number)[] {
  if (typeof value === 'string')
    return value.length < SHORTEST_TEXT
      ? []
      : [crc32(value.length + value.slice(0, SAMPLE) + value.slice(-SAMPLE))];
  if (typeof value !== 'object' || value === null) return [];
  if (isItem || types.isProxy(value) || !Array.isArray(value)) return [value];
  return [value, ...marksOf(Object.getOwnPropertyDescriptor(value, 0)?.value, true)];
}

/** Gives the value back. */
export function noteResult<T>({ cache, name, asRequest }: Call<unknown>, value: T): T {
  if (cache.results++ >= MOST_NOTED) return value;
  const origin: Origin = [asRequest ? 'host' : 'function', name];
  for (const mark of marksOf(value))
    if (typeof mark === 'number') ofTexts.set(mark, origin);
    else ofObjects.set(mark, origin);
  return value;
}

/** The other functions and hosts whose results are among a call's arguments. */
export function originsOf({ args, name, asRequest }: Call<unknown>): Origin[] {
  const found = new Map<string, Origin>();
  for (const value of asRequest ? [] : args) {
    const origin = marksOf(value)
      .map((mark) => (typeof mark === 'number' ? ofTexts.get(mark) : ofObjects.get(mark)))
      .find(Boolean);
    if (origin && origin[1] !== name) found.set(origin[1], origin);
  }
  return [...found.values()];
}
