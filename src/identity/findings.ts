import { type AnyFunction, isNativeSource, isObject, sourceOf } from '../shapes.js';
import type { CodeReader, Origin } from './code.js';
import { State } from './format-1/state.js';
import { type Inspector, type Internals, type PrivateMember, type Scope, valueIn } from './inspector.js';
import { internalParts, wrappers } from './registry.js';
import type { Place } from './resolve.js';

/** What stays the same from one pass of a trace to the next. */
export class Findings {
  readonly state = new State();
  readonly called = new Set<string>();
  readonly inspector: Inspector;
  readonly reader: CodeReader;
  private readonly internals = new Map<object, Internals>();
  private readonly privates = new Map<object, PrivateMember[]>();

  constructor(inspector: Inspector, reader: CodeReader) {
    this.inspector = inspector;
    this.reader = reader;
  }

  internalsOf(fn: object): Internals {
    if (!this.internals.has(fn)) this.internals.set(fn, this.inspector.internalsOf(fn));
    return this.internals.get(fn)!;
  }

  privateMembersOf(value: object): PrivateMember[] {
    if (!this.privates.has(value)) this.privates.set(value, this.inspector.privateMembersOf(value));
    return this.privates.get(value)!;
  }

  /** A bound function or a Proxy counts as the user's: what it wraps is judged when it is reached. */
  originOf(fn: AnyFunction): Origin {
    if (wrappers.has(fn)) return 'user';
    if (internalParts.has(fn)) return 'node';
    const internals = this.internalsOf(fn);
    if (internals.target) return 'user';
    return isNativeSource(sourceOf(fn)) ? 'node' : this.reader.originOf(fn, internals, this.inspector);
  }

  /** The variable that `name` means inside `fn`. */
  variableOf(fn: object, name: string): (Place & { scope: Scope }) | undefined {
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
    return { label: name, value, slots: [{ owner, key: name }], scope };
  }
}
