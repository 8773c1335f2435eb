import { VIEW_CLASSES } from '../values/binary.js';
import { numericTagged } from '../values/table.js';
import { buildRows, type Field, type Values, valuesOf } from './build-rows.js';
import type { Column, Node, Text } from './format.js';
import type { PartReader } from './parts.js';

export interface ColumnSource {
  parts: PartReader;
  unpack(node: Node): unknown;
  prototypeFor(className: string | number, base: object): object;
}

function splitStrings(lengths: Values<number>, blocks: Text[], parts: PartReader): string[] {
  const strings = new Array<string>(lengths.length);
  let block = '';
  let next = 0;
  let at = 0;
  for (let index = 0; index < lengths.length; index++) {
    const length = lengths[index]!;
    if (at + length > block.length) [block, at] = [parts.text(blocks[next++]!), 0];
    strings[index] = block.slice(at, (at += length));
  }
  return strings;
}

function splitLists(lengths: Values<number>, items: Values): unknown[][] {
  const all = toArray(items);
  const lists = new Array<unknown[]>(lengths.length);
  for (let index = 0, at = 0; index < lengths.length; index++)
    lists[index] = all.slice(at, (at += lengths[index]!));
  return lists;
}

function toArray(values: Values): unknown[] {
  if (Array.isArray(values)) return values;
  const array = new Array<unknown>(values.length);
  for (let index = 0; index < array.length; index++) array[index] = values[index];
  return array;
}

/** Leaves the last step undone where a row can be built without an array of the values. */
function unpackField(column: Column, count: number, source: ColumnSource): Field {
  const numbers = (inner: Column): Values<number> => unpackValues(inner, count, source) as Values<number>;
  switch (column[0]) {
    case 'numbers': {
      const [, type, part, divisor] = column;
      if (!VIEW_CLASSES.has(type)) throw new TypeError('Unknown type of number');
      const stored = new globalThis[type](source.parts.copy(part));
      return divisor === 1 ? ['plain', stored] : ['divided', stored, divisor];
    }
    case 'strings':
      return column[2].length === 1
        ? ['sliced', numbers(column[1]), source.parts.text(column[2][0]!)]
        : ['plain', splitStrings(numbers(column[1]), column[2], source.parts)];
    case 'dictionary':
      return ['lookedUp', numbers(column[3]), unpackValues(column[2], column[1], source)];
    case 'mixed':
      return [
        'interleaved',
        numbers(column[1]),
        column[2].map(([size, group]) => unpackValues(group, size, source)),
      ];
    case 'constant':
      return ['plain', new Array<unknown>(count).fill(source.unpack(column[1]))];
    case 'rows': {
      const fields = column[2].map((field) => unpackField(field, count, source));
      return ['plain', buildRows(column[1], fields, count)];
    }
    case 'lists':
      return ['plain', splitLists(numbers(column[1]), unpackValues(column[3], column[2], source))];
    case 'instances': {
      const prototype = source.prototypeFor(column[1], {});
      const rows = unpackColumn(column[2], count, source);
      return ['plain', rows.map((row) => Object.setPrototypeOf(row, prototype) as unknown)];
    }
    case 'nodes':
      return ['plain', source.unpack(column[1]) as unknown[]];
    default: {
      const [tag, inner] = column as unknown as [string, Column];
      const numeric = numericTagged(tag);
      if (!numeric) throw new TypeError('Unknown kind of column');
      return ['plain', toArray(numbers(inner)).map((number) => numeric.fromNumber(number as number))];
    }
  }
}

const unpackValues = (column: Column, count: number, source: ColumnSource): Values =>
  valuesOf(unpackField(column, count, source));

export function unpackColumn(column: Column, count: number, source: ColumnSource): unknown[] {
  return toArray(unpackValues(column, count, source));
}
