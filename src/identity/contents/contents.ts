import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { crc32 } from 'node:zlib';
import { attempt } from '../../errors/errors.js';
import { bytesOf, extraKeys, type Fields, isPlainPrototype, prototypeOf } from '../../objects/shapes.js';
import { typeOf, type TypeWith } from '../../values/table.js';
import type { KeyWriter } from '../../values/types.js';
import { WatchedValue, watchedAt, type Contents, type Shape } from './watched-value.js';
import { isNamespace } from '../runtime/paths.js';

/** A collection with more values than this, counting the fields of its rows, is watched by a sample. */
export const MOST_WATCHED = 20_000;
const MOST_UNWALKED = 500;
const SAMPLED_MEMBERS = 32;
const SAMPLED_BYTES = 64;

/** Stands for an accessor, which is never run. */
export class Accessor {
  readonly functions: unknown[];

  constructor(functions: unknown[]) {
    this.functions = functions;
  }
}

const accessors = new WeakMap<object, Accessor>();

function accessorOf({ get, set }: { get?: object; set?: object }): Accessor | undefined {
  const first = get ?? set;
  if (first && !accessors.has(first)) accessors.set(first, new Accessor([get, set]));
  return first && accessors.get(first);
}

export const sample = (members: unknown[]): Contents => Object.assign(members, { isSample: true });

/** Evenly spaced, with the first and the last. */
export function sampledIndices(length: number): number[] {
  return Array.from({ length: SAMPLED_MEMBERS }, (_, step) =>
    Math.round((step * (length - 1)) / (SAMPLED_MEMBERS - 1)),
  );
}

function isLarge(size: number, member: unknown): boolean {
  if (size <= SAMPLED_MEMBERS) return false;
  const width =
    typeof member === 'object' && member !== null && isPlainData(member) ? Object.keys(member).length : 1;
  return size * Math.max(width, 1) > MOST_WATCHED;
}

export const isPlainData = (value: object): boolean =>
  Array.isArray(value) || prototypeOf(value) === Object.prototype;

function listContents(list: unknown[]): Contents {
  if (!isLarge(list.length, list[0])) return Array.from(list);
  return sample([list.length, ...sampledIndices(list.length).map((index) => list[index])]);
}

/** A Map or a Set has no index, so its sample is its start. */
function collectionContents(size: number, entries: Iterable<[unknown, unknown]>): Contents {
  const contents: Contents = [];
  let isSampled: boolean | undefined;
  for (const [key, member] of entries) {
    isSampled ??= isLarge(size, member);
    if (isSampled && contents.length === 2 * SAMPLED_MEMBERS) return sample([size, ...contents]);
    contents.push(key, member);
  }
  return contents;
}

function bytesContents(value: ArrayBufferView | ArrayBufferLike): Contents {
  const bytes = bytesOf(value);
  if (bytes.length <= 8 * MOST_WATCHED)
    return Object.assign(sample([bytes.length, crc32(bytes)]), { isWhole: true });
  const starts = sampledIndices(bytes.length - SAMPLED_BYTES + 1);
  return sample([
    bytes.length,
    starts.reduce((sum, at) => crc32(bytes.subarray(at, at + SAMPLED_BYTES), sum), 0),
  ]);
}

function describedContents(value: object, keys: PropertyKey[]): Contents {
  const contents: Contents = [];
  for (const key of keys) {
    const descriptor = Object.getOwnPropertyDescriptor(value, key) ?? {};
    contents.push(key, accessorOf(descriptor) ?? descriptor.value);
  }
  return contents;
}

function plainContents(value: object): Contents {
  const contents: Contents = [];
  for (const key of Object.keys(value)) contents.push(key, (value as Fields)[key]);
  return contents;
}

function holdsPlainly(value: object, contents: Contents): boolean {
  let index = 0;
  for (const key in value)
    if (contents[index++] !== key || !Object.is(contents[index++], (value as Fields)[key])) return false;
  return index === contents.length;
}

/** An object's properties. Of a function or a collection, those that were added to it. */
export function watchedFields(value: object): WatchedValue {
  return watchedAt(value, watchedFields, () => {
    const isBare = typeof value !== 'function' && !Array.isArray(value) && !typeOf(value, 'key');
    const keysOf = (): PropertyKey[] =>
      isBare
        ? Reflect.ownKeys(value)
        : Array.isArray(value)
          ? extraKeys(value)
          : types.isNativeError(value)
            ? ['message', ...Object.keys(value)]
            : Object.keys(value);
    const keys = keysOf();
    const contents = describedContents(value, keys);
    // Reading by key is several times quicker than by descriptor.
    const isSimple =
      isBare &&
      keys.length === Object.keys(value).length &&
      !contents.some((item) => item instanceof Accessor);
    return new WatchedValue(
      'keyed',
      isSimple ? () => plainContents(value) : () => describedContents(value, keysOf()),
      contents,
      isSimple ? (latest) => holdsPlainly(value, latest) : undefined,
    );
  });
}

/** What an array, a Map, a Set or binary data holds. */
export function watchedMembers(value: object): WatchedValue | undefined {
  const watched = (shape: Shape, read: () => Contents): WatchedValue =>
    watchedAt(value, watchedMembers, () => new WatchedValue(shape, read));
  if (Array.isArray(value)) return watched('list', () => listContents(value));
  if (isPlainPrototype(prototypeOf(value))) return undefined;
  if (types.isMap(value))
    return watched('keyed', () =>
      collectionContents(Reflect.get(Map.prototype, 'size', value), Map.prototype.entries.call(value)),
    );
  if (types.isSet(value))
    return watched('keyed', () =>
      collectionContents(Reflect.get(Set.prototype, 'size', value), Set.prototype.entries.call(value)),
    );
  return ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)
    ? watched('value', () => bytesContents(value))
    : undefined;
}

const ONLY_CONTENT: KeyWriter = {
  scriptFolder: '',
  inner: (value) => (typeof value === 'bigint' ? String(value) : value),
  later() {
    throw new Error('It takes time to read');
  },
  refuse(what) {
    throw new Error(what);
  },
};

/** A Date, a URL or the like, as text. The text is `undefined` if the content cannot be read at once. */
export function watchedText(value: object, type: TypeWith<'key'>): WatchedValue {
  return watchedAt(
    value,
    watchedText,
    () => new WatchedValue('value', () => [attempt(() => JSON.stringify(type.key(value, ONLY_CONTENT)))]),
  );
}

/** What shows whether a change was made to an object itself. */
export function watchedSelf(value: object): WatchedValue {
  const type = typeOf(value, 'key');
  return watchedMembers(value) ?? (type && !type.frame ? watchedText(value, type) : watchedFields(value));
}

/** A value that no trace has walked, and the data inside it, up to a limit. */
export function watchedWithin(value: unknown): WatchedValue[] {
  const found: WatchedValue[] = [];
  const reached = new Set([value]);
  let size = 0;
  for (const item of reached) {
    // An emitter, such as a socket or a pool, changes by itself.
    if (typeof item !== 'object' || !item || types.isProxy(item) || item instanceof EventEmitter) continue;
    if (isNamespace(item)) continue;
    const watched = watchedSelf(item);
    found.push(watched);
    if ((size += watched.latest.length / 2) > MOST_WATCHED || found.length === MOST_UNWALKED) break;
    for (const member of watched.latest)
      if (typeof member === 'object' && !(member instanceof Accessor)) reached.add(member);
  }
  return found;
}
