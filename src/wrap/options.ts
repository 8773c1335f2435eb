import { parseConfirm } from '../call/settings/confirm.js';
import { SHARED_PARSERS } from '../call/settings/options.js';
import type { Settings } from '../call/settings/settings.js';
import { invalidOption } from '../options/invalid.js';
import { expecting, parseBoolean, parseFunction, type Parsers } from '../options/parse.js';
import { isMinified } from '../platform/runtime.js';
import { type Fields, isObject, tagOf } from '../objects/shapes.js';
import { FileRef } from '../values/file.js';
import type { Serializer } from '../values/serializers.js';

function parseClasses(value: unknown, option: string): unknown[] {
  const isClass = (item: unknown): boolean =>
    typeof item === 'function' && isObject(item.prototype) && item.name !== '';
  if (!Array.isArray(value) || !value.every(isClass))
    throw invalidOption(option, value, 'Give an array of named classes, such as [Point].');
  const classes = [...new Set(value as { name: string }[])];
  if (new Set(classes.map(({ name }) => name)).size < classes.length)
    throw invalidOption(option, value, 'Two of the classes have one name. Rename one.');
  return classes;
}

function parseSerializers(value: unknown, option: string): Serializer[] {
  const methodsOf = (item: object): unknown[] =>
    ['is', 'encode', 'decode'].map((name) => (item as Fields)[name]);
  const isSerializer = (item: unknown): item is Serializer =>
    isObject(item) &&
    typeof (item as Fields).name === 'string' &&
    methodsOf(item).every((fn) => typeof fn === 'function');
  if (!Array.isArray(value) || !value.every(isSerializer))
    throw invalidOption(
      option,
      value,
      'Give an array of { name, is, encode, decode }: a text and three functions.',
    );
  if (new Set(value.map(({ name }) => name)).size < value.length)
    throw invalidOption(option, value, 'Two of the serializers have one name. Rename one.');
  if (value.flatMap(methodsOf).some((fn) => tagOf(fn as object) === 'AsyncFunction'))
    throw invalidOption(option, value, "A serializer's functions cannot be async.");
  return [...value];
}

export const FUNCTION_PARSERS: Parsers = {
  ...SHARED_PARSERS,
  key: parseFunction,
  deps: expecting(Array.isArray, "Give an array, such as [file('data.csv'), region]."),
  ignore: expecting(
    (value) =>
      Array.isArray(value) && value.every((name) => typeof name === 'string' || name instanceof FileRef),
    "Give an array of names or files, such as ['token', file('run.log')].",
  ),
  classes: parseClasses,
  serializers: parseSerializers,
  trackFiles: parseBoolean,
  sync: parseBoolean,
  confirm: parseConfirm,
};

/** In a minified bundle, so short a name may stand for any variable. */
const mayBeMinified = (name: string): boolean => /^[\w$]{1,2}(\.|$)/.test(name) && isMinified();

/** Adds what follows from the options that were given. */
export function withDerived<T extends Partial<Settings>>(settings: T, given: Partial<Settings>): T {
  const names = (given.ignore ?? []) as readonly (string | FileRef)[];
  const ignored = given.ignore && {
    ignore: names.filter((name) => typeof name === 'string').filter((name) => !mayBeMinified(name)),
    ignoredFiles: names.flatMap((name) => (name instanceof FileRef ? name.absolutePath : [])),
  };
  return { ...settings, ...ignored, ...(given.ttl !== undefined && { hasTtl: true }) };
}
