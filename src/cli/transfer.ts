import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { httpCache } from '../http/http-cache.js';
import type { DownloadOptions } from '../http/types.js';
import { printable } from '../text/text.js';
import { type Context, define, emptyHint, printJson, UsageError } from './context.js';
import { entriesText } from './maintain.js';
import { print, withProgress } from './terminal.js';

function parseHeader(line: string): [string, string] {
  const colon = line.indexOf(':');
  if (colon < 1) throw new UsageError("--header takes a name and a value: --header 'Accept: text/csv'");
  return [line.slice(0, colon).trim(), line.slice(colon + 1)];
}

function sizeOf(path: string): number {
  const stats = statSync(path);
  return stats.isDirectory()
    ? readdirSync(path).reduce((sum, name) => sum + sizeOf(join(path, name)), 0)
    : stats.size;
}

async function get(
  { cache, flags }: Context<DownloadOptions & { header?: string[] }>,
  url: string,
): Promise<void> {
  const { store, ttl, sha256, checksum, extract, to, header } = flags;
  const options = { ttl, sha256, checksum, extract, to };
  const path = await httpCache(cache.dir, { store }).download(url, {
    ...options,
    headers: header?.map(parseHeader),
  });
  await (flags.json ? printJson({ path, size: sizeOf(path) }) : print(path));
}

async function exportCache(context: Context<object>, file: string, name?: string): Promise<void> {
  const { cache, flags } = context;
  if (file === '-') throw new UsageError('export writes to a file, not to standard output. Give its name.');
  if (name === undefined && (await cache.list({ limit: 1 })).length === 0)
    throw new Error(emptyHint(context));
  const moved = await withProgress('Exporting', (onProgress) => cache.export(file, { name, onProgress }));
  const skipped = moved.skipped ? ` Left out ${moved.skipped} damaged.` : '';
  if (flags.json) return printJson(moved);
  await print(`Exported ${entriesText(moved)} to ${printable(file)}.${skipped}`);
}

async function importCache({ cache, flags }: Context<object>, file: string): Promise<void> {
  const moved = await withProgress('Importing', (onProgress) => cache.import(file, { onProgress }));
  const skipped = moved.skipped
    ? ` Skipped ${moved.skipped}: the cache has newer ones, or the store cannot hold them.`
    : '';
  await (flags.json ? printJson(moved) : print(`Imported ${entriesText(moved)}.${skipped}`));
}

export function addTransferCommands(program: Command): void {
  define(
    program,
    'get <url>',
    'download a file through the cache, and print its path',
    'get https://example.com/data.csv --ttl 1d',
    get,
  )
    .option('--ttl <duration>', "ask the server again after this time, or follow its 'headers'")
    .option('--checksum <algorithm:hex>', 'the md5, sha1, sha256 or sha512 that the file must have')
    .option('--sha256 <hex>', 'the same, for sha256')
    .option('--extract', 'unpack a zip, a tar or a compressed file, and print the path of what was in it')
    .option('--to <path>', 'copy the file there')
    .option(
      '-H, --header <header>',
      "send 'Name: value'; may be repeated",
      (line: string, lines: string[] = []) => [...lines, line],
    );
  define(
    program,
    'export <file> [name]',
    "write the cache, or one function's entries, to an archive",
    'export analysis.fetchkeep',
    exportCache,
  );
  define(
    program,
    'import <file>',
    'add the entries of an archive to the cache',
    'import analysis.fetchkeep --store sqlite',
    importCache,
  );
}
