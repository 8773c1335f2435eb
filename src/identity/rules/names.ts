// What a helper or a constant is called does not count, since its code or its value does.
import { type AnyFunction, isObject } from '../../objects/shapes.js';
import type { InspectorCache } from '../runtime/inspector-cache.js';
import { isBuiltIn } from '../runtime/origin.js';
import { isNamespace } from '../runtime/paths.js';
import { closureKindOf } from './package-closures.js';
import type { Rule } from './rule.js';

function isMadeInScript(program: InspectorCache, fn: AnyFunction, name: string, value: AnyFunction): boolean {
  const place = closureKindOf(program, value) === 'made' ? program.placeInScript(fn) : undefined;
  const declaration = place?.script.ask('declarationOf', name, place.offset);
  return Boolean(declaration && !declaration.imported);
}

/** A global, a module or a package's function is known by its name alone: `gzipSync` has the text of `deflateSync`. */
export function isKnownByName(program: InspectorCache, fn: AnyFunction, name: string): boolean {
  const variable = program.variableOf(fn, name);
  if (!variable) return name !== fn.name;
  const { value } = variable;
  if (typeof value === 'function') {
    const origin = program.originOf(value as AnyFunction);
    // What a package's factory has made for the user, such as `format('.1f')`, counts by what it was made with.
    return origin === 'package'
      ? !isMadeInScript(program, fn, name, value as AnyFunction)
      : origin === 'node';
  }
  return (
    isObject(value) &&
    !Array.isArray(value) &&
    !ArrayBuffer.isView(value) &&
    (isNamespace(value) || isBuiltIn(value))
  );
}

export const names: Rule = { name: 'names', since: 3 };
