import { types } from 'node:util';
import { bytesOf, type Fields, isSurelyDense, prototypeOf } from '../objects/shapes.js';
import { numericOf } from '../values/table.js';
import type { Numeric } from '../values/types.js';
import type { Column, Node, NumberType, Text } from './format.js';
import type { PartWriter } from './parts.js';

/** What a column needs from the packer of the whole value. */
export interface ColumnContext {
  parts: PartWriter;
  /** Whether an object has a serializer, or appears more than once and so needs an identity, which a column cannot give. */
  isSpecial(value: object): boolean;
  /** The class of values that are all its instances, and hold nothing but ordinary fields. */
  commonClassOf(values: unknown[]): string | number | undefined;
  withinInstance<T>(work: () => T): T;
  /** Notes that the object is being stored. False when it already was. */
  claim(value: object): boolean;
  packList(values: unknown[]): Node;
}

/** Below this, a column's own description outweighs what it saves. */
const FEW = 16;
const MOST_GROUPS = 64;
const MOST_FIELDS = 1000;
const DEEPEST = 12;
const BLOCK_CHARS = 1 << 23;
const INTEGER_TYPES: [NumberType, number, number][] = [
  ['Uint8Array', 0, 255],
  ['Int8Array', -128, 127],
  ['Uint16Array', 0, 65_535],
  ['Int16Array', -32_768, 32_767],
  ['Int32Array', -(2 ** 31), 2 ** 31 - 1],
];

/** The power of ten that makes every number an integer which divides back exactly, if there is one. */
function findDivisor(numbers: number[]): number | undefined {
  let divisor = 1;
  let firstAt = 0;
  for (let index = 0; index < numbers.length; index++) {
    const number = numbers[index]!;
    // The second test rules out -0.
    while ((Math.round(number * divisor) | 0) / divisor !== number || (number === 0 && 1 / number < 0)) {
      if ((divisor *= 10) > 1e7) return undefined;
      firstAt = index;
    }
  }
  // A number that passed with a smaller divisor may overflow with the last.
  for (let index = 0; index < firstAt; index++)
    if ((Math.round(numbers[index]! * divisor) | 0) / divisor !== numbers[index]) return undefined;
  return divisor;
}

// The loops over all values count with an index. A fresh process runs them in the interpreter, where that is far
// quicker than `for…of` or a callback.

function packIntegers(integers: Int32Array, parts: PartWriter, divisor = 1): Column {
  let least = 0;
  let most = 0;
  for (let index = 0; index < integers.length; index++) {
    const integer = integers[index]!;
    if (integer < least) least = integer;
    if (integer > most) most = integer;
  }
  return packWithin(integers, least, most, parts, divisor);
}

function packWithin(
  integers: Int32Array,
  least: number,
  most: number,
  parts: PartWriter,
  divisor = 1,
): Column {
  const [type] = INTEGER_TYPES.find(([, min, max]) => least >= min && most <= max)!;
  return ['numbers', type, parts.add(bytesOf(new globalThis[type](integers))), divisor];
}

function lengthsOf(values: ArrayLike<unknown>[]): Int32Array {
  const lengths = new Int32Array(values.length);
  for (let index = 0; index < values.length; index++) lengths[index] = values[index]!.length;
  return lengths;
}

/** Nothing when too many values are distinct for a dictionary to pay. */
function packDictionary<T>(
  values: T[],
  parts: PartWriter,
  packDistinct: (distinct: T[]) => Column,
): Column | undefined {
  const most = Math.min(values.length / 2, 1 << 20);
  const indexOf = new Map<T, number>();
  const indices = new Int32Array(values.length);
  for (let at = 0; at < values.length; at++) {
    const value = values[at]!;
    // A Map takes -0 for 0.
    if (value === 0 && Object.is(value, -0)) return undefined;
    let index = at > 0 && value === values[at - 1] ? indices[at - 1] : indexOf.get(value);
    if (index === undefined) {
      if (indexOf.size >= most) return undefined;
      indexOf.set(value, (index = indexOf.size));
    }
    indices[at] = index;
  }
  return [
    'dictionary',
    indexOf.size,
    packDistinct([...indexOf.keys()]),
    packWithin(indices, 0, indexOf.size - 1, parts),
  ];
}

function packNumbers(numbers: number[], parts: PartWriter): Column {
  const divisor = findDivisor(numbers);
  if (divisor === 1) return packIntegers(new Int32Array(numbers), parts);
  if (divisor !== undefined) {
    const integers = new Int32Array(numbers.length);
    for (let index = 0; index < numbers.length; index++)
      integers[index] = Math.round(numbers[index]! * divisor);
    return packIntegers(integers, parts, divisor);
  }
  const packFloats = (floats: number[]): Column => {
    // Embeddings most often have 32 bits.
    const type = floats.every((float) => Math.fround(float) === float) ? 'Float32Array' : 'Float64Array';
    return ['numbers', type, parts.add(bytesOf(new globalThis[type](floats))), 1];
  };
  return packDictionary(numbers, parts, packFloats) ?? packFloats(numbers);
}

function packStrings(strings: string[], parts: PartWriter): Column {
  const blocks: Text[] = [];
  const lengths = lengthsOf(strings);
  for (let index = 0, start = 0, chars = 0; index < strings.length; index++) {
    if ((chars += lengths[index]!) < BLOCK_CHARS && index < strings.length - 1) continue;
    blocks.push(parts.addText(strings.slice(start, index + 1).join('')));
    start = index + 1;
    chars = 0;
  }
  return ['strings', packIntegers(lengths, parts), blocks];
}

