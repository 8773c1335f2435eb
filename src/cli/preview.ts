// The start of a value, for a terminal or a page to lay out.
import { inspect } from 'node:util';
import { attempt } from '../errors/errors.js';
import { decodeText } from '../http/body/text.js';
import { asRows, cellText, fieldOf } from './formats.js';
import type { Preview } from './report/browser/data.js';

const MOST_ROWS = 10;
const MOST_COLUMNS = 40;
const MOST_LINES = 30;

/** `JSON.parse` would round an id of 19 digits, so it is kept as text, like a BigInt. */
function quoteLongIntegers(json: string): string {
  if (!/\d{16}/.test(json)) return json;
  return json.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${token}"` : token,
  );
}

/** A response or a Blob stands for its content: parsed if it is JSON, else text, else bytes. */
export async function contentOf(value: unknown, asBytes: boolean): Promise<unknown> {
  if (!(value instanceof Response || value instanceof Blob)) return value;
  const bytes = Buffer.from(await value.arrayBuffer());
  const text = decodeText({ headers: value instanceof Response ? [...value.headers] : [] }, bytes);
  if (asBytes || text.includes('\0')) return bytes;
  return attempt(() => JSON.parse(quoteLongIntegers(text)) as unknown) ?? text;
}

const start = (text: string, most: number): string => (text.length > most ? `${text.slice(0, most)}…` : text);

export function previewOf(value: unknown, width: number): Preview {
  const found = asRows(value);
  if (found && found.length > 0 && found.columns.length > 0) {
    const titles = found.columns.slice(0, MOST_COLUMNS);
    const shown = Array.from({ length: Math.min(found.length, MOST_ROWS) }, (_, index) => found.at(index));
    return {
      columns: titles.map((title) => ({
        title,
        isNumeric: shown.every((row) => typeof (fieldOf(row, title) ?? 0) === 'number'),
      })),
      rows: shown.map((row) => titles.map((title) => start(cellText(fieldOf(row, title)), 200))),
      rowCount: found.length,
      columnCount: found.columns.length,
    };
  }
  const text =
    typeof value === 'string'
      ? value.slice(0, 20_000)
      : inspect(value, { depth: 4, maxArrayLength: 20, maxStringLength: 200, breakLength: width });
  const lines = text.split(/\r?\n/);
  const shown = lines.slice(0, MOST_LINES).map((line) => start(line, 1000).replaceAll('\t', '  '));
  return { lines: shown, isCut: lines.length > MOST_LINES || (typeof value === 'string' && value !== text) };
}
