import { createReadStream } from 'node:fs';
import { inspect, types } from 'node:util';
import { type Command, Option } from 'commander';
import { attempt } from '../errors/errors.js';
import { decodeText } from '../http/body/text.js';
import type { Dependency, EntryInfo } from '../manage/types.js';
import { formatDuration, formatSize } from '../options/units.js';
import { bytesOf } from '../objects/shapes.js';
import { printable } from '../text/text.js';
import { type Context, define, printJson, writePieces } from './context.js';
import { asRows, cellText, csvLines, fieldOf } from './formats.js';
import { ageOf, expiryCell } from './inspect.js';
import { count, cut, paint, print, screenWidth, table, write } from './terminal.js';

const PREVIEW_ROWS = 10;
const MOST_DEPENDENCIES = 20;
const PREVIEW_LINES = 30;

const isBinary = (value: unknown): value is ArrayBufferView | ArrayBuffer =>
  ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value);

/** `JSON.parse` would round an id of 19 digits, so it is kept as text, like a BigInt. */
function quoteLongIntegers(json: string): string {
  if (!/\d{16}/.test(json)) return json;
  return json.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${token}"` : token,
  );
}

/** A response or a Blob stands for its content: parsed if it is JSON, else text, else bytes. */
async function contentOf(value: unknown, asBytes: boolean): Promise<unknown> {
  if (!(value instanceof Response || value instanceof Blob)) return value;
  const bytes = Buffer.from(await value.arrayBuffer());
  const text = decodeText({ headers: value instanceof Response ? [...value.headers] : [] }, bytes);
  if (asBytes || text.includes('\0')) return bytes;
  return attempt(() => JSON.parse(quoteLongIntegers(text)) as unknown) ?? text;
}

function previewLines(value: unknown): string[] {
  const found = asRows(value);
  if (found && found.length > 0 && found.columns.length > 0) {
    const columns = found.columns.slice(0, 40);
    const shown = Array.from({ length: Math.min(found.length, PREVIEW_ROWS) }, (_, index) => found.at(index));
    const { lines, hidden } = table(
      columns.map((title, index) => ({
        title,
        least: 12,
        optional: index > 0,
        right: shown.every((row) => typeof (fieldOf(row, title) ?? 0) === 'number'),
      })),
      shown.map((row) => columns.map((column) => cut(cellText(fieldOf(row, column)).slice(0, 200), 60))),
    );
    const isWhole = hidden === 0 && found.length <= PREVIEW_ROWS && columns.length === found.columns.length;
    return [
      ...lines,
      paint(
        `${count(found.length, 'row')}, ${count(found.columns.length, 'column')}${isWhole ? '' : '; --csv or --json writes them all'}`,
        'dim',
      ),
    ];
  }
  const text =
    typeof value === 'string'
      ? value.slice(0, 20_000)
      : inspect(value, {
          depth: 4,
          maxArrayLength: 20,
          maxStringLength: 200,
          breakLength: Math.min(100, screenWidth()),
        });
  const lines = text.split(/\r?\n/);
  const shown = lines
    .slice(0, PREVIEW_LINES)
    .map((line) => cut(printable(line.slice(0, 1000).replaceAll('\t', '  ')), Math.min(500, screenWidth())));
  return lines.length > PREVIEW_LINES ? [...shown, paint('… --json or --raw writes it all', 'dim')] : shown;
}

function factLines(entry: EntryInfo): string[] {
  const facts = {
    id: entry.id,
    function:
      entry.name +
      (entry.superseded ? ' (earlier code)' : '') +
      (entry.earlierState ? ' (earlier files)' : ''),
    arguments: entry.args,
    store: entry.store,
    size: formatSize(entry.size),
    created: `${entry.createdAt.toISOString()} (${ageOf(entry.createdAt)} ago)`,
    expires: entry.expiresAt ? `${entry.expiresAt.toISOString()} (${expiryCell(entry)[0]})` : 'never',
    took: formatDuration(entry.computeMs),
  };
  return Object.entries(facts).map(([label, text]) => `${paint(label.padEnd(10), 'dim')} ${printable(text)}`);
}

function treeLines(dependencies: Dependency[], indent = ''): string[] {
  const shown = dependencies.slice(0, MOST_DEPENDENCIES);
  const lines = shown.flatMap(({ kind, name, expiresAt, dependencies: inner }, index) => {
    const isLast = index === dependencies.length - 1;
    const left = expiresAt && expiresAt.getTime() - Date.now();
    const expiry = left === null ? '' : left <= 0 ? ', expired' : `, expires in ${formatDuration(left)}`;
    return [
      `${indent}${isLast ? '└─' : '├─'} ${printable(name)} ${paint(`(${kind}${expiry})`, 'dim')}`,
      ...treeLines(inner, indent + (isLast ? '   ' : '│  ')),
    ];
  });
  return dependencies.length > shown.length
    ? [...lines, `${indent}└─ and ${dependencies.length - shown.length} more`]
    : lines;
}

async function writeRaw(chunks: AsyncIterable<Buffer> | Buffer[]): Promise<void> {
  const decoder = new TextDecoder();
  // A pipe or a file gets the exact bytes. A terminal must not be driven by them.
  for await (const chunk of chunks)
    await write(
      process.stdout.isTTY
        ? decoder.decode(chunk, { stream: true }).replace(/\r(?!\n)|[^\t\r\n]+/g, printable)
        : chunk,
    );
}

async function show({ cache, flags }: Context<{ csv?: boolean; raw?: boolean }>, id: string): Promise<void> {
  const { entry, value: stored, dependencies } = await cache.show(id);
  if (flags.raw && entry.kind === 'download') return writeRaw(createReadStream(stored as string));
  const value = await contentOf(stored, flags.raw === true);
  if (flags.raw && (typeof value === 'string' || isBinary(value)))
    return writeRaw([typeof value === 'string' ? Buffer.from(value) : bytesOf(value)]);
  if (flags.json || flags.raw) return printJson(value);
  if (!flags.csv)
    return print(
      ...factLines(entry),
      ...(dependencies.length > 0 ? [paint('depends on', 'dim'), ...treeLines(dependencies)] : []),
      '',
      ...(entry.kind === 'download' ? [printable(stored as string)] : previewLines(value)),
    );
  const rows = asRows(
    types.isMap(value) ? Array.from(value, ([key, member]) => ({ key, value: member })) : value,
  );
  if (!rows)
    throw new Error(
      '--csv converts a table, a Map or an array of rows. Use --raw for text or a file that is CSV already, and --json for other values.',
    );
  await writePieces(csvLines(rows));
}

export function addShowCommand(program: Command): void {
  define(
    program,
    'show <id>',
    'show an entry and its value; the start of an id is enough',
    'show 3fa9 --csv > rows.csv',
    show,
  )
    .addOption(new Option('--csv', 'write all rows as CSV').conflicts(['json', 'raw']))
    .addOption(new Option('--raw', 'write text, bytes or a downloaded file as they are').conflicts('json'));
}
