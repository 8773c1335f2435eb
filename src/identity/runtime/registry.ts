import type { AnyFunction } from '../../objects/shapes.js';

/** What a fetchkeep wrapper counts as, when another function captures it. */
export interface Wrapped {
  fn: AnyFunction;
  name: () => string;
  version?: string;
  deps?: readonly unknown[];
  update?: AnyFunction;
  ignore: readonly string[];
}

export const wrappers = new WeakMap<object, Wrapped>();

/** fetchkeep's own functions and objects, which say nothing about a result. */
export const internalParts = new WeakSet<object>();

export function markInternal<T extends object>(part: T): T {
  internalParts.add(part);
  return part;
}
