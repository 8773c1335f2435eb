// Chooses the entries that a page lists, and previews their values, so that a page of any cache opens at once.
import { readStart } from '../../disk/own-file.js';
import { infoOf, type Inventory, type Item } from '../../manage/inventory.js';
import { ORDERS } from '../../manage/select.js';
import { createdAt, totalOf } from '../../manage/stats.js';
import { Top } from '../../manage/top.js';
import type { EntryInfo, FunctionStats, Progressing } from '../../manage/types.js';
import { readValue } from '../../manage/value.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import { formatDuration, formatSize } from '../../options/units.js';
import { printable } from '../../text/text.js';
import { ageOf, expiryCell } from '../inspect.js';
import { contentOf, previewOf } from '../preview.js';
import type { Entry, Preview } from './browser/data.js';

const MOST_LISTED = 20_000;
/** Of those, so many are the largest and so many the slowest, so that sorting finds the true top. */
const MOST_EXTREME = 500;
const MOST_PREVIEW_CHARS = 4e6;
/** A value has to be read whole for its preview. */
const LARGEST_READ = 100e6;
const MOST_READ = 1e9;
const FILE_START_BYTES = 4096;

export interface Listing {
  entries: Entry[];
  total: number;
  /** How many have a preview. Unset with `--no-values`. */
  previews: number | undefined;
}

const newestFirst = (a: Item, b: Item): number => createdAt(b) - createdAt(a);

/** Each function gets an equal share, and what a small one leaves goes to the others. */
function sharesOf(stats: FunctionStats[], room: number): Map<string, number> {
  const shares = new Map<string, number>();
  for (const { name, entries } of stats.toSorted((a, b) => a.entries - b.entries)) {
    const share = Math.min(entries, Math.floor(room / (stats.length - shares.size)));
    shares.set(name, share);
    room -= share;
  }
  return shares;
}

/** Each function's newest entry first, then each one's second newest, and so on. */
async function choose(inventory: Inventory, stats: FunctionStats[], total: number): Promise<Item[]> {
  const shares = sharesOf(stats, total > MOST_LISTED ? MOST_LISTED - 2 * MOST_EXTREME : total);
  const newest = new Map<string, Top<Item>>();
  const extremes = [ORDERS.size, ORDERS.time].map((order) => new Top(MOST_EXTREME, order));
  await inventory.pages((items) => {
    for (const item of items) {
      getOrCreate(newest, item.name, () => new Top(shares.get(item.name) ?? 0, newestFirst)).add(item);
      for (const top of extremes) top.add(item);
    }
  });
  const ranked = [...newest.values()].flatMap((top) => top.items().map((item, rank) => ({ item, rank })));
  ranked.sort((a, b) => a.rank - b.rank);
  return [...new Set([...ranked.map(({ item }) => item), ...extremes.flatMap((top) => top.items())])];
}

async function startOfFile(path: string): Promise<Blob> {
  const start = await readStart(path, FILE_START_BYTES);
  // Whole lines, so that no character is cut in two.
  const end = start.length < FILE_START_BYTES ? 0 : start.lastIndexOf(10) + 1;
  return new Blob([start.subarray(0, end || undefined)]);
}

async function readPreview(item: Item, { kind }: EntryInfo): Promise<Preview> {
  const stored = await readValue(item);
  const value = await contentOf(kind === 'download' ? await startOfFile(stored as string) : stored, false);
  const preview = previewOf(value, 100);
  if ('lines' in preview) return { ...preview, lines: preview.lines.map(printable) };
  const columns = preview.columns.map((column) => ({
    ...column,
    title: printable(column.title.slice(0, 200)),
  }));
  return { ...preview, columns, rows: preview.rows.map((row) => row.map(printable)) };
}

function entryOf(info: EntryInfo): Entry {
  const { id, name, args, size, createdAt, computeMs, expiresAt, superseded, earlierState } = info;
  return {
    id: id.slice(0, 8),
    note: superseded ? 'earlier code' : earlierState ? 'earlier files' : undefined,
    isExpired: info.expired || info.damaged || undefined,
    cells: [
      printable(name),
      printable(args),
      [formatSize(size), size],
      [formatDuration(computeMs), computeMs],
      [ageOf(createdAt), Date.now() - createdAt.getTime()],
      [expiryCell(info)[0], expiresAt?.getTime() ?? Number.MAX_SAFE_INTEGER],
    ],
  };
}

export async function listEntries(
  inventory: Inventory,
  stats: FunctionStats[],
  withValues: boolean,
  onProgress: Progressing['onProgress'],
): Promise<Listing> {
  const total = totalOf(stats, 'entries');
  const items = await choose(inventory, stats, total);
  const entries: Entry[] = [];
  let [previews, chars, bytes] = [0, 0, 0];
  for (const item of items) {
    const info = infoOf(item);
    const entry = entryOf(withValues ? info : { ...info, args: '' });
    entries.push(entry);
    onProgress?.(entries.length, items.length);
    if (!withValues || chars > MOST_PREVIEW_CHARS || item.size > Math.min(LARGEST_READ, MOST_READ - bytes))
      continue;
    bytes += item.size;
    // It may be damaged, or gone by now. `fetchkeep show` says which.
    entry.preview = await readPreview(item, info).catch(() => undefined);
    previews += Number(entry.preview !== undefined);
    chars += JSON.stringify(entry.preview ?? '').length;
  }
  return { entries, total: Math.max(total, entries.length), previews: withValues ? previews : undefined };
}
