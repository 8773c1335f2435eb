// Of what a package's function closes over, only the variables of a factory's call count, never the package's top level.
import { dirname } from 'node:path';
import { type AnyFunction, isNativeSource, isObject, sourceOf } from '../../objects/shapes.js';
import { wordsOf } from '../../text/text.js';
import type { Scope } from '../runtime/inspector.js';
import type { InspectorCache, Variable } from '../runtime/inspector-cache.js';
import { resolvePackage } from '../runtime/packages.js';
import { isNamespace } from '../runtime/paths.js';

/** A scope with more names than this is the top of a bundled library, not one call of a factory. */
const FACTORY_NAMES = 60;

/** The top level of a CommonJS module is the scope of a function without a name. */
export function isFactoryScope({ description, object }: Scope, isOutermost: boolean): boolean {
  return (
    !(isOutermost && /^(Module|Script|Closure)$/.test(description)) &&
    Object.keys(object).length <= FACTORY_NAMES
  );
}

/** The variables that a function names and that belong to one call of a factory, as `.2f` does in `format('.2f')`. */
export function factoryVariablesOf(program: InspectorCache, fn: AnyFunction): Variable[] {
  if (program.internalsOf(fn).scopes.length === 0) return [];
  const withoutProperties = sourceOf(fn).replace(/(?<!\.)\.[\w$]+/g, ' ');
  return [...wordsOf(withoutProperties)].flatMap((name) => {
    const variable = program.variableOf(fn, name);
    if (!variable) return [];
    // What looks like the top level may be a nameless factory, and two wrapped functions must never look alike.
    const isWrapped =
      variable.scope.description === 'Closure' &&
      typeof variable.value === 'function' &&
      program.isUsers(variable.value as AnyFunction);
    return isFactoryScope(variable.scope, variable.depth === 0) || isWrapped ? [variable] : [];
  });
}

/** Whether a path is an import of a package's function. What that closes over is the package's own, as its top level is. */
export function isImported(
  program: InspectorCache,
  fn: AnyFunction,
  [name = '', ...keys]: string[],
): boolean {
  const value = program.variableOf(fn, name)?.value;
  if (keys.length > (isObject(value) && isNamespace(value) ? 1 : 0)) return false;
  const place = program.placeInScript(fn);
  const specifier = place?.script.ask('declarationOf', name, place.offset)?.imported?.specifier;
  return (
    specifier !== undefined &&
    !/^[./#]/.test(specifier) &&
    resolvePackage(specifier, dirname(place!.script.path)) !== undefined
  );
}

/** Spares the inspector in later runs. A short text may well stand in several places, so its answer is not remembered. */
export function answerForText<T>(
  program: InspectorCache,
  question: string,
  fn: AnyFunction,
  find: () => T,
): T {
  const source = sourceOf(fn);
  return source.length < 80 ? find() : program.reader.remembered(`${question} ${source}`, find);
}

/** For a function that is not the user's. A package's is `made` if it comes from a factory, and so may hold settings. */
export function closureKindOf(program: InspectorCache, fn: AnyFunction): 'node' | 'static' | 'made' {
  const source = sourceOf(fn);
  if (isNativeSource(source)) return fn.name.startsWith('bound ') ? 'made' : 'node';
  const find = (): 'node' | 'static' | 'made' => {
    if (program.originOf(fn) === 'node') return 'node';
    return factoryVariablesOf(program, fn).length > 0 ? 'made' : 'static';
  };
  return answerForText(program, 'kind', fn, find);
}
