// Tells which fields of a `Stats` object the program reads. The binding gives only numbers, and Node makes the object
// from them later. So setters on its prototype catch the fields as Node assigns them, and put getters in their place.
import type { BigIntStats } from 'node:fs';
import { inspect } from 'node:util';
import { BoundedMap } from '../objects/bounded-map.js';
import { type Fields, prototypeOf, standIns } from '../objects/shapes.js';
import { isObserved } from './unobserved.js';

/** What the program has read of one file's `Stats` objects. One does not say which call asked for it, so all share this. */
export interface StatReads {
  look: 'type' | 'bytes' | 'size';
  /** How many were asked for and have not been seen. Node makes none for its own questions, nor do other runtimes. */
  unseen: number;
}

const TIMES = ['atime', 'mtime', 'ctime', 'birthtime'].flatMap((time) => [time, `${time}Ms`, `${time}Ns`]);
const FIELDS = ['size', 'blocks', ...TIMES];
const PLAIN = { configurable: true, enumerable: true, writable: true };
/** What prints, compares or hashes an unknown object reads one of these first, and may then bypass getters. */
const PROBES = [Symbol.toStringTag, inspect.custom];

/** By device and inode. */
const expected = new BoundedMap<string, StatReads>(100_000);
const watched = new WeakMap<object, { values: Fields; reads: StatReads }>();
let base: object | undefined;

const idOf = ({ dev, ino }: { dev?: unknown; ino?: unknown }): string => `${Number(dev)} ${Number(ino)}`;

/** Makes it the plain object that Node would have made. */
function release(stats: object): void {
  const { values, reads } = watched.get(stats)!;
  reads.look = 'size';
  // One that the program has frozen keeps its getters.
  for (const [key, value] of Object.entries(values))
    if (Object.getOwnPropertyDescriptor(stats, key)?.get)
      Reflect.defineProperty(stats, key, { ...PLAIN, value });
  for (const probe of PROBES) Reflect.deleteProperty(stats, probe);
}

function standIn(stats: object, key: PropertyKey, read: () => unknown): void {
  const settle = (): void => release(stats);
  const set = (value: unknown): void => {
    settle();
    Reflect.defineProperty(stats, key, { ...PLAIN, value });
  };
  standIns.set(read, settle);
  Object.defineProperty(stats, key, {
    configurable: true,
    enumerable: typeof key === 'string',
    get: read,
    set,
  });
}

function assign(stats: object, key: string, value: unknown): void {
  // `size` is the first of the fields that Node assigns, and comes after `dev` and `ino`.
  const asked = key === 'size' && isObserved() ? expected.get(idOf(stats)) : undefined;
  if (asked) {
    watched.set(stats, { values: {}, reads: asked });
    for (const probe of PROBES) standIn(stats, probe, () => release(stats));
  }
  const { values, reads } = watched.get(stats) ?? {};
  if (!values || !reads || !Object.hasOwn(stats, Symbol.toStringTag))
    return void Object.defineProperty(stats, key, { ...PLAIN, value });
  values[key] = value;
  standIn(stats, key, () => {
    // Node 20 reads the times itself, to make the dates, of which this is the last.
    if (!('birthtime' in values || Object.hasOwn(prototypeOf(stats)!, 'birthtime'))) return value;
    if (key !== 'size') release(stats);
    else if (reads.look === 'type') reads.look = 'bytes';
    return value;
  });
  if (key === 'mtimeMs' && reads.unseen > 0) reads.unseen--;
}

function catchFields(file: BigIntStats): void {
  // `Stats` and `BigIntStats` share it.
  const shared = prototypeOf(prototypeOf(file)!);
  if (base || shared?.constructor.name !== 'StatsBase') return;
  base = shared;
  for (const key of FIELDS)
    Reflect.defineProperty(base, key, {
      configurable: true,
      set(this: object, value: unknown) {
        assign(this, key, value);
      },
    });
}

/** Watches the `Stats` that Node is about to make of a file. Of a link, that may be the link's own or its file's. */
export function watchStats(file: BigIntStats, link: BigIntStats | undefined, isExpected: boolean): StatReads {
  catchFields(file);
  const known = expected.get(idOf(file));
  const reads: StatReads = known && known.look !== 'size' ? known : { look: 'type', unseen: 0 };
  if (isExpected) reads.unseen++;
  for (const stats of link ? [file, link] : [file]) expected.set(idOf(stats), reads);
  return reads;
}

/** Leaves the prototype as it was. Objects that are watched stay so, since a later call may read one from a memo. */
export function stopWatchingStats(): void {
  if (base) for (const key of FIELDS) Reflect.deleteProperty(base, key);
  base = undefined;
  expected.clear();
}
