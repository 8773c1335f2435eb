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

/** Whether the text of an arrow function stands in the class of `holder`, as that of a field or in its constructor does. */
export function isMadeBy(holder: unknown, arrow: AnyFunction): boolean {
  if (!isObject(holder) || isPlainPrototype(prototypeOf(holder))) return false;
  for (
    let maker: object | null | undefined = typeof holder === 'function' ? holder : classOf(holder);
    typeof maker === 'function';
    maker = prototypeOf(maker)
  ) {
    if (sourceOf(maker).includes(sourceOf(arrow))) return true;
  }
  return false;
}

/** The one object in an arrow function's scopes that has made it and holds it. */
export function ownerInScopes(program: InspectorCache, arrow: AnyFunction): unknown {
  const isOwner = (name: string, value: unknown): boolean => {
    if (!isObject(value) || types.isProxy(value) || !isMadeBy(value, arrow)) return false;
    const [key] =
      Object.entries(Object.getOwnPropertyDescriptors(value)).find(([, field]) => field.value === arrow) ??
      [];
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
