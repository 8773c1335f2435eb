import { extraKeys, type Fields, prototypeOf } from '../shapes.js';
import { FileRef } from '../values/file.js';

const SNAPSHOT_BUDGET = 500;
const DEEPEST = 8;

/** Maps the values of an array, plain object, Map or Set. Gives the same container when `map` changes none, unless `always`. */
function mapContainer(value: object, map: (inner: unknown) => unknown, always: boolean): unknown {
  let changed = always;
  const watch = (inner: unknown): unknown => {
    const mapped = map(inner);
    changed ||= !Object.is(mapped, inner);
    return mapped;
  };
  let copy: unknown = value;
  switch (prototypeOf(value)) {
    case Array.prototype:
      copy = (value as unknown[]).map(watch);
      for (const key of extraKeys(value as unknown[])) (copy as Fields)[key] = (value as Fields)[key];
      break;
    case Object.prototype:
      copy = { ...value };
      for (const key of Object.keys(value)) (copy as Fields)[key] = watch((copy as Fields)[key]);
      break;
    case Map.prototype:
      copy = new Map([...(value as Map<unknown, unknown>)].map(([key, inner]) => [key, watch(inner)]));
      break;
    case Set.prototype:
      copy = new Set([...(value as Set<unknown>)].map(watch));
  }
  return changed ? copy : value;
}

/** The arguments with each `file()` replaced by its path. */
export function withPaths(args: unknown[]): unknown[] {
  const done = new Map<object, unknown>();
  const replace = (value: unknown): unknown => {
    if (typeof value !== 'object' || value === null) return value;
    if (value instanceof FileRef) return String(value);
    if (!done.has(value)) done.set(value, value).set(value, mapContainer(value, replace, false));
    return done.get(value);
  };
  return replace(args) as unknown[];
}

/** A copy of the small, plain parts of the arguments, in case the caller changes them before the function starts. */
export function snapshot(args: unknown[]): unknown[] {
  let budget = SNAPSHOT_BUDGET;
  const copy = (value: unknown, depth: number): unknown => {
    if (typeof value !== 'object' || value === null || depth > DEEPEST) return value;
    const prototype = prototypeOf(value);
    if (prototype === Date.prototype) return new Date(value as Date);
    if (prototype === URL.prototype) return new URL((value as URL).href);
    if (prototype === URLSearchParams.prototype) return new URLSearchParams(value as URLSearchParams);
    budget -= Array.isArray(value)
      ? value.length
      : value instanceof Map || value instanceof Set
        ? value.size
        : 1;
    return budget < 0 ? value : mapContainer(value, (inner) => copy(inner, depth + 1), true);
  };
  return args.map((value) => copy(value, 0));
}
