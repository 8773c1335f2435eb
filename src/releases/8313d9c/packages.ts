import {
  type AnyFunction,
  isNativeSource,
  isObject,
  isPlainPrototype,
  prototypeOf,
  sourceOf,
} from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';
import { addHeldValue, link, type Trace } from '../../identity/graph/trace.js';
import { isBuiltIn } from '../../identity/runtime/origin.js';
import { isFactoryScope } from '../../identity/rules/package-closures.js';
import { followPath } from '../../identity/runtime/paths.js';
import type { FunctionNode } from '../../identity/graph/graph.js';
import { distinctReferences, isMutatingCall, originOf, type State, variableOf } from './state.js';

const DEEPEST = 5;
const SETTINGS_DEPTH = 2;
/** Where clients that are functions, such as axios's, keep what they were made with. */
const SETTINGS_KEYS = ['defaults', 'config', 'options'];
const MOST_STEPS = 300;

const isPlain = (value: object): boolean => Array.isArray(value) || isPlainPrototype(prototypeOf(value));

function dataValuesOf(value: object): unknown[] {
  return Object.keys(value)
    .slice(0, 100)
    .map((key) => Object.getOwnPropertyDescriptor(value, key)?.value as unknown);
}

export function settingsOf(fn: object): [key: string, settings: object][] {
  return SETTINGS_KEYS.flatMap((key): [string, object][] => {
    const value: unknown = Object.getOwnPropertyDescriptor(fn, key)?.value;
    return typeof value === 'object' && value !== null ? [[key, value]] : [];
  });
}

function isSetting(value: unknown): boolean {
  return (
    !isObject(value) ||
    value instanceof RegExp ||
    (isPlain(value) && dataValuesOf(value).every((inner) => !isObject(inner)))
  );
}

/**
 * Looks inside a function that an installed package or Node made at run time, such as `retry(fn)` or `format('.2f')`,
 * for the user's functions and for the simple settings that it was made with. The package's top level is never read.
 */
export function searchWrapper(trace: Trace, state: State, node: FunctionNode): void {
  const { program } = trace;
  const origin = node.kind;
  const seen = new Set<unknown>([node.fn]);
  const isUsers = (fn: AnyFunction): boolean =>
    originOf(trace, program.internalsOf(fn).target ?? fn) === 'user';

  const consider = (value: unknown, depth: number): void => {
    if (!isObject(value) || seen.has(value) || depth > DEEPEST || seen.size > MOST_STEPS) return;
    seen.add(value);
    if (typeof value !== 'function') {
      if (!ArrayBuffer.isView(value) && (isPlain(value) || depth < 2) && !isBuiltIn(value))
        dataValuesOf(value).forEach((inner) => consider(inner, depth + 1));
      return;
    }
    const fn = value as AnyFunction;
    const { target } = program.internalsOf(fn);
    if (isUsers(fn)) {
      trace.graph.usesThis = true;
      link(trace, node, fn, { label: fn.name || node.label, self: node.self });
    } else if (
      depth === 1 &&
      (target !== undefined || isBuiltIn(fn) || isNativeSource(sourceOf(fn)) || origin === 'node')
    ) {
      // `promisify(gzip)` is not `promisify(gunzip)`.
      link(trace, node, fn, {});
    } else {
      // `utcMonth` and `utcYear` come from one factory, and differ only in the callbacks that it was given.
      if (depth <= SETTINGS_DEPTH && origin === 'package')
        node.links.push(originOf(trace, fn) === 'package' ? sha256(sourceOf(fn)) : fn.name);
      search(fn, depth);
    }
  };

  const search = (fn: AnyFunction, depth: number): void => {
    const { scopes } = program.internalsOf(fn);
    const factories = scopes.filter((scope) => isFactoryScope(scope, scope === scopes.at(-1)));
    if (factories.length === 0 && depth > 0) return;
    for (const { path, use } of distinctReferences(program.reader.analysisOf(sourceOf(fn)))) {
      const variable = variableOf(trace, fn, path[0]!);
      if (!variable) continue;
      const { value } = variable;
      if (!factories.includes(variable.scope)) {
        // What looks like the top level may be a nameless factory, and two wrapped functions must never look alike.
        if (depth === 0 && typeof value === 'function' && isUsers(value as AnyFunction)) consider(value, 1);
        continue;
      }
      // The release did not look into a package's private members.
      const keys = path.slice(1).map((key) => key.replace(/^#/, ' #'));
      const place = followPath(variable, keys, { self: undefined, program });
      if (['write', 'set', 'default'].includes(use) && place?.slots?.length) state.write(place.slots.at(-1)!);
      else if (use === 'mutate' && isObject(place?.value)) state.mutate(place.value);
      else if (use === 'call' && isMutatingCall(place?.holder, path.at(-1)!)) state.mutate(place.holder);
      else if (depth <= SETTINGS_DEPTH && origin === 'package' && isSetting(value))
        trace.reads.push({
          from: node,
          place: { ...variable, label: `${node.label} (${path[0]})` },
          reason: 'is read',
        });
      consider(value, depth + 1);
    }
  };

  search(node.fn, 0);
  for (const [key, settings] of settingsOf(node.fn))
    addHeldValue(trace, node, `${node.label}.${key}`, settings);
}
