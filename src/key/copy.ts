import { types } from 'node:util';
import { extraKeys, type Fields, prototypeOf } from '../objects/shapes.js';
import { FileRef } from '../values/file.js';
import { libraryTypeOf, typeOf } from '../values/table.js';

const SNAPSHOT_BUDGET = 500;
const DEEPEST = 8;

/** Maps the members of an array, a plain object or a collection. Gives the same container when `map` changes none, unless `always`. */
function mapContainer(value: object, map: (inner: unknown) => unknown, always: boolean): unknown {
  if (types.isProxy(value) && libraryTypeOf(value, 'key')) return value;
  let changed = always;
  const watch = (inner: unknown): unknown => {
    const mapped = map(inner);
    changed ||= !Object.is(mapped, inner);
    return mapped;
  };
  let copy: unknown = value;
  const prototype = prototypeOf(value);
  if (prototype === Array.prototype) {
    copy = (value as unknown[]).map(watch);
    for (const key of extraKeys(value as unknown[])) (copy as Fields)[key] = (value as Fields)[key];
  } else if (prototype === Object.prototype) {
    copy = { ...value };
    for (const key of Object.keys(value)) (copy as Fields)[key] = watch((copy as Fields)[key]);
  } else {
    const type = typeOf(value, 'copy');
    if (type?.size) copy = type.copy(value, watch);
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
    const type = Array.isArray(value) ? undefined : typeOf(value, 'copy');
    if (type && !type.size) return type.copy(value, (member) => member);
    budget -= Array.isArray(value) ? value.length : (type?.size?.(value) ?? 1);
    return budget < 0 ? value : mapContainer(value, (inner) => copy(inner, depth + 1), true);
  };
  return args.map((value) => copy(value, 0));
}
