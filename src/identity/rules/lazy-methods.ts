// A method that a package binds to its object when it is first used does not count: the inherited one does.
import { type AnyFunction, findProperty, prototypeOf } from '../../objects/shapes.js';
import type { InspectorCache } from '../runtime/inspector-cache.js';
import { type Rule, SKIPPED } from './rule.js';

/** The inherited getter that has put `value` on the object, if so. */
export function lazyGetterOf(
  program: InspectorCache,
  holder: unknown,
  key: unknown,
  value: unknown,
): unknown {
  if (typeof value !== 'function' || typeof key !== 'string' || typeof holder !== 'object' || !holder)
    return undefined;
  const { get } = (findProperty(prototypeOf(holder), key)?.descriptor ?? {}) as { get?: AnyFunction };
  return get && !program.isUsers(value as AnyFunction) && !program.isUsers(get) ? get : undefined;
}

export const lazyMethods: Rule = {
  name: 'lazy-methods',
  since: 3,
  replacesField(value, { isInPackage, holder, key, keysAbove, program }) {
    // A Proxy that makes its methods on demand, as Octokit's does, keeps them in such a field.
    const isMadeOnDemand = key === 'cache' && keysAbove()[0] === 'proxy';
    return isInPackage && (isMadeOnDemand || lazyGetterOf(program, holder, key, value)) ? SKIPPED : value;
  },
};
