// Apache Arrow's tables and vectors, as Arrow IPC.
import { isDeepStrictEqual } from 'node:util';
import { attempt } from '../../errors/errors.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import { load } from '../../platform/load.js';
import { bytesOf, isObject, prototypeOf } from '../../objects/shapes.js';
import { digestBytes } from '../binary.js';
import {
  type Frame,
  type KeyWriter,
  type Part,
  type ValueType,
  valueType,
  type ValueWriter,
} from '../types.js';
import { hasOwn, loadCopy, resolveCopy, scaled, shapeOf, tableOf, withoutPackage } from './shared.js';

interface Vector {
  data: Data[];
  length: number;
  type: { typeId: number; scale?: number };
  get(index: number): unknown;
}

/** One batch of a column. */
interface Data {
  length: number;
  nullCount: number;
  /** For text: where each value starts. */
  valueOffsets?: Int32Array;
  /** With a dictionary, the indices into it. */
  values: Uint8Array;
  dictionary?: Vector;
  children: Data[];
}

interface Table {
  numRows: number;
  batches: { numRows: number; data: Data }[];
  schema: { fields: { name: string }[] };
  getChildAt(index: number): Vector;
}

interface Arrow {
  Table: { new (columns: Record<string, Vector>): Table; prototype: object };
  Vector: { prototype: object };
  tableToIPC(table: Table, format: 'stream'): Uint8Array;
  tableFromIPC(bytes: Uint8Array): Table;
}

type Stored = [isModule: boolean, shape: string, ipc: Part];

const NAME = 'apache-arrow';
const TypeId = { decimal: 7, date: 8, timestamp: 10 };
const CHECKED_BATCHES = 64;

/** The package has a build for `require` and one for `import`, each with classes of its own. */
function arrowFor(folder: string, isModule: boolean): Arrow | undefined {
  const path = resolveCopy(NAME, folder);
  return path === undefined ? undefined : loadCopy<Arrow>(isModule ? path.replace(/\.js$/, '.mjs') : path);
}

function ownerOf(value: object, folder: string): { arrow: Arrow; isModule: boolean } | undefined {
  const isRequired = load.isLoaded(resolveCopy(NAME, folder) ?? '');
  for (const isModule of isRequired ? [false, true] : [true]) {
    const arrow = attempt(() => arrowFor(folder, isModule));
    const isOwner =
      arrow &&
      (prototypeOf(value) === arrow.Table.prototype ||
        Object.prototype.isPrototypeOf.call(arrow.Vector.prototype, value));
    if (isOwner) return { arrow, isModule };
  }
  return undefined;
}

function plainCell(cell: unknown, { typeId, scale = 0 }: Vector['type']): unknown {
  if (typeof cell === 'number' && (typeId === TypeId.date || typeId === TypeId.timestamp))
    return new Date(cell);
  if (!isObject(cell)) return cell;
  if (typeId === TypeId.decimal) return scaled((cell as { toString(): string }).toString(), scale);
  // A list, a struct or a map.
  const { toJSON } = cell as { toJSON?: () => unknown };
  return toJSON && !ArrayBuffer.isView(cell) && !(cell instanceof Date) ? toJSON.call(cell) : cell;
}

const frameOfVectors = (columns: string[], length: number, vectors: Vector[]): Frame => ({
  columns,
  length,
  at: (index) => vectors.map((vector) => plainCell(vector.get(index), vector.type)),
});

const frames = new WeakMap<Table, Frame>();

function frameOf(table: Table): Frame {
  return getOrCreate(frames, table, () => {
    const names = table.schema.fields.map(({ name }) => name);
    const vectors = names.map((_, index) => table.getChildAt(index));
    return frameOfVectors(names, table.numRows, vectors);
  });
}

const textOf = (cells: unknown): string =>
  JSON.stringify(cells, (_, cell: unknown) => (typeof cell === 'bigint' ? String(cell) : cell));

/** The offsets and the bytes of a dictionary of text that lies in one piece. To compare those is quicker than to decode them. */
function buffersOf({ data: [piece, ...more] }: Vector): unknown[] | undefined {
  if (!piece?.valueOffsets || !piece.values || piece.nullCount > 0 || more.length > 0) return undefined;
  const offsets = piece.valueOffsets.subarray(0, piece.length + 1);
  return [offsets, piece.values.subarray(0, Number(offsets.at(-1)))].map(bytesOf);
}

