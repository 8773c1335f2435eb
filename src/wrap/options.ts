import { SHARED_PARSERS } from '../call/options.js';
import { invalidOption } from '../options/invalid.js';
import { expecting, parseFunction, type Parsers } from '../options/parse.js';
import { isObject } from '../shapes.js';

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

export const FUNCTION_PARSERS: Parsers = {
  ...SHARED_PARSERS,
  key: parseFunction,
  deps: expecting(Array.isArray, "Give an array, such as [file('data.csv'), region]."),
  ignore: expecting(
    (value) => Array.isArray(value) && value.every((name) => typeof name === 'string'),
    "Give an array of names, such as ['token'].",
  ),
  classes: parseClasses,
};
