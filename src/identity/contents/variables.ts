import { isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { type AnyFunction, isObject } from '../../objects/shapes.js';
import { WatchedValue, watchedAt, type Contents } from './watched-value.js';
import type { InspectorCache, Variable } from '../runtime/inspector-cache.js';
import { type Inspector, type Scope, valueIn } from '../runtime/inspector.js';
import { resolvePackage } from '../runtime/packages.js';
import type { Script, Scripts } from '../runtime/scripts.js';
import type { Import } from '../syntax/imports.js';

/** How many scopes of one shape are remembered, to find the one that a further function shares. */
const MOST_ALIKE = 8;
/** Once re-reading scopes has taken this long, it pays to find out from the source which variables can change. */
const REREAD_BUDGET_MS = 3;

const isTopLevel = ({ description }: Scope): boolean => /^(Module|Script)$/.test(description);

function haveSameValues(a: Scope, b: Scope): boolean {
  return Object.keys(a.object).every((name) => Object.is(valueIn(a, name), valueIn(b, name)));
}

/** One scope at run time. The inspector gives only copies of it, through any function that was made in it. */
class LiveScope {
  /** The functions that are known to share it, by their place in the script. */
  readonly members = new Map<string, object>();
  /** Set when its members turn out to have a scope each after all. */
  isSplit = false;
  /** Without an object among its values, two calls of a factory may only happen to look alike. */
  private readonly isInDoubt: boolean;
  private readonly inspector: Inspector;
  private readonly fn: object;
  private readonly depth: number;
  private copy: Scope;
  private copiedAt = -1;

  constructor(inspector: Inspector, fn: object, { scope, depth }: Variable) {
    this.inspector = inspector;
    this.fn = fn;
    this.depth = depth;
    this.copy = scope;
    this.isInDoubt =
      !isTopLevel(scope) && !Object.keys(scope.object).some((name) => isObject(valueIn(scope, name)));
  }

  read(): Scope {
    if (this.copiedAt !== snapshot || snapshot === NO_SNAPSHOT) {
      const start = process.hrtime.bigint();
      const copyOf = (fn: object): Scope => this.inspector.internalsOf(fn).scopes.at(-1 - this.depth)!;
      this.copy = copyOf(this.fn);
      for (const fn of this.isInDoubt ? this.members.values() : [])
        this.isSplit ||= fn !== this.fn && !haveSameValues(copyOf(fn), this.copy);
      this.copiedAt = snapshot;
      rereadMs += Number(process.hrtime.bigint() - start) / 1e6;
    }
    return this.copy;
  }
}

const NO_SNAPSHOT = -1;
let snapshot = NO_SNAPSHOT;
let snapshots = 0;
let rereadMs = 0;

/** While `work` runs, none of the program's code does, so each scope is copied only once. */
export function withScopeSnapshot<T>(work: () => T): T {
  const outer = snapshot;
  if (outer === NO_SNAPSHOT) snapshot = snapshots++;
  try {
    return work();
  } finally {
    snapshot = outer;
  }
}

export const isRereadingCostly = (): boolean => rereadMs > REREAD_BUDGET_MS;

const alike = new Map<string, LiveScope[]>();
const scopesOf = new WeakMap<object, LiveScope[]>();

/**
 * Two functions share a scope if they see the same names with the same values. But two made from one piece of text
 * come from two calls of a factory, and so have a scope each. A script has only one outermost scope, unless that is
 * a factory's too.
 */
function liveScopeOf(program: InspectorCache, fn: object, variable: Variable): LiveScope {
  const known = scopesOf.get(fn) ?? [];
  const { scope, depth } = variable;
  if (known[depth] && !known[depth].isSplit) return known[depth];
  const { scriptId, lineNumber, columnNumber } = program.internalsOf(fn).location!;
  const names = Object.keys(scope.object);
  const [shape, place] = [
    [scriptId, depth, scope.description, names].join(),
    `${lineNumber}:${columnNumber}`,
  ];
  const candidates = alike.get(shape) ?? [];
  const isShared = (other: LiveScope): boolean =>
    isTopLevel(scope) || (!other.members.has(place) && haveSameValues(other.read(), scope) && !other.isSplit);
  let live = known[depth] ? undefined : candidates.find(isShared);
  if (!live)
    alike.set(shape, [
      (live = new LiveScope(program.reader.inspector!, fn, variable)),
      ...candidates.slice(0, MOST_ALIKE - 1),
    ]);
  live.members.set(place, fn);
  known[depth] = live;
  scopesOf.set(fn, known);
  return live;
}

export function watchedVariable(program: InspectorCache, fn: object, variable: Variable): WatchedValue {
  const live = liveScopeOf(program, fn, variable);
  const { label: name, value } = variable;
  const read = (): Contents => {
    const now = valueIn(live.read(), name);
    // Ends every identity that relies on the scope being shared.
    if (live.isSplit) watched.reset([now]);
    return [now];
  };
  const watched: WatchedValue = watchedAt(live, name, () => new WatchedValue('value', read, [value]), [
    value,
  ]);
  return watched;
}

function mayBeReassigned(scripts: Scripts, script: Script, name: string, offset: number, depth = 0): boolean {
  const declaration = script.ask('declarationOf', name, offset);
  if (!declaration) return true;
  // An import follows the variable that it stands for. A package is taken to leave its exports alone.
  const { imported, isReassigned } = declaration;
  return isReassigned || (imported?.path.length === 1 && mayExportChange(scripts, script, imported, depth));
}

function mayExportChange(
  scripts: Scripts,
  importer: Script,
  { specifier, path }: Import,
  depth: number,
): boolean {
  const isPackages = scripts.isInPackage(importer) || resolvePackage(specifier, dirname(importer.path));
  if (isPackages || isBuiltin(specifier) || specifier === 'fetchkeep') return false;
  const exporter = scripts.importedBy(importer, specifier);
  const found = exporter?.ask('exportOf', path[0]!);
  if (!exporter || !found || depth > 8) return path[0] !== 'default';
  return 'local' in found
    ? mayBeReassigned(scripts, exporter, found.local, -1, depth + 1)
    : mayExportChange(scripts, exporter, found, depth + 1);
}

/** Whether the source shows that a variable keeps the value that it has now. */
export function isConstant(program: InspectorCache, fn: object, { label, value, scope }: Variable): boolean {
  // This finds a package's script by what an earlier run noted, which spares the debugger.
  program.originOf(fn as AnyFunction);
  // Any later input to a REPL may assign to a variable of the `Script` scope.
  const found = scope.description === 'Script' ? undefined : program.placeInScript(fn);
  if (!found) return false;
  // Unless it is a parameter, its line may not have run yet.
  if (value === undefined && !found.script.ask('declarationOf', label, found.offset)?.isGiven) return false;
  return !mayBeReassigned(program.reader.scripts!, found.script, label, found.offset);
}
