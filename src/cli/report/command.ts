import type { Command } from 'commander';
import { define } from '../context.js';

export function addReportCommand(program: Command): void {
  define<{ values: boolean }>(
    program,
    'report [file]',
    'write the pipeline, the latest misses and the entries to one HTML page',
    'report cache.html --no-values',
    // The layout library is loaded for this command alone.
    async (context, file = 'fetchkeep-report.html') =>
      (await import('./report.js')).writeReport(context, file),
  ).option('--no-values', 'leave out the values, the arguments and the messages of errors');
}
