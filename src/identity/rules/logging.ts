import { attempt } from '../../errors/errors.js';
import { type AnyFunction, type Fields, isNativeSource, isObject, sourceOf } from '../../objects/shapes.js';
import type { Findings } from '../runtime/inspector-cache.js';
import type { ForeignCode } from '../runtime/package-objects.js';
import { FORMATTING_PACKAGES } from './libraries.js';
import { wrappers } from '../runtime/registry.js';
import { findProperty, isNamespace } from '../runtime/paths.js';
import type { Analysis } from '../syntax/analyze.js';

/** On any package's object, these only write. */
const LEVELS = /^(log|info|warn|warning|error|debug|trace|fatal|verbose|silly)$/;
/** Even on a logger, these give something that the program may use. */
const QUERIES = /^(child|extend|create|get|is[A-Z])/;

/** Finds out which statements of a function only log, from what their names hold in the running program. */
export class Loggers {
  private readonly findings: Findings;
  private readonly foreign: ForeignCode;
  private readonly underWay = new Set<object>();

  constructor(findings: Findings, foreign: ForeignCode) {
    this.findings = findings;
    this.foreign = foreign;
  }

  /** The analysis of a function without its logging. */
  analysisOf(fn: AnyFunction, self: unknown): Analysis {
    const { reader } = this.findings;
    const source = sourceOf(fn);
    const whole = reader.analysisOf(source, { loggers: [], pure: [] });
    if (this.underWay.has(fn) || this.underWay.size > 3) return whole;
    this.underWay.add(fn);
    const logs = whole.possibleLogs.filter(({ target }) => this.isLog(fn, self, target));
    const pure = logs.flatMap(({ calls }) => calls).filter((path) => this.isPure(fn, self, path));
    this.underWay.delete(fn);
    const joined = (paths: string[][]): string[] => [...new Set(paths.map((path) => path.join('.')))].sort();
    return logs.length === 0
      ? whole
      : reader.analysisOf(source, { loggers: joined(logs.map(({ target }) => target)), pure: joined(pure) });
  }

  /** Follows a path without running any accessor. */
  private resolve(
    fn: AnyFunction,
    self: unknown,
    [name = '', ...keys]: string[],
  ): { value: unknown; holder?: unknown } {
    let value =
      name === 'this'
        ? self
        : (
            this.findings.variableOf(fn, name) ?? {
              value: attempt(() =>
                name === 'console' || name === 'process'
                  ? (Reflect.get(globalThis, name) as unknown)
                  : undefined,
              ),
            }
          ).value;
    let holder: unknown;
    for (const key of keys) {
      if (!isObject(value)) return { value: undefined };
      holder = value;

      const { get, value: data } = (findProperty(value, key)?.descriptor ?? {}) as {
        get?: unknown;
        value?: unknown;
      };
      const member = key.startsWith('#')
        ? this.findings.privateMembersOf(value).find((item) => item.name === key)?.value
        : data;
      value =
        isNamespace(value) || value === process ? attempt(() => (value as Fields)[key]) : (get ?? member);
    }
    return { value, holder };
  }

  private isLog(fn: AnyFunction, self: unknown, path: string[]): boolean {
    if (/^process\.std(out|err)\.write$/.test(path.join('.'))) return true;
    const { value, holder } = this.resolve(fn, self, path);
    const method = path.at(-1)!;
    if (holder === console) return true;
    if (typeof value !== 'function' || wrappers.has(value) || QUERIES.test(method)) return false;
    const callee = this.findings.internalsOf(value).target ?? (value as AnyFunction);
    if ([callee, value].some((item) => Object.values(console).includes(item))) return true;
    const origin = this.foreign.originOf(callee);
    if (origin === 'user') return this.analysisOf(callee, holder).isEmpty;
    return (
      origin === 'package' && (this.foreign.isLogger(callee) || (holder !== undefined && LEVELS.test(method)))
    );
  }

  private isPure(fn: AnyFunction, self: unknown, path: string[], depth = 0): boolean {
    const { value, holder } = this.resolve(fn, self, path);
    // A colour is often an accessor, so the path may end early.
    const callee = (
      typeof value === 'function' ? value : this.resolve(fn, self, path.slice(0, -1)).value
    ) as AnyFunction;
    if (typeof callee !== 'function' || wrappers.has(callee) || depth > 3) return false;
    const origin = this.foreign.originOf(callee);
    if (origin === 'node') return /^(inspect|format|basename|relative|styleText)$/.test(callee.name);
    if (origin === 'package') return FORMATTING_PACKAGES.has(this.findings.packageOf(callee)!.name);
    const { pureIf } = this.findings.reader.analysisOf(sourceOf(callee), { loggers: [], pure: [] });
    return (
      !isNativeSource(sourceOf(callee)) &&
      (pureIf?.every((inner) => this.isPure(callee, holder, inner, depth + 1)) ?? false)
    );
  }
}
