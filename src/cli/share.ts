import type { Command } from 'commander';
import type { ShareOptions } from '../manage/types.js';
import { type Context, define, printJson } from './context.js';
import { entriesText } from './maintain.js';
import { print, withProgress } from './terminal.js';

const WORDS = {
  push: {
    doing: 'Pushing',
    done: 'Pushed',
    summary: "send the entries that a bucket lacks, or one function's",
  },
  pull: {
    doing: 'Pulling',
    done: 'Pulled',
    summary: "fetch a bucket's entries, or one function's, for offline work",
  },
};

async function share(
  command: keyof typeof WORDS,
  { cache, flags }: Context<ShareOptions>,
  name?: string,
): Promise<void> {
  const [{ doing, done }, { remote, dryRun }] = [WORDS[command], flags];
  const shared = await withProgress(doing, (onProgress) =>
    cache[command]({ remote, name, dryRun, onProgress }),
  );
  if (shared.damaged > 0) process.exitCode = 1;
  if (flags.json) return printJson(shared);
  const notes = [
    `${dryRun ? `Would ${command}` : done} ${entriesText(shared)}.`,
    shared.skipped > 0 && `Skipped ${shared.skipped}: there already, or outdated here.`,
    shared.damaged > 0 && `Left out ${shared.damaged} damaged.`,
  ];
  await print(notes.filter(Boolean).join(' '));
}

export function addSharingCommands(program: Command): void {
  for (const command of ['push', 'pull'] as const)
    define<ShareOptions>(
      program,
      `${command} [name]`,
      WORDS[command].summary,
      `${command} --remote s3://team-cache/analysis`,
      (context, name) => share(command, context, name),
    )
      .option('--remote <url>', 'the bucket, as s3://bucket/prefix (default: FETCHKEEP_REMOTE)')
      .option('--dry-run', 'only say what would be copied');
}
