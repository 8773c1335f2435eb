import type { Class, Program, ProgramRef } from '../codec/format.js';
import type { Identity } from '../identity/identity.js';
import { classFinder } from '../identity/load.js';
import { getOrCreate } from '../objects/bounded-map.js';
import { type AnyFunction, sourceOf } from '../objects/shapes.js';

/** What the calls with one identity have found. */
interface Known {
  references: WeakMap<object, ProgramRef>;
  /** By the text of a reference. */
  functions: Map<string, AnyFunction>;
  /** The sources of what was looked for in vain, since a closure or an inner class is new in each call. */
  unreachable: Set<string>;
}

const knownByIdentity = new WeakMap<Identity, Known>();

/** What a call can reach. A route starts at one of these. */
interface Roots {
  classes: Record<string, Class>;
  function?: AnyFunction;
  update?: AnyFunction;
  this?: unknown;
  arguments?: unknown[];
  Temporal?: unknown;
}

export class MissingClass extends Error {}

/** Whether a route leads to the same place in every call with one identity. */
const isStable = ([, [root]]: ProgramRef): boolean => root !== '.arguments' && root !== '.this';

/** The running program, as far as one call reaches it. */
export class ReachedProgram implements Program {
  private readonly roots: Roots;
  private readonly known: Known;

  constructor(identity: Identity, roots: Roots) {
    this.roots = roots;
    this.known = getOrCreate(knownByIdentity, identity, () => ({
      references: new WeakMap(),
      functions: new Map(),
      unreachable: new Set(),
    }));
  }

  private find(
    target: object,
    name: string,
    text: string,
    isTarget: (fn: AnyFunction) => boolean,
  ): ProgramRef | undefined {
    const { references, unreachable } = this.known;
    if (references.has(target) || unreachable.has(text)) return references.get(target);
    for (const [fn, route] of classFinder().functionsFrom(this.roots, name)) {
      if (!isTarget(fn)) continue;
      const reference: ProgramRef = [nameOf(fn), route()];
      if (isStable(reference)) references.set(target, reference);
      return reference;
    }
    unreachable.add(text);
    return undefined;
  }

  referenceToClass(prototype: object, name: string): ProgramRef | undefined {
    const maker: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
    const text = typeof maker === 'function' ? sourceOf(maker) : Object.getOwnPropertyNames(prototype).join();
    return this.find(
      prototype,
      name,
      text,
      (fn) => Object.getOwnPropertyDescriptor(fn, 'prototype')?.value === prototype,
    );
  }

  referenceTo(target: AnyFunction): ProgramRef | undefined {
    return this.find(target, nameOf(target), sourceOf(target), (fn) => fn === target);
  }

  resolve(reference: ProgramRef): AnyFunction {
    const [name, route] = reference;
    const text = JSON.stringify(reference);
    const found = this.known.functions.get(text) ?? classFinder().follow(this.roots, route);
    const fn =
      typeof found === 'function' && nameOf(found) === name ? (found as AnyFunction) : this.onlyNamed(name);
    if (isStable(reference)) this.known.functions.set(text, fn);
    return fn;
  }

  /** A route ends when a variable on it is renamed, which is no reason to miss. */
  private onlyNamed(name: string): AnyFunction {
    const named = [...classFinder().functionsFrom(this.roots, name)].filter(([fn]) => nameOf(fn) === name);
    if (named.length === 1 && name.length > 2) return named[0]![0];
    throw new MissingClass(name);
  }

  constantsOf(maker: AnyFunction): Map<object, string[]> {
    return classFinder().constantsOf(maker);
  }

  follow(from: AnyFunction, route: string[]): unknown {
    return classFinder().follow(from, route);
  }

  hasHiddenState(value: object): boolean {
    return classFinder().hasHiddenState(value);
  }
}

/** A class may have a static member called `name`. */
function nameOf(fn: object): string {
  const name: unknown = Object.getOwnPropertyDescriptor(fn, 'name')?.value;
  return typeof name === 'string' ? name : '';
}
