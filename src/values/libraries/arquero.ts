// arquero's tables, with their filter, groups and order. Those are compiled functions, so what they give is kept instead.
import { isDeepStrictEqual } from 'node:util';
import { attempt } from '../../errors/errors.js';
import { classOf } from '../../objects/shapes.js';
import { type Frame, valueType, type ValueWriter } from '../types.js';
import { hasOwn, loadCopy, resolveCopy, shapeOf, StandIn, tableOf, withoutPackage } from './shared.js';

interface Column extends Iterable<unknown> {
  at(row: number): unknown;
  type?: unknown;
}

type Columns = Record<string, Column>;

interface Groups {
  names: string[];
  keys: Uint32Array;
  rows: number[];
  size: number;
}

interface Table {
  _names: string[];
  _data: Columns;
  _total: number;
  _mask: { _bits: Uint32Array } | null;
  _group: (Groups & { get: ((row: number, data: Columns) => unknown)[] }) | null;
  _order: ((a: number, b: number, data: Columns) => number) | null;
  _params: unknown;
  numRows(): number;
  indices(): Uint32Array;
  toArrowIPC(): Uint8Array;
}

type TableClass = new (
  data: Columns,
  names: string[],
  mask?: unknown,
  groups?: unknown,
  order?: unknown,
  params?: unknown,
) => Table;

interface Parts {
  names: string[];
  /** A column that came from Arrow is its IPC form. */
  columns: (Column | { ipc: Uint8Array })[];
  mask: Table['_mask'];
  /** `values` has a list for each key, with a value for each group. */
  groups: (Groups & { values: unknown[][] }) | null;
  ranks: Uint32Array | null;
  params: unknown;
}

const isList = (column: object): boolean => Array.isArray(column) || ArrayBuffer.isView(column);

/** Each row's place in the order. Rows that tie have one rank. */
function ranksOf(table: Table): Uint32Array | null {
  const { _order: compare, _data: data } = table;
  if (!compare) return null;
  const [sorted, ranks] = [table.indices(), new Uint32Array(table._total)];
  for (let at = 1; at < sorted.length; at++)
    ranks[sorted[at]!] = ranks[sorted[at - 1]!]! + (compare(sorted[at - 1]!, sorted[at]!, data) ? 1 : 0);
  return ranks;
}

/** arquero asks for a group's keys only by the row that stands for the group. */
function groupsOf({ _group: group, _data: data }: Table): Parts['groups'] {
  if (!group) return null;
  const { names, keys, rows, size, get } = group;
  return { names, keys, rows, size, values: get.map((keyOf) => rows.map((row) => keyOf(row, data))) };
}

function withGetters({ values, ...groups }: NonNullable<Parts['groups']>): Table['_group'] {
  const groupOf = new Map(groups.rows.map((row, group) => [row, group]));
  return { ...groups, get: values.map((keys) => (row) => keys[groupOf.get(row)!]) };
}

function fromIpc(ipc: Uint8Array, folder: string): Column | undefined {
  const path = resolveCopy('arquero', folder);
  return path ? loadCopy<{ fromArrow(ipc: Uint8Array): Table }>(path).fromArrow(ipc)._data.value : undefined;
}

function storedColumn(table: Table, name: string, writer: ValueWriter): Parts['columns'][number] {
  const column = table._data[name]!;
  if (isList(column)) return column;
  const ipc = attempt(() =>
    new (classOf(table) as unknown as TableClass)({ value: column }, ['value']).toArrowIPC(),
  );
  const copy = ipc && attempt(() => fromIpc(ipc, writer.scriptFolder));
  if (copy && isDeepStrictEqual([copy.type, [...copy]], [column.type, [...column]])) return { ipc };
  return writer.refuse(`has a column, ${name}, that cannot be restored`, 'Return from(table.objects())');
}

function frameOf({ names, data, rows }: { names: string[]; data: Columns; rows: ArrayLike<number> }): Frame {
  return {
    columns: names,
    length: rows.length,
    at: (index) => names.map((name) => data[name]!.at(rows[index]!)),
  };
}

export const arqueroTable = valueType<Table, [classIndex: number, parts: unknown, shape: string]>({
  name: 'ColumnTable',
  is: (value) => hasOwn(value, '_names', '_data', '_total', '_mask', '_group', '_order'),
  ...tableOf<Table>((table) => frameOf({ names: table._names, data: table._data, rows: table.indices() })),
  key(table, writer) {
    const { _names: names, _data: data } = table;
    const columns = names.map((name) =>
      isList(data[name]!) ? data[name] : [JSON.stringify(data[name]!.type), [...data[name]!]],
    );
    return [
      'arquero',
      writer.inner(
        [names, columns, table._mask?._bits, groupsOf(table), ranksOf(table), table._params],
        'columns',
      ),
    ];
  },
  storage: {
    tag: 'arquero',
    pack(table, writer) {
      const parts: Parts = {
        names: table._names,
        columns: table._names.map((name) => storedColumn(table, name, writer)),
        mask: table._mask,
        groups: groupsOf(table),
        ranks: ranksOf(table),
        params: table._params,
      };
      const shape = shapeOf({ columns: table._names, length: table.numRows(), at: () => [] });
      return [writer.classOf(table), writer.value(parts), shape];
    },
    unpack([classIndex, stored, shape], reader) {
      const { names, columns, mask, groups, ranks, params } = reader.value(stored) as Parts;
      const restored = columns.map((column) =>
        'ipc' in column ? fromIpc(column.ipc, reader.scriptFolder) : column,
      );
      if (restored.includes(undefined))
        return withoutPackage(reader, 'An arquero table', shape, 'arquero') as unknown as Table;
      const data = Object.fromEntries(names.map((name, index) => [name, restored[index]!]));
      const order = ranks && ((a: number, b: number): number => ranks[a]! - ranks[b]!);
      if (reader.isLenient) {
        const isKept = (row: number): boolean =>
          !mask || (mask._bits[row >> 5]! & (0x80000000 >>> (row & 31))) !== 0;
        const rows = [...[...(restored[0] ?? [])].keys()].filter(isKept).sort(order ?? (() => 0));
        return new StandIn(
          `An arquero table of ${shape}`,
          frameOf({ names, data, rows }),
        ) as unknown as Table;
      }
      const maker = reader.classAt(classIndex) as unknown as TableClass;
      if (!('reify' in maker.prototype)) throw new TypeError('No arquero table');
      return new maker(data, names, mask, groups && withGetters(groups), order, params);
    },
    extraKeys: () => [],
    isStandard: () => true,
  },
});