type Kind = 'number' | 'string' | 'simple' | 'list' | 'other' | string[] | Numeric<object>;

function sameKeys(a: string[], b: string[]): boolean {
  if (a.length !== b.length) return false;
  for (let index = 0; index < a.length; index++) if (a[index] !== b[index]) return false;
  return true;
}

/** A row's kind is its list of keys. A value that no column can hold exactly is `other`. */
function kindOf(value: unknown): Kind {
  if (typeof value === 'number') return 'number';
  if (typeof value === 'string') return 'string';
  if (value === null || value === undefined || typeof value === 'boolean') return 'simple';
  if (typeof value !== 'object' || types.isProxy(value) || Object.getOwnPropertySymbols(value).length > 0)
    return 'other';
  const prototype = prototypeOf(value);
  if (prototype === Object.prototype && !Array.isArray(value)) {
    const keys = Object.keys(value);
    return keys.length === Object.getOwnPropertyNames(value).length && keys.length <= MOST_FIELDS
      ? keys
      : 'other';
  }
  if (prototype !== Array.prototype || !Array.isArray(value)) return numericOf(value, prototype) ?? 'other';
  if (isSurelyDense(value)) return 'list';
  const keys = Object.keys(value);
  return keys.length === value.length && (keys.length === 0 || keys.at(-1) === String(keys.length - 1))
    ? 'list'
    : 'other';
}

function packGroup(kind: Kind, values: unknown[], context: ColumnContext, depth: number): Column {
  const { parts } = context;
  const className = kind === 'other' && values.length >= FEW ? context.commonClassOf(values) : undefined;
  if (className !== undefined) {
    const fields = values
      .filter((value) => context.claim(value as object))
      .map((value) => ({ ...(value as object) }));
    return ['instances', className, context.withinInstance(() => packColumn(fields, context, depth + 1))];
  }
  if (kind === 'other' || values.length < FEW) return ['nodes', context.packList(values)];
  if (kind === 'number') return packNumbers(values as number[], parts);
  if (kind === 'string') {
    return (
      packDictionary(values as string[], parts, (distinct) => packStrings(distinct, parts)) ??
      packStrings(values as string[], parts)
    );
  }
  if (kind === 'simple') {
    if (values.every((value) => value === values[0]))
      return ['constant', values[0] === undefined ? ['undefined'] : ['json', values[0]]];
    return packDictionary(values, parts, (distinct) => ['nodes', context.packList(distinct)])!;
  }
  // If an object was seen before, this pass is void and the whole value is packed again. It goes on only to find
  // the other objects that appear twice.
  values = values.filter((value) => context.claim(value as object));
  if (kind === 'list') {
    const lists = values as unknown[][];
    const items: unknown[] = [];
    for (const list of lists) for (const item of list) items.push(item);
    return [
      'lists',
      packIntegers(lengthsOf(lists), parts),
      items.length,
      packColumn(items, context, depth + 1),
    ];
  }
  if (!Array.isArray(kind)) {
    const numbers = values.map((value) => kind.toNumber(value as object));
    return [kind.columnTag, packNumbers(numbers, parts)] as unknown as Column;
  }
  return ['rows', kind, kind.map((key) => packColumn(fieldOf(values as Fields[], key), context, depth + 1))];
}

function fieldOf(rows: Fields[], key: string): unknown[] {
  const values = new Array<unknown>(rows.length);
  for (let index = 0; index < rows.length; index++) values[index] = rows[index]![key];
  return values;
}

function areAll(values: unknown[], type: 'number' | 'string'): boolean {
  let index = 0;
  if (type === 'number') while (typeof values[index] === 'number') index++;
  else while (typeof values[index] === 'string') index++;
  return index === values.length;
}

const isSameKind = (a: Kind, b: Kind): boolean =>
  a === b || (Array.isArray(a) && Array.isArray(b) && sameKeys(a, b));

/** Sorts the values into groups of one kind, and stores each group in the form that suits it. */
export function packColumn(values: unknown[], context: ColumnContext, depth = 0): Column {
  if (values.length < FEW || depth > DEEPEST) return ['nodes', context.packList(values)];
  for (const type of ['number', 'string'] as const)
    if (areAll(values, type)) return packGroup(type, values, context, depth);
  const groups: { kind: Kind; values: unknown[] }[] = [];
  const groupOfEach = new Int32Array(values.length);
  const find = (kind: Kind): number => {
    for (let index = 0; index < groups.length; index++)
      if (isSameKind(groups[index]!.kind, kind)) return index;
    return -1;
  };
  for (let at = 0; at < values.length; at++) {
    const value = values[at];
    const before = at > 0 ? values[at - 1] : undefined;
    // Most primitives are of the kind of the one before.
    if (
      at > 0 &&
      (typeof value === 'object' ? value === null && before === null : typeof value === typeof before)
    ) {
      groups[(groupOfEach[at] = groupOfEach[at - 1]!)]!.values.push(value);
      continue;
    }
    let kind =
      typeof value === 'object' && value !== null && context.isSpecial(value) ? 'other' : kindOf(value);
    let index = find(kind);
    if (index < 0 && groups.length >= MOST_GROUPS) index = find((kind = 'other'));
    if (index < 0) index = groups.push({ kind, values: [] }) - 1;
    groups[index]!.values.push(value);
    groupOfEach[at] = index;
  }
  const packed = groups.map((group): [number, Column] => [
    group.values.length,
    packGroup(group.kind, group.values, context, depth),
  ]);
  return packed.length === 1
    ? packed[0]![1]
    : ['mixed', packWithin(groupOfEach, 0, groups.length - 1, context.parts), packed];
}
