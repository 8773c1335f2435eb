// All that the tracer knows of particular libraries.

/** What these make is only written to: loggers, spinners and progress bars. */
export const LOGGING_PACKAGES = new Set([
  ...[
    'bunyan',
    'consola',
    'debug',
    'log4js',
    'loglevel',
    'npmlog',
    'pino',
    'roarr',
    'signale',
    'tslog',
    'winston',
  ],
  ...['cli-progress', 'gauge', 'log-update', 'nanospinner', 'ora', 'progress', 'yocto-spinner'],
]);

/** Names that packages make up in each run: graphology's for an edge, and sql.js's for its database. */
export const GENERATED_NAMES = /^(geid|dbfile)_\d+/;

/** A call into one of these only makes text, so it may stand in a log line. */
export const FORMATTING_PACKAGES = new Set([
  ...['ansi-colors', 'ansis', 'chalk', 'colorette', 'kleur', 'picocolors', 'yoctocolors'],
  ...['d3-format', 'filesize', 'ms', 'pretty-bytes', 'pretty-ms'],
]);
