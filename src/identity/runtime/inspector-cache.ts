import { untwin } from '../../disk/unobserved.js';
import { type AnyFunction, isNativeSource, isObject, sourceOf } from '../../objects/shapes.js';
import type { CodeReader, Origin } from './code-reader.js';
import { type Internals, type PrivateMember, type Scope, valueIn } from './inspector.js';
import type { InstalledPackage } from './packages.js';
import { internalParts, wrappers } from './registry.js';
import type { Place } from './paths.js';
import type { Script } from './scripts.js';

/** A variable as a function sees it. */
export interface Variable extends Place {
  scope: Scope;
  /** 0 for the outermost scope, which is most often the module's. */
  depth: number;
}

/** What the engine has said about the functions and objects of one trace. Each is asked about once. */
export class Findings {
  readonly reader: CodeReader;
  private readonly internals: Map<object, Internals>;
  private readonly privates = new Map<object, PrivateMember[]>();

  /** `known` holds what an earlier trace found, and cannot have changed since. */
  constructor(reader: CodeReader, known: Iterable<[object, Internals]> = []) {
    this.reader = reader;
    reader.scripts?.beginTrace();
    this.internals = new Map(known);
  }

  internalsOf(fn: object): Internals {
    if (untwin(fn) !== fn) return { scopes: [] };
    if (!this.internals.has(fn))
      this.internals.set(fn, this.reader.inspector?.internalsOf(fn) ?? { scopes: [] });
    return this.internals.get(fn)!;
  }

  privateMembersOf(value: object): PrivateMember[] {
    if (!this.privates.has(value))
      this.privates.set(value, this.reader.inspector?.privateMembersOf(value) ?? []);
    return this.privates.get(value)!;
  }

  /** By the script's path alone. A bound function or a Proxy counts as the user's: what it wraps is judged when it is reached. */
  originOf(fn: AnyFunction): Origin {
    if (wrappers.has(fn)) return 'user';
    if (internalParts.has(fn)) return 'node';
    const source = sourceOf(fn);
    // The text of a bound function or a Proxy has no name.
    if (isNativeSource(source) && /^function \w/.test(source)) return 'node';
    const internals = this.internalsOf(fn);
    if (internals.target) return 'user';
    return isNativeSource(source) ? 'node' : this.reader.originOf(fn, internals);
  }

  /** Nothing for a function of the user's or of Node's, or of a workspace package that is only linked. */
  packageOf(fn: AnyFunction): InstalledPackage | undefined {
    const { location } = this.internalsOf(fn);
    return location && this.originOf(fn) === 'package'
      ? this.reader.scripts?.packageOf(location.scriptId)
      : undefined;
  }

  /** The script that holds a function, and the function's offset in it. */
  placeInScript(fn: object): { script: Script; offset: number } | undefined {
    const { location } = this.internalsOf(fn);
    const script = location && this.reader.scripts?.holding(fn, location);
    return script && { script, offset: script.offsetOf(location) };
  }

  /** The variable that `name` means inside `fn`. */
  variableOf(fn: object, name: string): Variable | undefined {
    const { scopes, location } = this.internalsOf(fn);
    const index = scopes.findIndex((scope) => Object.hasOwn(scope.object, name));
    const scope = scopes[index];
    if (!scope) return undefined;
    const value = valueIn(scope, name);
    // The inspector gives a scope no identity. Its place, its names and a primitive's value stand in for one.
    const depth = scopes.length - 1 - index;
    const owner = [
      location?.scriptId,
      depth,
      scope.description,
      depth > 0 && Object.keys(scope.object),
      depth > 0 && !isObject(value) && String(value),
    ].join();
    return { label: name, value, slots: [{ owner, key: name }], scope, depth };
  }
}
