import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { crc32 } from 'node:zlib';
import { attempt } from '../../errors/errors.js';
import { bytesOf, extraKeys, type Fields, isPlainPrototype, prototypeOf } from '../../objects/shapes.js';
import { typeOf, type TypeWith } from '../../values/table.js';
import type { KeyWriter } from '../../values/types.js';
import { Cell, cellOf, type Contents, type Shape } from './watched-value.js';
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

const sample = (members: unknown[]): Contents => Object.assign(members, { isSample: true });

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
  if (bytes.length <= 8 * MOST_WATCHED) return sample([bytes.length, crc32(bytes)]);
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

/** The cell of an object's properties. Of a function or a collection, those that were added to it. */
export function fieldsCell(value: object): Cell {
  return cellOf(value, fieldsCell, () => {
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
    return new Cell(
      'keyed',
      isSimple ? () => plainContents(value) : () => describedContents(value, keysOf()),
      contents,
    );
  });
}

/** The cell of what an array, a Map, a Set or binary data holds. */
export function membersCell(value: object): Cell | undefined {
  const cell = (shape: Shape, read: () => Contents): Cell =>
    cellOf(value, membersCell, () => new Cell(shape, read));
  if (Array.isArray(value)) return cell('list', () => listContents(value));
  if (isPlainPrototype(prototypeOf(value))) return undefined;
  if (types.isMap(value))
    return cell('keyed', () =>
      collectionContents(Reflect.get(Map.prototype, 'size', value), Map.prototype.entries.call(value)),
    );
  if (types.isSet(value))
    return cell('keyed', () =>
      collectionContents(Reflect.get(Set.prototype, 'size', value), Set.prototype.entries.call(value)),
    );
  return ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)
    ? cell('value', () => bytesContents(value))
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

/** The cell of a Date, a URL or the like, as text. The text is `undefined` if the content cannot be read at once. */
export function textCell(value: object, type: TypeWith<'key'>): Cell {
  return cellOf(
    value,
    textCell,
    () => new Cell('value', () => [attempt(() => JSON.stringify(type.key(value, ONLY_CONTENT)))]),
  );
}

/** The cell that shows whether a change was made to an object itself. */
export function ownCell(value: object): Cell {
  const type = typeOf(value, 'key');
  return membersCell(value) ?? (type && !type.frame ? textCell(value, type) : fieldsCell(value));
}

/** The cells of a value that no trace has walked, and of the data inside it, up to a limit. */
export function cellsWithin(value: unknown): Cell[] {
  const cells: Cell[] = [];
  const reached = new Set([value]);
  let watched = 0;
  for (const item of reached) {
    // An emitter, such as a socket or a pool, moves on by itself.
    if (typeof item !== 'object' || !item || types.isProxy(item) || item instanceof EventEmitter) continue;
    if (isNamespace(item)) continue;
    const cell = ownCell(item);
    cells.push(cell);
    if ((watched += cell.latest.length / 2) > MOST_WATCHED || cells.length === MOST_UNWALKED) break;
    for (const member of cell.latest)
      if (typeof member === 'object' && !(member instanceof Accessor)) reached.add(member);
  }
  return cells;
}
