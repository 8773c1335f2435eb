import { type Fields, isObject, isPlainPrototype, prototypeOf } from '../objects/shapes.js';
import { printable } from '../text/text.js';
import { libraryTypeOf, typeOf } from '../values/table.js';
import type { Frame } from '../values/types.js';

/** What JSON lacks, in a form that a person and `jq` can both read. */
function legible(value: unknown, ancestors: object[]): unknown {
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'number' && !Number.isFinite(value)) return String(value);
  if (!isObject(value)) return value ?? null;
  if (ancestors.includes(value)) return '[Circular]';
  const inner = (item: unknown): unknown => legible(item, [...ancestors, value]);
  if (Array.isArray(value)) return Array.from(value, inner);
  const type = typeOf(value, 'json');
  if (type) return type.json(value, inner);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, inner(item)]));
}

/** JSON escapes the first 32 control characters, but a terminal acts on more. */
function toJson(value: unknown, indent?: number): string {
  return JSON.stringify(legible(value, []), null, indent).replace(
    /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

const frameOf = (value: object): Frame | undefined => typeOf(value, 'frame')?.frame(value);

/** An array comes one element to a line, so that no table is too large for one string. */
export function* jsonPieces(value: unknown): Generator<string> {
  const list = Array.isArray(value) ? value : isObject(value) && frameOf(value) ? asRows(value) : undefined;
  if (!list?.length) return void (yield `${toJson(value, 2)}\n`);
  for (let index = 0; index < list.length; index++)
    yield `${index === 0 ? '[' : ','}\n  ${toJson(list.at(index))}`;
  yield '\n]\n';
}

export function cellText(value: unknown): string {
  if (value === null || value === undefined) return '';
  const plain = legible(value, []);
  return typeof plain === 'string' ? plain : toJson(value);
}

export interface Rows {
  columns: string[];
  length: number;
  at(index: number): Fields;
  hasHeader: boolean;
}

/** A value as a table: an array of objects, of arrays or of single values. */
export function asRows(value: unknown): Rows | undefined {
  const frame = isObject(value) ? frameOf(value) : undefined;
  if (frame) {
    const { columns, length } = frame;
    const at = (index: number): Fields =>
      Object.fromEntries(frame.at(index).map((cell, column) => [columns[column]!, cell]));
    return { columns, length, at, hasHeader: true };
  }
  if (!Array.isArray(value)) return undefined;
  const isRecord = (row: unknown): boolean =>
    isObject(row) &&
    (prototypeOf(row) === null || isPlainPrototype(prototypeOf(row)) || Object.keys(row).length > 0) &&
    !ArrayBuffer.isView(row) &&
    !libraryTypeOf(row, 'json');
  const rows = Array.from(
    value,
    (row: unknown) => (isRecord(row) || Array.isArray(row) ? row : { value: row }) as Fields,
  );
  const columns = new Set<string>();
  for (const row of rows) for (const key of Object.keys(row)) columns.add(key);
  return {
    columns: [...columns],
    length: rows.length,
    at: (index) => rows[index]!,
    hasHeader: !rows.every((row) => Array.isArray(row)),
  };
}

export function fieldOf(row: Fields, column: string): unknown {
  return Object.hasOwn(row, column) ? row[column] : undefined;
}

function csvField(value: unknown): string {
  let text = cellText(value);
  // A spreadsheet would run text that starts like a formula. A signed number is safe.
  if (/^\s*[=+\-@＝＋－＠]|^[\t\r]/.test(text) && !/^[+-](\d*\.?\d+(e[+-]?\d+)?|Infinity)$/i.test(text))
    text = `'${text}`;
  text = text.replace(/[^\t\r\n]+/g, printable);
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function* csvLines(rows: Rows): Generator<string> {
  const { columns, length, hasHeader } = rows;
  if (hasHeader) yield `${columns.map(csvField).join()}\n`;
  for (let index = 0; index < length; index++) {
    const row = rows.at(index);
    yield `${columns.map((column) => csvField(fieldOf(row, column))).join()}\n`;
  }
}
