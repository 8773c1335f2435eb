// The inspector hides an arrow function's `this`. This file works out which object it is.
import { types } from 'node:util';
import { attempt } from '../../errors/errors.js';
import {
  type AnyFunction,
  classOf,
  isObject,
  isPlainPrototype,
  prototypeOf,
  sourceOf,
} from '../../objects/shapes.js';
import { valueIn } from '../runtime/inspector.js';
import type { InspectorCache } from '../runtime/inspector-cache.js';

/** The class of `holder` in whose text an arrow function stands, as that of a field or in its constructor does. */
function makerOf(holder: unknown, arrow: AnyFunction): AnyFunction | undefined {
  if (!isObject(holder) || isPlainPrototype(prototypeOf(holder))) return undefined;
  for (
    let maker: object | null | undefined = typeof holder === 'function' ? holder : classOf(holder);
    typeof maker === 'function';
    maker = prototypeOf(maker)
  ) {
    if (sourceOf(maker).includes(sourceOf(arrow))) return maker as AnyFunction;
  }
  return undefined;
}

export const isMadeBy = (holder: unknown, arrow: AnyFunction): boolean =>
  makerOf(holder, arrow) !== undefined;

const fieldsOf = (holder: object): [string, unknown][] =>
  Object.entries(Object.getOwnPropertyDescriptors(holder)).map(([key, { value }]) => [key, value]);

const keyOf = (holder: object, arrow: AnyFunction): string | undefined =>
  fieldsOf(holder).find(([, value]) => value === arrow)?.[0];

/** Whether the text lets an instance take the function of another, as `this.f = parent?.f ?? (() => this.k)` does. */
function mayBeBorrowed(
  program: InspectorCache,
  maker: AnyFunction,
  arrow: AnyFunction,
  key: string,
): boolean {
  const text = sourceOf(maker);
  const isPlainlyAssigned = /([^?|&]=|["'],)\s*$/.test(
    text.slice(0, text.indexOf(sourceOf(arrow))).slice(-100),
  );
  const name = key.replace(/[^\w]/g, '.');
  const copying = new RegExp(`\\.${name}\\s*[?|]*=\\s*[\\w$.?]+\\.${name}\\b(?!\\s*[(.])`, 'g');
  // A function that is given an instance's methods, as a library's export often is, is no instance.
  const copies = (source: string): boolean =>
    /assign\((this|new |Object\.create)/.test(source) ||
    [...source.matchAll(copying)].some(({ index }) => {
      const [, target] = /(?:^|[^\w$.])([\w$]+)$/.exec(source.slice(Math.max(0, index - 60), index)) ?? [];
      return !target || !source.includes(`function ${target}(`);
    });
  return (
    !isPlainlyAssigned || (program.reader.scripts?.users().some(({ source }) => copies(source)) ?? false)
  );
}

const holders = new WeakMap<object, object[]>();

/** The other instances that hold the same arrow function. Any of them may be its `this`, so all count. */
export function otherHolders(program: InspectorCache, holder: unknown, arrow: AnyFunction): object[] {
  const maker = typeof holder === 'object' ? makerOf(holder, arrow) : undefined;
  const key = maker && keyOf(holder as object, arrow);
  if (!maker || key === undefined || !isObject(maker.prototype)) return [];
  if (!holders.has(arrow) && mayBeBorrowed(program, maker, arrow, key)) {
    const found = new Map<unknown, object[]>();
    for (const heir of program.reader.inspector?.heirsOf(maker.prototype) ?? [])
      for (const [, value] of fieldsOf(heir))
        if (typeof value === 'function' && !found.get(value)?.push(heir)) found.set(value, [heir]);
    for (const [fn, heirs] of found) holders.set(fn as object, heirs);
  }
  if (!holders.has(arrow)) holders.set(arrow, []);
  // The heap has no order that holds from run to run.
  const textOf = (other: object): string =>
    fieldsOf(other)
      .map(([, value]) => (isObject(value) ? '' : String(value)))
      .join();
  return (holders.get(arrow) ?? [])
    .filter((other) => other !== holder)
    .sort((a, b) => (textOf(a) < textOf(b) ? -1 : 1));
}

/** The one object in an arrow function's scopes that has made it and holds it. */
export function ownerInScopes(program: InspectorCache, arrow: AnyFunction): unknown {
  const isOwner = (name: string, value: unknown): boolean => {
    if (!isObject(value) || types.isProxy(value) || !isMadeBy(value, arrow)) return false;
    const key = keyOf(value, arrow);
    const source =
      key === undefined ? undefined : program.placeInScript(arrow)?.script.source.replace(/\s+/g, '');
    // The script may have given it the function of another instance.
    return (
      source !== undefined &&
      ![`${name}.${key}=`, `${name}[`, `assign(${name},`].some((text) => source.includes(text))
    );
  };
  const owners = new Set<unknown>();
  for (const scope of program.internalsOf(arrow).scopes)
    for (const name of Object.keys(scope.object))
      if (attempt(() => isOwner(name, valueIn(scope, name)))) owners.add(valueIn(scope, name));
  return owners.size === 1 ? [...owners][0] : undefined;
}
