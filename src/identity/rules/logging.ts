// Logging does not count: a statement that only logs, a logger or a progress bar, and the package that makes one.
import { getOrCreate } from '../../objects/bounded-map.js';
import { type AnyFunction, findProperty, isNativeSource, isObject, sourceOf } from '../../objects/shapes.js';
import type { InspectorCache } from '../runtime/inspector-cache.js';
import { calleeAt, isNamespace } from '../runtime/paths.js';
import { wrappers } from '../runtime/registry.js';
import type { Analysis } from '../syntax/analyze.js';
import type { Harmless } from '../syntax/harmless.js';
import type { PossibleLog } from '../syntax/logging.js';
import { FORMATTING_PACKAGES, LOGGING_PACKAGES } from './libraries.js';
import type { Rule, Site } from './rule.js';

/** On a logger, these only write. On another object they may do anything, as `math.log` and `git.log` do. */
const LEVELS = /^(log|info|warn|warning|error|debug|trace|fatal|verbose|silly)$/;
/** Even on a logger, these give something that the program may use. */
const QUERIES = /^(child|extend|create|get|is[A-Z])/;

/** A logger or a progress bar has one of these. */
const TELLING_METHODS = ['warn', 'succeed', 'increment', 'tick'];
/** How many helpers deep a log line or its formatting is followed. */
const DEEPEST = 3;

/** Whether a function is a logger, or a method or the class of one. */
export function isLogger(program: InspectorCache, fn: unknown): boolean {
  return typeof fn === 'function' && LOGGING_PACKAGES.has(program.packageOf(fn as AnyFunction)?.name ?? '');
}

const wholeAnalyses = new WeakMap<object, Analysis>();

/** The analysis of a function, with only what is always harmless taken out, such as a coverage tool's counters. */
export const wholeAnalysisOf = (program: InspectorCache, fn: AnyFunction): Analysis =>
  getOrCreate(wholeAnalyses, fn, () => program.reader.analysisOf(sourceOf(fn), { loggers: [], pure: [] }));

/** What other rules take out of a function's text too. It is also asked about each helper that may be a logger. */
export type AlsoHarmless = (whole: Analysis, site: Site) => Partial<Harmless>;

interface LogSearch {
  also?: AlsoHarmless;
  /** Whether a method's name is enough where its value is not used, or its object looks like a logger, as under rules 2. */
  isLenient?: boolean;
  /** The functions that led to this one. */
  callers?: object[];
  /** Whether the last of them drops what this one returns. */
  isDropped?: boolean;
}

/** The analysis of a function without the statements that only log, going by what their names hold in the running program. */
export function analysisWithoutLogging(
  program: InspectorCache,
  fn: AnyFunction,
  self: unknown,
  search: LogSearch = {},
): Analysis {
  const { also, callers = [], isDropped } = search;
  const whole = wholeAnalysisOf(program, fn);
  if (callers.includes(fn) || callers.length > DEEPEST) return whole;
  const more = also?.(whole, { fn, self }) ?? {};
  const candidates = whole.possibleLogs.filter(
    ({ counts, isAwaited }) => (more.counters ?? !counts) && (more.pauses ?? !isAwaited),
  );
  const only = (log: PossibleLog, isDropped: boolean): boolean =>
    isLog(program, { fn, self }, log, { ...search, callers: [...callers, fn], isDropped });
  const logs = candidates.filter((log) => only(log, true));
  if (logs.length === 0 && Object.keys(more).length === 0) return whole;
  const pure = logs.flatMap(({ calls }) => calls).filter((path) => isPure(program, fn, self, path));
  const joined = (paths: string[][]): string[] => [...new Set(paths.map((path) => path.join('.')))].sort();
  const loggers = joined(logs.map(({ target }) => target));
  const valued = joined(
    logs.filter((log) => log.isReturned && !isDropped && !only(log, false)).map(({ target }) => target),
  );
  return program.reader.analysisOf(sourceOf(fn), { loggers, valued, pure: joined(pure), ...more });
}

/** No other kind of object can both warn and report an error. */
const looksLikeLogger = (holder: unknown): boolean =>
  isObject(holder) &&
  findProperty(holder, 'error') !== undefined &&
  ['warn', 'warning'].some((name) => findProperty(holder, name));

function isLog(
  program: InspectorCache,
  { fn, self }: Site,
  { target: path, isAwaited }: PossibleLog,
  search: LogSearch,
): boolean {
  if (/^process\.std(out|err)\.write$/.test(path.join('.'))) return true;
  const { value, holder } = calleeAt(program, fn, self, path);
  const method = path.at(-1)!;
  if (holder === console) return true;
  if (typeof value !== 'function' || wrappers.has(value) || QUERIES.test(method)) return false;
  const callee = program.internalsOf(value).target ?? (value as AnyFunction);
  if ([callee, value].some((item) => Object.values(console).includes(item))) return true;
  const origin = program.originOf(callee);
  if (origin === 'user') return analysisWithoutLogging(program, callee, holder, search).isEmpty;
  // What a package's function is awaited for may be work, as in `await oraPromise(load)`.
  if (origin !== 'package' || isAwaited) return false;
  if (isLogger(program, callee)) return true;
  if (holder === undefined || !LEVELS.test(method)) return false;
  const signs = [search.isDropped, looksLikeLogger(holder)];
  return search.isLenient ? signs.some(Boolean) : signs.every(Boolean);
}

/** Whether a call inside a log line has no effect, so that it can go with the line. */
function isPure(program: InspectorCache, fn: object, self: unknown, path: string[], depth = 0): boolean {
  const { value, holder } = calleeAt(program, fn, self, path);
  // A colour is often an accessor, so the path may end early.
  const callee = (
    typeof value === 'function' ? value : calleeAt(program, fn, self, path.slice(0, -1)).value
  ) as AnyFunction;
  if (typeof callee !== 'function' || wrappers.has(callee) || depth > DEEPEST) return false;
  const origin = program.originOf(callee);
  if (origin === 'node') return /^(inspect|format|basename|relative|styleText)$/.test(callee.name);
  if (origin === 'package') return FORMATTING_PACKAGES.has(program.packageOf(callee)!.name);
  if (isNativeSource(sourceOf(callee))) return false;
  const { pureIf } = wholeAnalysisOf(program, callee);
  return pureIf?.every((inner) => isPure(program, callee, holder, inner, depth + 1)) ?? false;
}

export const logging: Rule = {
  name: 'logging',
  since: 2,
  skipsPackage: (name) => LOGGING_PACKAGES.has(name),
  skipsObject: (value, { program }) =>
    !Array.isArray(value) &&
    !ArrayBuffer.isView(value) &&
    !isNamespace(value) &&
    TELLING_METHODS.some((name) => isLogger(program, findProperty(value, name)?.descriptor.value)),
};
