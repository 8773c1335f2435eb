// All that the tracer knows of particular libraries.

/** What these make is only written to: loggers, spinners and progress bars. */
export const LOGGING_PACKAGES = new Set([
  ...['bunyan', 'consola', 'debug', 'log4js', 'loglevel', 'npmlog'],
  ...['pino', 'roarr', 'signale', 'tslog', 'winston'],
  ...['cli-progress', 'gauge', 'log-update', 'nanospinner', 'ora', 'progress', 'yocto-spinner'],
]);

/** A spinner listens to standard input only to swallow what is typed. This matches its files. */
export const DISCARDS_INPUT = /node_modules[\\/](stdin-discarder|ora)[\\/]/;

/** A package that depends on one of these has an addon. */
export const ADDON_LOADERS =
  /^(bindings|nan|node-addon-api|node-gyp-build.*|prebuild-install|.*node-pre-gyp)$/;

/** These hand their tasks to threads or processes that are already running. */
export const WORKER_POOLS = /^(piscina|tinypool|workerpool|jest-worker|threads)$/;

/** Names that packages make up in each run: graphology's for an edge, and sql.js's for its database. */
export const GENERATED_NAMES = /^(geid|dbfile)_\d+/;

/** A call into one of these only makes text, so it may stand in a log line. */
export const FORMATTING_PACKAGES = new Set([
  ...['ansi-colors', 'ansis', 'chalk', 'colorette', 'kleur', 'picocolors', 'yoctocolors'],
  ...['d3-format', 'filesize', 'ms', 'pretty-bytes', 'pretty-ms'],
]);

/** How the requests of some packages travel. */
export interface Transport {
  packages: RegExp;
  /** The options that only say so. An empty one is an argument that stands alone. */
  options: RegExp;
  /** The arguments that are a request's body, whose fields may have any name, as `method:index`. */
  bodies?: RegExp;
  /** Whether all numbers in its objects are about pace, but for a timeout, which may drop a task. */
  isLimiter?: boolean;
}

export const TRANSPORTS: Transport[] = [
  {
    packages: /^(openai|@anthropic-ai\/\w*-?sdk|groq-sdk|together-ai|@cerebras\/.*)$/,
    options: /^(timeout|maxRetries)$/,
    bodies: /^(?!withOptions)[a-z]\w*:0$/,
  },
  { packages: /^axios$/, options: /^(timeout|signal)$/, bodies: /^(post|put|patch)\w*:1$/ },
  {
    packages: /^(got|ky|ofetch|node-fetch|fetch|fetchkeep)$/,
    options: /^(timeout|retry|retryDelay|signal)$/,
  },
  { packages: /^ai$/, options: /^(maxRetries|timeout|abortSignal)$/ },
  {
    packages: /^(p-retry|async-retry)$/,
    options: /^(retries|factor|(min|max)Timeout|maxRetryTime|randomize)$/,
  },
  {
    packages: /^(p-limit|p-queue|p-map|p-all|p-throttle|bottleneck|async-sema|limiter)$/,
    options: /^(|concurrency|interval(Cap)?|minTime|maxConcurrent)$/,
    isLimiter: true,
  },
];

export const isLimiter = (name: string): boolean =>
  TRANSPORTS.some((row) => row.isLimiter && row.packages.test(name));

/** The functions of those limiters that take the options. */
export const LIMITER_MAKERS = /^(pLimit|PQueue|pMap|pAll|pThrottle|Bottleneck|Sema|RateLimiter)$/;

/** An option with which a client gives a failed request's answer as a value: got's and ky's, and an interceptor of axios. */
export const isSwallowingOption = (key: string, value: unknown): boolean =>
  (key === 'throwHttpErrors' && value === false) || (key === 'rejected' && typeof value === 'function');

/** The methods with which arquero changes a table in place. */
export const CHANGING_METHODS = ['params'];

/** Databases that run inside the process, with the fields that say which one was opened. */
export const DATABASES = new Map([['@electric-sql/pglite', ['dataDir']]]);

const isIn = (packages: string): ((path: string) => boolean) => {
  const source = `/node_modules/(${packages})`;
  return (path) => new RegExp(source).test(path.replaceAll('\\', '/'));
};

/** Whether a file keeps a context only to trace or to log, which changes no result. */
export const keepsOnlyTraces = isIn(
  '(@opentelemetry|@sentry|@langchain|@vitest|dd-trace|newrelic|elastic-apm-node|langsmith|playwright-core|@openai/agents-core|@aws/lambda-invoke-store)/|next/.*(patch-fetch|opentelemetry)',
);

/** Whether a file is a limiter's whose empty promise only lets a task start, in that task's own context. */
export const onlyGivesTurns = isIn('(p-limit|async-sema|p-throttle)/');

/** The properties that show a function to be a mock: of vitest and Jest, and of sinon. */
export const MOCK_MARKS = ['_isMockFunction', 'isSinonProxy'];

/** Those that show it to be a framework's wrapper of a global, which is bundled with the user's code: Next's `fetch`. */
export const TRANSPARENT_MARKS = ['__nextPatched'];

/** What these make cannot be changed afterwards. A variable that one of their closures assigns to is their own memo. */
export const IMMUTABLE_PACKAGES = new Set(['zod', 'valibot']);
