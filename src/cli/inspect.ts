import { type Command, Option } from 'commander';
import { totalOf } from '../manage/stats.js';
import { type EntryInfo, type ListOptions, SORT_ORDERS, type TtlInfo } from '../manage/types.js';
import { formatDuration, formatSize } from '../options/units.js';
import { type Context, define, emptyHint, printJson, UsageError } from './context.js';
import { type Cell, count, paint, print, table } from './terminal.js';

const BAR_WIDTH = 10;

export const ageOf = (date: Date): string => formatDuration(Math.max(1000, Date.now() - date.getTime()));

export function expiryCell({ damaged, expired, expiresAt }: EntryInfo): Exclude<Cell, string> {
  if (damaged) return ['damaged', 'red'];
  if (expired) return ['expired', 'yellow'];
  return expiresAt
    ? [`in ${formatDuration(Math.max(0, expiresAt.getTime() - Date.now()))}`, undefined]
    : ['never', 'dim'];
}

function ttlText({ ttl, override }: TtlInfo): string {
  const text = (ms: number | null): string => (ms === null ? 'for ever' : formatDuration(ms));
  return override === undefined ? text(ttl) : `${text(override)} (code: ${text(ttl)})`;
}

async function list(
  context: Context<Omit<ListOptions, 'limit'> & { limit?: string }>,
  name?: string,
): Promise<void> {
  const { cache, flags } = context;
  const { expired, match, sort, limit } = flags;
  if (limit !== undefined && !/^\s*0*[1-9]\d*\s*$/.test(limit))
    throw new UsageError('--limit takes a whole number, 1 or more.');
  const entries = await cache.list({ name, expired, match, sort, limit: limit ? Number(limit) : undefined });
  if (flags.json) return printJson(entries);
  // Throws, with a suggestion, when no function has this name.
  if (entries.length === 0 && name !== undefined) await cache.ttl(name);
  if (entries.length === 0)
    return print(
      name !== undefined || expired || match
        ? 'No entry matches. `fetchkeep ls` lists them all.'
        : emptyHint(context),
    );
  const columns = [
    { title: 'ID' },
    { title: 'FUNCTION', least: 15 },
    { title: 'ARGUMENTS', least: 12 },
    { title: 'SIZE', right: true },
    { title: 'AGE', right: true, optional: true },
    { title: 'EXPIRES', optional: true },
    { title: 'TOOK', right: true, optional: true },
  ];
  const rows = entries.map((entry): Cell[] => [
    [entry.id.slice(0, 8), 'cyan'],
    [entry.name, entry.superseded ? 'dim' : undefined],
    entry.earlierState ? [`(earlier files) ${entry.args}`, 'dim'] : entry.args,
    formatSize(entry.size),
    ageOf(entry.createdAt),
    expiryCell(entry),
    formatDuration(entry.computeMs),
  ]);
  await print(table(columns, rows).lines.join('\n'));
}

async function stats(context: Context<object>): Promise<void> {
  const functions = await context.cache.stats();
  if (context.flags.json) return printJson(functions);
  if (functions.length === 0) return print(emptyHint(context));
  const columns = [
    { title: 'FUNCTION', least: 10 },
    { title: 'ENTRIES', right: true },
    { title: 'SIZE', right: true },
    { title: '', optional: true },
    { title: 'TTL', least: 8 },
    { title: 'EXPIRED', right: true },
    { title: 'SUPERSEDED', right: true },
    { title: 'HOLDS', right: true },
  ];
  const rows = functions.map((info): Cell[] => [
    info.name,
    info.entries.toLocaleString('en'),
    formatSize(info.size),
    ['█'.repeat(Math.round((info.size / functions[0]!.size) * BAR_WIDTH) || 0) || '▏', 'cyan'],
    ttlText(info),
    [String(info.expired), info.expired ? 'yellow' : 'dim'],
    [String(info.superseded), info.superseded ? 'yellow' : 'dim'],
    formatDuration(info.computeMs),
  ]);
  const summary = `${count(totalOf(functions, 'entries'), 'entry', 'entries')}, ${formatSize(totalOf(functions, 'size'))}, holding ${formatDuration(totalOf(functions, 'computeMs'))} of work`;
  await print(table(columns, rows).lines.join('\n'), '', paint(summary, 'bold'));
}

async function ttl(context: Context<{ reset?: boolean }>, name?: string, ...words: string[]): Promise<void> {
  const { cache, flags } = context;
  const duration = words.flat().join(' ') || undefined;
  if (flags.reset && (name === undefined || duration !== undefined))
    throw new UsageError('--reset takes a name and no duration: fetchkeep ttl loadPrices --reset');
  if (name !== undefined && (flags.reset || duration !== undefined)) await cache.setTtl(name, duration);
  const infos = await cache.ttl(name);
  if (flags.json) return printJson(infos);
  if (infos.length === 0) return print(emptyHint(context));
  const rows = infos.map((info) => [info.name, ttlText(info)]);
  await print(table([{ title: 'FUNCTION', least: 10 }, { title: 'TTL' }], rows).lines.join('\n'));
}

export function addInspectCommands(program: Command): void {
  define(program, 'ls [name]', 'list entries, the newest first', 'ls loadPrices --sort size --limit 10', list)
    .alias('list')
    .option('--expired', 'only expired entries')
    .option('--match <text>', 'only entries whose name or arguments hold this text')
    .addOption(new Option('--sort <order>', 'what comes first').choices(SORT_ORDERS))
    .option('--limit <count>', 'at most this many');
  define(program, 'stats', 'show entries, size and TTL for each function', 'stats --dir cache', stats);
  define(
    program,
    'ttl [name] [duration...]',
    "show a function's TTL, or override the one in its code",
    'ttl loadPrices 15m',
    ttl,
  ).option('--reset', 'go back to the TTL in the code');
}
