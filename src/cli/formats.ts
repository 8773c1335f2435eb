import { type Fields, isObject, isPlainPrototype, prototypeOf } from '../shapes.js';
import { printable } from '../text.js';
import { typeOf } from '../values/table.js';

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

/** An array comes one element to a line, so that no table is too large for one string. */
export function* jsonPieces(value: unknown): Generator<string> {
  if (!Array.isArray(value) || value.length === 0) return void (yield `${toJson(value, 2)}\n`);
  for (let index = 0; index < value.length; index++)
    yield `${index === 0 ? '[' : ','}\n  ${toJson(value[index])}`;
  yield '\n]\n';
}

export function cellText(value: unknown): string {
  if (value === null || value === undefined) return '';
  const plain = legible(value, []);
  return typeof plain === 'string' ? plain : toJson(value);
}

export interface Rows {
  columns: string[];
  rows: Fields[];
  hasHeader: boolean;
}

/** A value as a table: an array of objects, of arrays or of single values. */
export function asRows(value: unknown): Rows | undefined {
  if (!Array.isArray(value)) return undefined;
  const isRecord = (row: unknown): boolean =>
    isObject(row) &&
    (prototypeOf(row) === null || isPlainPrototype(prototypeOf(row)) || Object.keys(row).length > 0) &&
    !ArrayBuffer.isView(row);
  const rows = Array.from(
    value,
    (row: unknown) => (isRecord(row) || Array.isArray(row) ? row : { value: row }) as Fields,
  );
  const columns = new Set<string>();
  for (const row of rows) for (const key of Object.keys(row)) columns.add(key);
  return { columns: [...columns], rows, hasHeader: !rows.every((row) => Array.isArray(row)) };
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

export function* csvLines({ columns, rows, hasHeader }: Rows): Generator<string> {
  if (hasHeader) yield `${columns.map(csvField).join()}\n`;
  for (const row of rows) yield `${columns.map((column) => csvField(fieldOf(row, column))).join()}\n`;
}
