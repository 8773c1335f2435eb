import { stat, writeFile } from 'node:fs/promises';
import { basename, dirname, resolve } from 'node:path';
import { PRIVATE_FILE } from '../../disk/file-system.js';
import { assertReplaceable, type FileKind, writeOwnFile } from '../../disk/own-file.js';
import { FetchkeepError } from '../../errors/errors.js';
import { findStores, Inventory } from '../../manage/inventory.js';
import { formatSize } from '../../options/units.js';
import { parseManagedStore } from '../../store/open.js';
import { printable } from '../../text/text.js';
import { type Context, emptyHint, printJson, UsageError } from '../context.js';
import { count, print, withProgress } from '../terminal.js';
import { listEntries } from './entries.js';
import { omissionsOf, PAGE_START, pageOf } from './page.js';

const REPORT: FileKind = {
  name: 'report',
  signature: Buffer.from(PAGE_START),
  refuse: (path, problem, cause) =>
    new FetchkeepError('WRITE_FAILED', `${path} ${problem}.`, { path, cause }),
};

export async function writeReport(context: Context<{ values: boolean }>, file: string): Promise<void> {
  const { cache, flags } = context;
  if (file === '-') throw new UsageError('report writes to a file, not to standard output. Give its name.');
  const path = resolve(file);
  await assertReplaceable(path, REPORT, await stat(path).catch(() => undefined));
  const [graph, stats, run] = [await cache.graph(), await cache.stats(), await cache.why()];
  if (stats.length === 0 && !run) throw new FetchkeepError('NOT_FOUND', emptyHint(context));
  // An argument is often another function's value, and an error may quote one.
  for (const cause of flags.values ? [] : (run?.functions.flatMap(({ causes }) => causes) ?? [])) {
    cause.args = undefined;
    if (cause.kind === 'failed' || cause.kind === 'not stored') cause.reason = cause.kind;
  }
  const store = flags.store === undefined ? undefined : parseManagedStore(flags.store);
  const inventory = new Inventory(await findStores(cache.dir, store));
  const listing = await withProgress('Reading values', (onProgress) =>
    listEntries(inventory, stats, flags.values, onProgress),
  );
  // The page may be sent on, so it does not say where the project lies.
  const title = `${basename(dirname(cache.dir))}/${basename(cache.dir)}`;
  const page = pageOf({ title, graph, stats, run, listing });
  await writeOwnFile(path, REPORT, (temp) => writeFile(temp, page, { flag: 'wx', mode: PRIVATE_FILE }));
  const [bytes, entries] = [Buffer.byteLength(page), listing.entries.length];
  if (flags.json) return printJson({ file: path, bytes, entries, previews: listing.previews });
  await print(
    `Wrote ${printable(file)} (${count(entries, 'entry', 'entries')}, ${formatSize(bytes)}). Open it in a browser.`,
    ...omissionsOf(listing),
  );
}