/** Whether each index that a batch uses, at any depth, stands for the same value in its copy. */
function hasSameWords(data: Data, copy: Data | undefined): boolean {
  const { dictionary, children } = data;
  if (!dictionary) return children.every((child, index) => hasSameWords(child, copy?.children[index]));
  const buffers = buffersOf(dictionary);
  if (buffers && copy?.dictionary && isDeepStrictEqual(buffers, buffersOf(copy.dictionary))) return true;
  const wordIn = (words: Vector | undefined, index: number): string =>
    textOf(words && index < words.length ? plainCell(words.get(index), words.type) : undefined);
  for (const index of new Set(data.values))
    if (wordIn(dictionary, Number(index)) !== wordIn(copy?.dictionary, Number(index))) return false;
  return true;
}

/** The writer loses a dictionary where two have one id, as after some `concat`s. So the copy is read back. */
function isExact(table: Table, copy: Table): boolean {
  const [original, restored] = [frameOf(table), frameOf(copy)];
  const [batches, copies] = [table, copy].map((each) => each.batches.filter(({ numRows }) => numRows > 0));
  let start = 0;
  return (
    original.length === restored.length &&
    isDeepStrictEqual(original.columns, restored.columns) &&
    batches!.every(({ data }, index) => hasSameWords(data, copies![index]?.data)) &&
    batches!.slice(0, CHECKED_BATCHES).every(({ numRows }) => {
      const ends = [start, (start += numRows) - 1];
      return ends.every((index) => textOf(original.at(index)) === textOf(restored.at(index)));
    })
  );
}

function toIpc(
  value: Table | Vector,
  writer: KeyWriter | ValueWriter,
  verb: string,
): { ipc: Uint8Array; isModule: boolean; table: Table } {
  const owner = ownerOf(value, writer.scriptFolder);
  if (!owner) return writer.refuse(`${verb}from a copy of ${NAME} that the script cannot import`);
  const { arrow, isModule } = owner;
  const table = 'batches' in value ? value : new arrow.Table({ value });
  const ipc = arrow.tableToIPC(table, 'stream');
  if (!attempt(() => isExact(table, arrow.tableFromIPC(ipc))))
    writer.refuse(`${verb}an Arrow table that its IPC form does not keep`);
  return { ipc, isModule, table };
}

function rowFor<T extends Table | Vector>(
  kind: 'Table' | 'Vector',
  is: ValueType['is'],
  frame: (value: T) => Frame,
): ValueType {
  return valueType<T, Stored>({
    name: kind,
    is,
    ...tableOf(frame),
    key: (value, writer) => [`Arrow ${kind}`, digestBytes(toIpc(value, writer, '').ipc)],
    storage: {
      tag: `arrow ${kind}`,
      pack(value, writer) {
        const { ipc, isModule, table } = toIpc(value, writer, 'is ');
        return [isModule, shapeOf(frameOf(table)), writer.parts.addAligned(ipc)];
      },
      unpack([isModule, shape, part], reader) {
        const arrow = arrowFor(reader.scriptFolder, isModule);
        if (!arrow) return withoutPackage(reader, 'An Arrow table', shape, NAME) as unknown as T;
        const bytes = reader.parts.view(part);
        // The columns are views of these bytes, and a small entry lies in a pool that Node shares out.
        const isOwn = bytes.byteOffset % 8 === 0 && bytes.length >= Buffer.poolSize;
        const table = arrow.tableFromIPC(
          isOwn
            ? new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length)
            : new Uint8Array(reader.parts.copy(part)),
        );
        return (kind === 'Table' ? table : table.getChildAt(0)) as T;
      },
      extraKeys: () => [],
      isStandard: () => true,
    },
  });
}

export const ARROW_TYPES = [
  rowFor<Table>('Table', (value) => hasOwn(value, 'schema', 'batches', '_offsets'), frameOf),
  rowFor<Vector>(
    'Vector',
    (value) => hasOwn(value, 'data', 'type', 'stride', '_offsets'),
    (vector) => frameOfVectors(['value'], vector.length, [vector]),
  ),
];
