import { types } from 'node:util';
import { type AnyFunction, isObject } from '../../objects/shapes.js';
import type { Variable } from '../../identity/runtime/inspector-cache.js';
import type { Origin } from '../../identity/runtime/origin.js';
import type { Place, Slot } from '../../identity/runtime/paths.js';
import type { Analysis } from '../../identity/syntax/analyze.js';
import type { Reference } from '../../identity/syntax/references.js';
import type { Trace } from '../../identity/graph/trace.js';

/** `sort` and `reverse` are missing on purpose: sorted data still decides the result. */
const MUTATORS = new Set([
  'push',
  'pop',
  'shift',
  'unshift',
  'splice',
  'fill',
  'copyWithin',
  'set',
  'add',
  'delete',
  'clear',
]);

/** Only on built-in collections: elsewhere, as on a date or a URL's parameters, the object still decides the result. */
export function isMutatingCall(holder: unknown, method: string): holder is object {
  const kinds = [
    Array.isArray,
    types.isMap,
    types.isSet,
    types.isWeakMap,
    types.isWeakSet,
    types.isTypedArray,
  ];
  return MUTATORS.has(method) && kinds.some((is) => is(holder));
}

/** That release took all code below `node_modules` for a package's, also a linked workspace. */
export function originOf({ program }: Trace, fn: AnyFunction): Origin {
  const origin = program.exactOriginOf(fn);
  return origin === 'linked' ? 'package' : origin;
}

/** The inspector gives a scope no identity. Its place, its names and a primitive's value stand in for one. */
export function variableOf({ program }: Trace, fn: object, key: string): (Variable & Place) | undefined {
  const variable = program.variableOf(fn, key);
  if (!variable) return undefined;
  const { depth, scope, value } = variable;
  const inner = [depth > 0 && Object.keys(scope.object), depth > 0 && !isObject(value) && String(value)];
  const owner = [program.internalsOf(fn).location?.scriptId, depth, scope.description, ...inner].join();
  return { ...variable, slots: [{ owner, key }] };
}

/** What the traced code itself changes. In format 1, that did not count at all. */
export class State {
  /** Grows with each new fact. */
  size = 0;
  /** The names of the methods that the code calls. A name such as `set` says nothing about the user's own methods. */
  readonly called = new Set<string>();
  private readonly written = new Map<object | string, Set<string>>();
  private readonly mutated = new Set<object>();

  call(method: string): void {
    if (MUTATORS.has(method) || this.called.has(method)) return;
    this.called.add(method);
    this.size++;
  }

  write({ owner, key }: Slot): void {
    const keys = this.written.get(owner) ?? new Set();
    if (!keys.has(key)) this.size++;
    this.written.set(owner, keys.add(key));
  }

  mutate(value: object): void {
    if (!this.mutated.has(value)) this.size++;
    this.mutated.add(value);
  }

  writtenKeys(value: object): ReadonlySet<string> | undefined {
    return this.written.get(value);
  }

  isMutated(value: unknown): boolean {
    return isObject(value) && this.mutated.has(value);
  }

  covers(slots: Slot[]): boolean {
    return slots.some(({ owner, key }) => this.written.get(owner)?.has(key) || this.isMutated(owner));
  }
}

/** Format 1 told references apart by these three fields alone. */
export function distinctReferences({ references }: Analysis): Reference[] {
  return [
    ...new Map(references.map((item) => [JSON.stringify([item.path, item.use, item.member]), item])).values(),
  ];
}
