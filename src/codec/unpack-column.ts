import type { Fields } from '../shapes.js';
import { VIEW_CLASSES } from '../values/binary.js';
import { numericTagged } from '../values/table.js';
import type { Column, Node, Text } from './format.js';
import type { PartReader } from './parts.js';

export interface ColumnSource {
  parts: PartReader;
  unpack(node: Node): unknown;
  prototypeFor(className: string | number, base: object): object;
}

type Values<T = unknown> = ArrayLike<T>;

function divide(integers: Values<number>, divisor: number): Float64Array {
  const numbers = new Float64Array(integers);
  for (let index = 0; index < numbers.length; index++) numbers[index] = numbers[index]! / divisor;
  return numbers;
}

function splitStrings(lengths: Values<number>, blocks: Text[], parts: PartReader): string[] {
  const strings = new Array<string>(lengths.length);
  let [block, next, at] = ['', 0, 0];
  for (let index = 0; index < lengths.length; index++) {
    const length = lengths[index]!;
    if (at + length > block.length) [block, at] = [parts.text(blocks[next++]!), 0];
    strings[index] = block.slice(at, (at += length));
  }
  return strings;
}

function lookUp(values: Values, indices: Values<number>): unknown[] {
  const found = new Array<unknown>(indices.length);
  for (let index = 0; index < indices.length; index++) found[index] = values[indices[index]!];
  return found;
}

/** Cloning a template gives every row its final shape in one step, with no generated code. */
function buildRows(keys: string[], columns: Values[], count: number): Fields[] {
  // From JSON.parse, because it keeps the fields inside the object, and an own `__proto__` as a field.
  const template = JSON.parse(`{${keys.map((key) => `${JSON.stringify(key)}:null`).join()}}`) as Fields;
  const names = Object.keys(template);
  const rows = new Array<Fields>(count);
  for (let index = 0; index < count; index++) {
    const row = { ...template };
    for (let field = 0; field < names.length; field++) row[names[field]!] = columns[field]![index];
    rows[index] = row;
  }
  return rows;
}

function splitLists(lengths: Values<number>, items: Values): unknown[][] {
  const all = toArray(items);
  const lists = new Array<unknown[]>(lengths.length);
  for (let index = 0, at = 0; index < lengths.length; index++)
    lists[index] = all.slice(at, (at += lengths[index]!));
  return lists;
}

function interleave(groupOfEach: Values<number>, groups: Values[]): unknown[] {
  const taken = new Uint32Array(groups.length);
  const values = new Array<unknown>(groupOfEach.length);
  for (let index = 0; index < values.length; index++) {
    const group = groupOfEach[index]!;
    values[index] = groups[group]![taken[group]!++];
  }
  return values;
}

function toArray(values: Values): unknown[] {
  if (Array.isArray(values)) return values;
  const array = new Array<unknown>(values.length);
  for (let index = 0; index < array.length; index++) array[index] = values[index];
  return array;
}

function unpackValues(column: Column, count: number, source: ColumnSource): Values {
  const numbers = (inner: Column): Values<number> => unpackValues(inner, count, source) as Values<number>;
  switch (column[0]) {
    case 'numbers': {
      const [, type, part, divisor] = column;
      if (!VIEW_CLASSES.has(type)) throw new TypeError('Unknown type of number');
      const stored = new globalThis[type](source.parts.copy(part));
      return divisor === 1 ? stored : divide(stored, divisor);
    }
    case 'strings':
      return splitStrings(numbers(column[1]), column[2], source.parts);
    case 'constant':
      return new Array<unknown>(count).fill(source.unpack(column[1]));
    case 'dictionary':
      return lookUp(unpackValues(column[2], column[1], source), numbers(column[3]));
    case 'rows':
      return buildRows(
        column[1],
        column[2].map((field) => unpackValues(field, count, source)),
        count,
      );
    case 'lists':
      return splitLists(numbers(column[1]), unpackValues(column[3], column[2], source));
    case 'mixed':
      return interleave(
        numbers(column[1]),
        column[2].map(([size, group]) => unpackValues(group, size, source)),
      );
    case 'instances': {
      const prototype = source.prototypeFor(column[1], {});
      return toArray(unpackValues(column[2], count, source)).map(
        (fields) => Object.setPrototypeOf(fields, prototype) as unknown,
      );
    }
    case 'nodes':
      return source.unpack(column[1]) as unknown[];
    default: {
      const [tag, inner] = column as [string, Column];
      const numeric = numericTagged(tag);
      if (!numeric) throw new TypeError('Unknown kind of column');
      return toArray(numbers(inner)).map((number) => numeric.fromNumber(number as number));
    }
  }
}

export function unpackColumn(column: Column, count: number, source: ColumnSource): unknown[] {
  return toArray(unpackValues(column, count, source));
}
