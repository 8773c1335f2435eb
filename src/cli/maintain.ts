import type { Command } from 'commander';
import type { ClearOptions, Removed } from '../manage/types.js';
import { formatSize } from '../options/units.js';
import { printable } from '../text/text.js';
import { type Context, define, emptyHint, missingHint, printJson, UsageError } from './context.js';
import { confirm, count, paint, print, withProgress } from './terminal.js';

export const entriesText = ({ entries, bytes }: { entries: number; bytes: number }): string =>
  `${count(entries, 'entry', 'entries')} (${formatSize(bytes)})`;
const removedText = (removed: Removed): string =>
  `${removed.dryRun ? 'Would remove' : 'Removed'} ${entriesText(removed)}`;

/** A name wins over an id that starts with the same letters. */
async function resolveTarget(
  { cache }: Context<object>,
  target: string,
): Promise<{ name: string } | { id: string }> {
  if (/^\s*[0-9a-f]{3,64}\s*$/i.test(target) && (await cache.list({ name: target, limit: 1 })).length === 0)
    return { id: target };
  // Throws, with a suggestion, when no function has this name.
  await cache.ttl(target);
  return { name: target };
}

async function clear(context: Context<ClearOptions & { yes?: boolean }>, target?: string): Promise<void> {
  const { cache, flags } = context;
  const { olderThan, match, dryRun } = flags;
  const isEverything = [target, olderThan, match].every((filter) => filter === undefined);
  if (isEverything && !dryRun && !flags.yes) {
    const all = await cache.clear({ dryRun: true });
    if (all.entries === 0)
      return flags.json ? printJson({ ...all, dryRun: false }) : print(emptyHint(context));
    if (!process.stdin.isTTY || !process.stderr.isTTY)
      throw new UsageError(`This would remove all ${entriesText(all)}. Add --yes, or name a function.`);
    if (!(await confirm(`Remove all ${entriesText(all)} from ${printable(cache.dir)}?`)))
      throw new Error('Nothing was removed.');
  }
  const selection = target === undefined ? {} : await resolveTarget(context, target);
  const removed = await withProgress('Removing', (onProgress) =>
    cache.clear({ ...selection, olderThan, match, dryRun, onProgress }),
  );
  await (flags.json ? printJson(removed) : print(missingHint(context) ?? `${removedText(removed)}.`));
}

async function prune(
  context: Context<{ superseded?: boolean; maxSize?: string; dryRun?: boolean }>,
): Promise<void> {
  const { cache, flags } = context;
  const { superseded, dryRun } = flags;
  // On a command line, bytes can only be typed as text.
  const maxSize = /^\d+$/.test(flags.maxSize ?? '') ? Number(flags.maxSize) : flags.maxSize;
  const pruned = await withProgress('Pruning', (onProgress) =>
    cache.prune({ superseded, maxSize, dryRun, onProgress }),
  );
  const leftovers = pruned.leftovers ? ` and ${count(pruned.leftovers, 'leftover file')}` : '';
  if (flags.json) return printJson(pruned);
  await print(missingHint(context) ?? `${removedText(pruned)}${leftovers}.`);
}

async function verify(context: Context<{ repair?: boolean }>): Promise<void> {
  const { cache, flags } = context;
  const result = await withProgress('Checking', (onProgress) =>
    cache.verify({ repair: flags.repair, onProgress }),
  );
  const { checked, damaged, repaired } = result;
  if (damaged.length > 0 && !repaired) process.exitCode = 1;
  if (flags.json) return printJson(result);
  const summary = `Checked ${count(checked, 'entry', 'entries')}`;
  if (damaged.length === 0)
    return print(checked === 0 ? emptyHint(context) : `${summary}: ${paint('no damage', 'green')}.`);
  const lines = damaged.map(
    ({ id, name, store, problem }) =>
      `${paint(id.slice(0, 8) || store, 'red')}  ${printable(name ? `${name}: ${problem}` : problem)}`,
  );
  await print(
    lines.join('\n'),
    `${summary}: ${damaged.length} damaged${repaired ? ' and removed' : `. \`fetchkeep verify --repair\`${context.flags.store ? ', with the same --store,' : ''} removes them`}.`,
  );
}

async function keep({ cache, flags }: Context<object>, name: string): Promise<void> {
  const kept = await cache.keep(name);
  await (flags.json
    ? printJson(kept)
    : print(printable(`${name} keeps its entries from before ${kept.reason}.`)));
}

export function addMaintenanceCommands(program: Command): void {
  define(
    program,
    'keep <name>',
    "declare a function's latest change harmless, so that its earlier entries hit again",
    'keep loadPrices',
    keep,
  );
  define(
    program,
    'clear [name|id]',
    "remove a function's entries, one entry, or all",
    'clear loadPrices --older-than 7d',
    clear,
  )
    .option('--older-than <duration>', 'only entries made longer ago than this')
    .option('--match <text>', 'only entries whose name or arguments hold this text')
    .option('-n, --dry-run', 'say what would be removed')
    .option('-y, --yes', 'remove everything without asking');
  define(
    program,
    'prune',
    'remove expired entries and leftover files',
    'prune --superseded --max-size 2GB',
    prune,
  )
    .option('--superseded', 'also remove the entries of earlier code')
    .option('--max-size <size>', 'then remove the least recently used until the rest fits')
    .option('-n, --dry-run', 'say what would be removed');
  define(
    program,
    'verify',
    'check every checksum, and exit with 1 on damage',
    'verify --repair',
    verify,
  ).option('--repair', 'remove what is damaged');
}
