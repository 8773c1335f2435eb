import { dirname } from 'node:path';
import { types } from 'node:util';
import { attempt } from '../../errors/errors.js';
import { load } from '../../platform/load.js';
import {
  type AnyFunction,
  type Fields,
  isNativeSource,
  privateStateOf,
  prototypeOf,
  sourceOf,
} from '../../objects/shapes.js';
import { wordsOf } from '../../text/text.js';
import { Cell, cellOf, type Contents, pairsOf } from '../contents/watched-value.js';
import { type ForeignKind, isBuiltIn, type Origin } from './code-reader.js';
import type { Findings, Variable } from './inspector-cache.js';
import { type Scope, valueIn } from './inspector.js';
import { GENERATED_NAMES, LOGGING_PACKAGES } from '../rules/libraries.js';
import { internalParts, wrappers } from './registry.js';
import { findProperty, isLoader, isNamespace } from './paths.js';
import { isConstant } from '../contents/variables.js';

/** Stands for a value that a package made up in this run, such as a random id. */
export const GENERATED = Symbol('generated');

/** A scope with more names than this is the top of a bundled library, not one call of a factory. */
const FACTORY_NAMES = 60;
const ID_NAMES = /^[#_$]*((instance|session|client|process)_?)?(id|uid|uuid|guid)$/i;
const STARTED_AT = Date.now() - process.uptime() * 1000;

export const isPackageName = (name: string): boolean => name.startsWith('package:');

/** The top level of a CommonJS module is the scope of a function without a name. */
export function isFactoryScope({ description, object }: Scope, isOutermost: boolean): boolean {
  return (
    !(isOutermost && /^(Module|Script|Closure)$/.test(description)) &&
    Object.keys(object).length <= FACTORY_NAMES
  );
}

/** A cell of fields that an object does not show. Unless `isFixed`, it takes the inspector to look at it again. */
export interface HiddenFields {
  cell: Cell;
  isFixed: boolean;
}

/** What the walk of a value has to know of code and objects that are not the user's. */
export class ForeignCode {
  private readonly findings: Findings;
  private userText?: string[];

  constructor(findings: Findings) {
    this.findings = findings;
  }

  /** A workspace package counts as the user's, also where it is reached through a link in `node_modules`. */
  originOf(fn: AnyFunction): Origin {
    const origin = this.findings.originOf(fn);
    return origin === 'package' && !this.findings.packageOf(fn) ? 'user' : origin;
  }

  private isInUserText(text: string): boolean {
    this.userText ??= this.findings.reader.scripts?.users().map(({ source }) => source) ?? [];
    return this.userText.some((source) => source.includes(text));
  }

  /** For a function inside a package's object. Most are ruled out by their text, without the inspector. */
  isUsers(fn: AnyFunction): boolean {
    return wrappers.has(fn) || (this.isInUserText(sourceOf(fn)) && this.originOf(fn) === 'user');
  }

  /** For a function that is not the user's: whether it is Node's, and else whether a factory made it. */
  kindOf(fn: AnyFunction): ForeignKind {
    const source = sourceOf(fn);
    if (isNativeSource(source)) return fn.name.startsWith('bound ') ? 'made' : 'node';
    const find = (): ForeignKind =>
      this.findings.originOf(fn) === 'node'
        ? 'node'
        : this.factoryVariablesOf(fn).length > 0
          ? 'made'
          : 'static';
    // A short text may well stand in several places.
    return source.length < 80 ? find() : this.findings.reader.foreignKindOf(source, find);
  }

  originOfClass(maker: AnyFunction, isInsideForeign: boolean): Origin {
    if (!isInsideForeign || this.isUsers(maker)) return this.originOf(maker);
    return this.kindOf(maker) === 'node' ? 'node' : 'package';
  }

  /** The variables that a function names and that belong to one call of a factory. A package's top level is never read. */
  factoryVariablesOf(fn: AnyFunction): Variable[] {
    const { scopes } = this.findings.internalsOf(fn);
    if (scopes.length === 0) return [];
    return [...namesIn(sourceOf(fn))].flatMap((name) => {
      const variable = this.findings.variableOf(fn, name);
      if (!variable) return [];
      // What looks like the top level may be a nameless factory, and two wrapped functions must never look alike.
      const isWrapped =
        variable.scope.description === 'Closure' &&
        typeof variable.value === 'function' &&
        this.isUsers(variable.value as AnyFunction);
      return isFactoryScope(variable.scope, variable.depth === 0) || isWrapped ? [variable] : [];
    });
  }

  isConstant(fn: AnyFunction, variable: Variable): boolean {
    return isConstant(this.findings, fn, variable);
  }

  /** Whether a function is a logger, or a method or the class of one. */
  isLogger(fn: unknown): boolean {
    return (
      typeof fn === 'function' && LOGGING_PACKAGES.has(this.findings.packageOf(fn as AnyFunction)?.name ?? '')
    );
  }

  /** Whether an object says nothing about any result. */
  neverCounts(value: object): boolean {
    if (internalParts.has(value) || value === process || value === globalThis || value === console)
      return true;
    if (Array.isArray(value) || ArrayBuffer.isView(value)) return false;
    if (/^Abort(Signal|Controller)$/.test(String(findProperty(value, Symbol.toStringTag)?.descriptor.value)))
      return true;
    if (isLoader(value, '') || isBuiltIn(value)) return true;
    if (isNamespace(value)) return isBuiltIn((attempt(() => (value as Fields).default) as object) ?? value);
    const memberOf = (name: string): unknown => findProperty(value, name)?.descriptor.value;
    if (memberOf('_isStdio') === true) return true;
    return ['warn', 'succeed', 'increment', 'tick'].some((name) => this.isLogger(memberOf(name)));
  }

  /** A value inside a package's object, without what only describes this run: its time, its process, its place. */
  settle(value: unknown, key: unknown): unknown {
    const name = typeof key === 'string' ? key : '';
    if (typeof value !== 'number' && typeof value !== 'string') return value;
    if (ID_NAMES.test(name) && String(value).length >= 8 && !this.isGiven(String(value))) return GENERATED;
    if (typeof value === 'number') {
      if (value === process.pid && /pid/i.test(name)) return 'this process';
      return value >= STARTED_AT - 1000 && value <= Date.now() + 1000 ? 'now' : value;
    }
    if (value.length > 2000) return value;
    if (GENERATED_NAMES.test(value)) return value.replace(GENERATED_NAMES, '');
    if (/host/i.test(name) && value === (load('node:os') as typeof import('node:os')).hostname())
      return 'this machine';
    const folder = dirname(this.findings.reader.scriptPath ?? '');
    const placed = folder.length > 1 ? value.replaceAll(folder, '.') : value;
    return placed.replaceAll(process.execPath, 'node').replaceAll(process.versions.node, '');
  }

  /** Whether the program could have passed this text in. */
  private isGiven(text: string): boolean {
    return (
      this.isInUserText(text) ||
      [...process.argv, ...Object.values(process.env)].some((word) => word?.includes(text))
    );
  }

  /** An instance's `#private` fields, and what its classes keep for it in WeakMaps. */
  hiddenFieldsOf(value: object, maker: AnyFunction, origin: Origin, isOutermost: boolean): HiddenFields[] {
    const { findings } = this;
    const state = privateStateOf(maker);
    const hidden: HiddenFields[] = [];
    const chain: AnyFunction[] = [];
    for (
      let link: unknown = maker;
      typeof link === 'function' && link !== Function.prototype;
      link = prototypeOf(link)
    )
      chain.push(link as AnyFunction);
    const { inspector } = findings.reader;
    if (inspector && chain.some((link) => /\.#/.test(sourceOf(link)))) {
      const read = (): Contents =>
        inspector
          .privateMembersOf(value)
          .flatMap(({ name, value: field }) =>
            typeof field === 'function' && chain.some((link) => sourceOf(link).includes(sourceOf(field)))
              ? []
              : [name, field],
          );
      const cell = cellOf(value, '#', () => new Cell('keyed', read));
      const text = chain.map(sourceOf).join();
      const mayChange = (name: unknown, field: unknown): boolean =>
        field === undefined ||
        text.split(new RegExp(`${String(name).replaceAll('$', '\\$')}\\s*(?:[-+*/|&?]*=(?!=)|\\+\\+|--)`))
          .length > 2;
      hidden.push({
        cell,
        isFixed:
          origin === 'package' && ![...pairsOf(cell.latest)].some(([name, field]) => mayChange(name, field)),
      });
    }
    if (origin === 'user' && state !== 'compiled') return hidden;
    if (state !== 'compiled' && !isOutermost && Reflect.ownKeys(value).length > 0) return hidden;
    const maps = new Set(
      chain
        .filter((link) => findings.originOf(link) !== 'node')
        .flatMap((link) => findings.internalsOf(link).scopes)
        .flatMap((scope) => Object.keys(scope.object).map((name) => valueIn(scope, name)))
        .filter((item): item is WeakMap<object, unknown> => types.isWeakMap(item) && item.has(value)),
    );
    const read = (): Contents => [...maps].flatMap((map, index) => [`#${index}`, map.get(value)]);
    return maps.size === 0
      ? hidden
      : [...hidden, { cell: cellOf(value, WeakMap, () => new Cell('keyed', read)), isFixed: false }];
  }
}

/** The words of some source that are not the names of properties. */
export function namesIn(source: string): Set<string> {
  return wordsOf(source.replace(/(?<!\.)\.[\w$]+/g, ' '));
}
