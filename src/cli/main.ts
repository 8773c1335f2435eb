#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { codeOf, type FetchkeepError, messageOf } from '../errors/errors.js';
import { load } from '../platform/load.js';
import { redactText } from '../text/redact.js';
import { printable } from '../text/text.js';
import { UsageError } from './context.js';
import { addGraphCommand } from './graph.js';
import { addInspectCommands } from './inspect.js';
import { addMaintenanceCommands } from './maintain.js';
import { addReportCommand } from './report/command.js';
import { addSharingCommands } from './share.js';
import { addShowCommand } from './show.js';
import { paint } from './terminal.js';
import { addTransferCommands } from './transfer.js';
import { addWhyCommand } from './why.js';

function complain(label: string, message: string, style: 'red' | 'yellow'): void {
  process.stderr.write(`${paint(label, style, process.stderr)} ${printable(message)}\n`);
}

/** The library's options that have a flag of the same name. A message about one names the flag instead. */
const FLAGGED = ['olderThan', 'maxSize', 'sha256', 'checksum', 'store', 'remote', 'dir', 'match', 'to'];

function messageFor(error: unknown): string {
  const { option = '' } = codeOf(error) === 'INVALID_OPTION' ? (error as FetchkeepError) : {};
  const flag = `--${option.replace(/[A-Z]/g, '-$&').toLowerCase()}`;
  return FLAGGED.includes(option) ? flag + messageOf(error).slice(option.length) : messageOf(error);
}

function exitCodeOf(error: unknown): number {
  // Commander has printed its own message.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  const hint = codeOf(error) === 'DAMAGED_ENTRY' ? ' `fetchkeep verify --repair` removes it.' : '';
  complain('error:', messageFor(error) + hint, 'red');
  return error instanceof UsageError || ['INVALID_OPTION', 'INVALID_REQUEST'].includes(codeOf(error) ?? '')
    ? 2
    : 1;
}

// `| head` closes the pipe once it has enough.
process.stdout.on('error', (error) =>
  process.exit(codeOf(error) === 'EPIPE' ? process.exitCode : exitCodeOf(error)),
);
// Through `exit`, so that temp files are removed.
process.on('SIGINT', () => process.exit(130)).on('SIGTERM', () => process.exit(143));
process.removeAllListeners('warning').on('warning', (warning) => {
  complain('warning:', warning.message, 'yellow');
  if (codeOf(warning) === 'FETCHKEEP_NOT_REMOVED') process.exitCode = 1;
});

const program = new Command('fetchkeep')
  .description('Inspect and manage a fetchkeep cache.')
  .version((load('fetchkeep/package.json') as { version: string }).version)
  .option('--dir <folder>', 'the cache folder (default: FETCHKEEP_DIR, else cache)')
  .option('--store <store>', 'files, sqlite, or a redis:// or s3:// URL (default: the stores in the folder)')
  .option('--json', 'print JSON')
  .configureHelp({ showGlobalOptions: true })
  .configureOutput({ outputError: (text, write) => write(redactText(text).replace(/[^\n]+/g, printable)) })
  .showHelpAfterError('Add --help to see how it is used.')
  .addHelpText('after', '\nExample:\n  $ fetchkeep ls --sort size')
  .exitOverride();
addInspectCommands(program);
addShowCommand(program);
addWhyCommand(program);
addGraphCommand(program);
addReportCommand(program);
addMaintenanceCommands(program);
addTransferCommands(program);
addSharingCommands(program);

program.parseAsync().catch((error: unknown) => (process.exitCode = exitCodeOf(error)));
