// The types of the language itself, whose content the engine keeps outside their properties.
import { types } from 'node:util';
import { prototypeOf } from '../objects/shapes.js';
import { valueType } from './types.js';

const ERROR_CLASSES = new Set(
  ['', 'Eval', 'Range', 'Reference', 'Syntax', 'Type', 'URI', 'Aggregate'].map((name) => `${name}Error`),
);

/** Only names from a fixed list are looked up: an entry is data, and never picks code to run. */
export function globalClass<T>(name: string, allowed: Set<string>): new (argument: unknown) => T {
  if (!allowed.has(name)) throw new TypeError(`Unknown type ${name}`);
  return Reflect.get(globalThis, name) as new (argument: unknown) => T;
}

export function isTemporal(value: object): boolean {
  const tag: unknown = Object.getOwnPropertyDescriptor(prototypeOf(value) ?? {}, Symbol.toStringTag)?.value;
  return typeof tag === 'string' && tag.startsWith('Temporal.');
}

export const date = valueType<Date, [time: number | null]>({
  name: 'Date',
  is: types.isDate,
  key: (value) => ['Date', String(value.getTime())],
  storage: {
    tag: 'date',
    pack: (value) => [Number.isNaN(value.getTime()) ? null : value.getTime()],
    unpack: ([time]) => new Date(time ?? NaN),
  },
  numeric: {
    prototype: Date.prototype,
    hashTag: 7,
    columnTag: 'dates',
    toNumber: (value) => value.getTime(),
    fromNumber: (time) => new Date(time),
  },
  copy: (value) => new Date(value),
  preview: (value) => value.toJSON()?.replace('T00:00:00.000Z', '') ?? 'Invalid Date',
  json: (value) => value.toJSON(),
});

export const regExp = valueType<RegExp, [source: string, flags: string, lastIndex: number]>({
  name: 'RegExp',
  is: types.isRegExp,
  key: (value) => ['RegExp', value.source, value.flags],
  storage: {
    tag: 'regexp',
    pack: (value) => [value.source, value.flags, value.lastIndex],
    unpack: ([source, flags, lastIndex]) => Object.assign(new RegExp(source, flags), { lastIndex }),
    extraKeys: (value) => Object.keys(value),
  },
  preview: (value, previewer) => previewer.text(value.toString()),
  json: (value) => value.toString(),
});

// Through the prototypes, since a subclass may show something other than what it holds.
const keysOf = (value: Map<unknown, unknown>): unknown[] => [...Map.prototype.keys.call(value)] as unknown[];
const valuesOf = (value: Map<unknown, unknown>): unknown[] =>
  [...Map.prototype.values.call(value)] as unknown[];
const membersOf = (value: Set<unknown>): unknown[] => [...Set.prototype.values.call(value)] as unknown[];

export const map = valueType<Map<unknown, unknown>, [keys: unknown, values: unknown]>({
  name: 'Map',
  is: types.isMap,
  key: (value, writer) => [
    'Map',
    writer.inner(keysOf(value), 'keys()'),
    writer.inner(valuesOf(value), 'values()'),
  ],
  storage: {
    tag: 'map',
    pack: (value, writer) => [writer.list(keysOf(value)), writer.list(valuesOf(value))],
    unpack: () => new Map(),
    fill(value, fields, reader) {
      const [keys, values] = fields.map((field) => reader.value(field) as unknown[]);
      keys!.forEach((key, index) => value.set(key, values![index]));
    },
  },
  copy: (value, copyOf) => new Map([...value].map(([key, member]) => [key, copyOf(member)])),
  size: (value) => value.size,
  preview: (value, previewer) => previewer.pairs(value),
  json: (value, inner) =>
    [...value.keys()].every((key) => typeof key === 'string')
      ? Object.fromEntries([...value].map(([key, member]) => [key as string, inner(member)] as const))
      : Array.from(value, inner),
});

export const set = valueType<Set<unknown>, [members: unknown]>({
  name: 'Set',
  is: types.isSet,
  key: (value, writer) => ['Set', writer.inner(membersOf(value), 'values()')],
  storage: {
    tag: 'set',
    pack: (value, writer) => [writer.list(membersOf(value))],
    unpack: () => new Set(),
    fill(value, [members], reader) {
      for (const member of reader.value(members) as unknown[]) value.add(member);
    },
  },
  copy: (value, copyOf) => new Set([...value].map(copyOf)),
  size: (value) => value.size,
  preview: (value, previewer) => previewer.items(value),
  json: (value, inner) => Array.from(value, inner),
});

export const boxed = valueType<{ valueOf(): unknown }, [primitive: unknown]>({
  name: 'Object',
  is: types.isBoxedPrimitive,
  isIndexed: types.isStringObject,
  key: (value, writer) => ['boxed', writer.inner(value.valueOf(), 'valueOf()')],
  storage: {
    tag: 'boxed',
    pack: (value, writer) => [writer.value(value.valueOf())],
    unpack: ([primitive], reader) => Object(reader.value(primitive)) as object,
    extraKeys: (value) =>
      types.isStringObject(value)
        ? Object.keys(value).slice(value.length)
        : Object.getOwnPropertyNames(value),
  },
  json: (value, inner) => inner(value.valueOf()),
});

export const error = valueType<Error, [className: string]>({
  name: 'Error',
  is: types.isNativeError,
  key: (value) => ['Error', value.name],
  storage: {
    tag: 'error',
    pack: (_value, _writer, nativeClass = '') => [ERROR_CLASSES.has(nativeClass) ? nativeClass : 'Error'],
    unpack([className]) {
      const value = new (globalClass<Error>(className, ERROR_CLASSES))(
        className === 'AggregateError' ? [] : undefined,
      );
      delete value.stack;
      return value;
    },
    isStandard: (_value, nativeClass = '') => ERROR_CLASSES.has(nativeClass),
  },
  json: (value, inner) => inner({ ...value, name: value.name, message: value.message }),
});
