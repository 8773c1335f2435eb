import type { Command } from 'commander';
import { TROUBLESHOOTING } from '../errors/errors.js';
import type { Cause, LatestRun } from '../manage/types.js';
import { formatDuration } from '../options/units.js';
import { printable } from '../text/text.js';
import { type Context, define, missingHint, printJson } from './context.js';
import { ageOf } from './inspect.js';
import { count, paint, print, table } from './terminal.js';

/** These leave open which call is meant. */
const WITH_ARGUMENTS = ['new', 'expired', 'header', 'invalid', 'damaged'];

export function reasonOf({ kind, reason, args }: Cause): string {
  return args && WITH_ARGUMENTS.includes(kind) ? `${reason} (${args})` : reason;
}

export function notesOn({ hasEnded, otherCalls }: LatestRun): string[] {
  return [
    ...(hasEnded ? [] : ['It was stopped or is still going, so these are its figures so far.']),
    ...(otherCalls > 0 ? [`${count(otherCalls, 'call')} of further functions or hosts ran too.`] : []),
  ];
}

function noRunHint(context: Context<object>, name: string | undefined): string {
  if (context.flags.store && missingHint({ ...context, flags: {} }))
    return `Runs are noted in the cache folder, also with Redis. Make ${printable(context.cache.dir)}, and run the script again.`;
  return missingHint(context) ?? `No recent run had to run ${printable(name ?? 'anything')}.`;
}

async function why(context: Context<object>, name?: string): Promise<void> {
  const run = await context.cache.why(name);
  if (context.flags.json) return printJson(run ?? null);
  if (!run) return print(noRunHint(context, name));
  const rows = run.functions.flatMap(({ calls, computeMs, causes }) =>
    causes.map((cause, index) => [
      index === 0 ? calls.toLocaleString('en') : '',
      index === 0 ? formatDuration(computeMs) : '',
      [...cause.chain, reasonOf(cause)].join(' ← '),
    ]),
  );
  const columns = [{ title: 'CALLS', right: true }, { title: 'TOOK', right: true }, { title: 'WHY' }];
  await print(
    `This ran in ${printable(run.script) || 'a script'}, ${ageOf(run.at)} ago:`,
    '',
    ...table(columns, rows).lines,
    '',
    ...notesOn(run),
    paint(`What to do about each cause: ${TROUBLESHOOTING}#it-ran-again`, 'dim'),
  );
}

export function addWhyCommand(program: Command): void {
  define(
    program,
    'why [name]',
    'show what ran in the latest run that missed, and the cause',
    'why report',
    why,
  );
}
