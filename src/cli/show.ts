import { createReadStream } from 'node:fs';
import { types } from 'node:util';
import { type Command, Option } from 'commander';
import type { Dependency, EntryInfo } from '../manage/types.js';
import { formatDuration, formatSize } from '../options/units.js';
import { bytesOf } from '../objects/shapes.js';
import { printable } from '../text/text.js';
import { type Context, define, printJson, writePieces } from './context.js';
import { asRows, csvLines } from './formats.js';
import { ageOf, expiryCell } from './inspect.js';
import { contentOf, previewOf } from './preview.js';
import { count, cut, paint, print, screenWidth, table, write } from './terminal.js';

const MOST_DEPENDENCIES = 20;

const isBinary = (value: unknown): value is ArrayBufferView | ArrayBuffer =>
  ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value);

function previewLines(value: unknown): string[] {
  const preview = previewOf(value, Math.min(100, screenWidth()));
  if ('lines' in preview) {
    const shown = preview.lines.map((line) => cut(printable(line), Math.min(500, screenWidth())));
    return preview.isCut ? [...shown, paint('… --json or --raw writes it all', 'dim')] : shown;
  }
  const { columns, rows, rowCount, columnCount } = preview;
  const { lines, hidden } = table(
    columns.map(({ title, isNumeric }, index) => ({
      title,
      least: 12,
      optional: index > 0,
      right: isNumeric,
    })),
    rows.map((row) => row.map((cell) => cut(cell, 60))),
  );
  const isWhole = hidden === 0 && rows.length === rowCount && columns.length === columnCount;
  const hint = isWhole ? '' : '; --csv or --json writes them all';
  return [...lines, paint(`${count(rowCount, 'row')}, ${count(columnCount, 'column')}${hint}`, 'dim')];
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
