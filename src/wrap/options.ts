import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isWithin } from '../call/dependencies/tracked-paths.js';
import { parseConfirm } from '../call/settings/confirm.js';
import { SHARED_PARSERS } from '../call/settings/options.js';
import type { Settings } from '../call/settings/settings.js';
import { invalidOption } from '../options/invalid.js';
import { expecting, parseBoolean, parseCount, parseFunction, type Parsers } from '../options/parse.js';
import { parseDuration } from '../options/units.js';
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

/** The absolute paths of `outputs`, without those that lie in another. A function may give none. */
export function parsePaths(value: unknown): string[] {
  const paths = [value ?? []].flat().map((path: unknown) => {
    if (path instanceof FileRef) return path.absolutePath;
    if (path instanceof URL && path.protocol === 'file:') return resolve(fileURLToPath(path));
    if (typeof path === 'string' && path.trim() !== '' && !/[*\0]/.test(path)) return resolve(path);
    throw invalidOption(
      'outputs',
      path,
      "Give the path of a file or a folder, with no *, such as 'chart.svg'; an array of those; or a function that returns either at once.",
    );
  });
  return [...new Set(paths)].filter(
    (path) => !paths.some((other) => other !== path && isWithin(path, other)),
  );
}

function parseOutputs(value: unknown): unknown {
  if (typeof value === 'function' && tagOf(value) !== 'AsyncFunction') return value;
  parsePaths(value);
  // A relative path starts at the working folder of the call, as the function's own does.
  const given = [value].flat();
  return () => given;
}

export const FUNCTION_PARSERS: Parsers = {
  ...SHARED_PARSERS,
  ttl: (value, option) => {
    if (typeof value !== 'function') return parseDuration(value, option);
    if (tagOf(value) !== 'AsyncFunction') return 'headers';
    throw invalidOption(option, value, 'It cannot be async. Let it return a duration at once.');
  },
  batch: parseCount,
  update: parseFunction,
  outputs: parseOutputs,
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
export function withDerived<T extends Partial<Settings>>(settings: T, options: unknown): T {
  const given = (options ?? {}) as Fields;
  const names = (given.ignore ?? []) as readonly (string | FileRef)[];
  const ignored = given.ignore !== undefined && {
    ignore: names.filter((name) => typeof name === 'string').filter((name) => !mayBeMinified(name)),
    ignoredFiles: names.flatMap((name) => (name instanceof FileRef ? name.absolutePath : [])),
  };
  const ttlFor = typeof given.ttl === 'function' ? given.ttl : undefined;
  return { ...settings, ...ignored, ...(given.ttl !== undefined && { hasTtl: true, ttlFor }) };
}
