import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { openCache } from '../manage/open-cache.js';
import type { Cache } from '../manage/types.js';
import { printable } from '../text/text.js';
import { jsonPieces } from './formats.js';
import { write } from './terminal.js';

/** Wrong usage, which exits with 2. */
export class UsageError extends Error {}

export interface Context<Flags> {
  cache: Cache;
  flags: Flags & { dir?: string; store?: string; json?: boolean };
}

export async function writePieces(pieces: Iterable<string>): Promise<void> {
  let batch = '';
  for (const piece of pieces) {
    if ((batch += piece).length < 1 << 16) continue;
    await write(batch);
    batch = '';
  }
  await write(batch);
}

export function printJson(value: unknown): Promise<void> {
  return writePieces(jsonPieces(value));
}

export function missingHint({ cache, flags }: Context<object>): string | undefined {
  if (existsSync(cache.dir) || flags.store?.includes('://')) return undefined;
  return `There is no cache in ${printable(cache.dir)}. Run a script that uses cachedFetch, or name its folder with --dir.`;
}

export function emptyHint(context: Context<object>): string {
  const { store } = context.flags;
  const what = store?.includes('://')
    ? `The cache in ${/^\s*s3:/i.test(store) ? printable(store) : 'Redis'}`
    : printable(`The ${store ? `${store} store` : 'cache'} in ${context.cache.dir}`);
  return (
    missingHint(context) ??
    `${what} is empty. Run a script that uses cachedFetch, or choose another with --dir or --store.`
  );
}

/** Adds a command with its example. `run` gets the context and then the positional arguments. */
export function define<Flags = object>(
  program: Command,
  usage: string,
  summary: string,
  example: string,
  run: (context: Context<Flags>, ...args: string[]) => Promise<void>,
): Command {
  const command = program
    .command(usage)
    .description(summary)
    .addHelpText('after', `\nExample:\n  $ fetchkeep ${example}`);
  return command.action(() => {
    const flags = command.optsWithGlobals<Context<Flags>['flags'] & object>();
    return run(
      { cache: openCache(flags.dir, { store: flags.store }), flags },
      ...(command.processedArgs as string[]),
    );
  });
}
