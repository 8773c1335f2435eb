import { types } from 'node:util';
import { attempt } from '../errors/errors.js';
import { load } from '../platform/load.js';
import { nativeClassName, prototypeOf, tagOf } from '../objects/shapes.js';
import { arrayBuffer, view } from './binary.js';
import { FETCH_TYPES } from './fetch.js';
import { markedFile } from './file.js';
import { boxed, date, error, isTemporal, map, regExp, set } from './language.js';
import type { ValueType } from './types.js';
import { WEB_TYPES } from './web.js';

/** Every type that fetchkeep knows beyond primitives, arrays and plain objects. The first row that fits applies. */
const VALUE_TYPES: ValueType[] = [
  markedFile,
  ...WEB_TYPES,
  ...FETCH_TYPES,
  date,
  regExp,
  map,
  set,
  view,
  arrayBuffer,
  boxed,
  error,
];

type Ability = 'key' | 'storage' | 'copy' | 'preview' | 'json' | 'frame';
export type TypeWith<A extends Ability> = ValueType & Required<Pick<ValueType, A>>;

/** A subclass may keep state of its own, which a copy or an entry would lose. */
const isOfClass = (value: object, { name }: ValueType): boolean =>
  prototypeOf(value) === (Reflect.get(globalThis, name) as { prototype?: object } | undefined)?.prototype;

/** The row that says how to key, store, copy or show a value. */
export function typeOf<A extends Ability>(value: object, ability: A): TypeWith<A> | undefined {
  if (prototypeOf(value) === Object.prototype && tagOf(value) === undefined) return undefined;
  for (const type of VALUE_TYPES) {
    if (!type[ability] || !type.is(value)) continue;
    const needsOwnClass = ability === 'copy' || (ability === 'storage' && type.isWeb);
    if (!needsOwnClass || isOfClass(value, type)) return type as TypeWith<A>;
  }
  return ability === 'copy' ? undefined : libraryTypeOf(value, ability);
}

let libraryTypes: ValueType[] | undefined;

const loadLibraryTypes = (): ValueType[] =>
  (libraryTypes ??= (load('#libraries') as typeof import('./libraries/table.js')).LIBRARY_TYPES);

/** The rows for types from packages are loaded only when a value could be one. */
export function libraryTypeOf<A extends Ability>(value: object, ability: A): TypeWith<A> | undefined {
  const prototype = prototypeOf(value);
  if (!prototype || typeof value === 'function' || Array.isArray(value)) return undefined;
  const isBuiltIn = nativeClassName(prototype) !== undefined || ArrayBuffer.isView(value);
  if (isBuiltIn && !types.isProxy(value) && !isTemporal(value)) return undefined;
  return loadLibraryTypes().find((type) => type[ability] && attempt(() => type.is(value))) as
    TypeWith<A> | undefined;
}

export function storageTagged(tag: string): ValueType['storage'] {
  const isTagged = ({ storage }: ValueType): boolean => storage?.tag === tag;
  return (VALUE_TYPES.find(isTagged) ?? loadLibraryTypes().find(isTagged))?.storage;
}

const NUMERIC_TYPES = VALUE_TYPES.filter(({ numeric }) => numeric);

/** For a value that is its number and nothing more: no subclass, and no property of its own. */
export function numericOf(value: object, prototype: object | null): ValueType['numeric'] {
  for (const type of NUMERIC_TYPES) {
    if (type.numeric!.prototype === prototype && type.is(value))
      return Object.getOwnPropertyNames(value).length === 0 ? type.numeric : undefined;
  }
  return undefined;
}

export function numericTagged(columnTag: string): ValueType['numeric'] {
  return NUMERIC_TYPES.find(({ numeric }) => numeric!.columnTag === columnTag)?.numeric;
}
