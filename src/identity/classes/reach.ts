// Finds a class or a function among all that a function can reach, and finds it again in the next run. Only variables
// and data properties are read on the way, so no code of the program's runs.
import { types } from 'node:util';
import { attempt } from '../../errors/errors.js';
import {
  type AnyFunction,
  isNativeSource,
  isObject,
  isPlainPrototype,
  nativeClassName,
  prototypeOf,
  sourceOf,
} from '../../objects/shapes.js';
import { wordsOf } from '../../text/text.js';
import { isBuiltIn } from '../runtime/origin.js';
import { openInspector, valueIn } from '../runtime/inspector.js';
import { internalParts, wrappers } from '../runtime/registry.js';
import { isLoader, isNamespace } from '../runtime/paths.js';

/**
 * A step of a route: `.name` is a property, `>name` its getter, `$name` a variable that a function sees, `^` the
 * prototype, and `*` the function inside a bound or a cached one.
 */
type Step = string;

interface Found {
  value: object;
  step: Step;
  from?: Found;
  /** The words of the last function on the way. The properties that it names are tried first. */
  words?: Set<string>;
}

/** Each takes the inspector about half a millisecond. */
const MOST_SCOPE_READS = 3000;
const MOST_OBJECTS = 50_000;
const MOST_KEYS = 2000;
const MOST_ELEMENTS = 20;
const MOST_MEMBERS = 300;

const routeOf = ({ from, step }: Found): Step[] => (from ? [...routeOf(from), step] : []);

function innerOf(fn: AnyFunction): AnyFunction | undefined {
  return (
    wrappers.get(fn)?.fn ??
    (isNativeSource(sourceOf(fn)) && fn.name.startsWith('bound ')
      ? openInspector()?.internalsOf(fn).target
      : undefined)
  );
}

/** The variables that a function sees, innermost first. */
export function variablesOf(fn: AnyFunction): Map<string, unknown> {
  const variables = new Map<string, unknown>();
  for (const scope of openInspector()?.internalsOf(fn).scopes ?? [])
    for (const name of Object.keys(scope.object))
      if (!variables.has(name)) variables.set(name, valueIn(scope, name));
  return variables;
}

const descriptorOf = (value: object, key: string): { value?: unknown; get?: unknown } =>
  attempt(() => Object.getOwnPropertyDescriptor(value, key)) ?? {};

export function follow(root: object, route: readonly Step[]): unknown {
  let value: unknown = root;
  for (const step of route) {
    if (!isObject(value) || types.isProxy(value)) return undefined;
    const [kind, name] = [step[0], step.slice(1)];
    if (kind === '.' || kind === '>') value = descriptorOf(value, name)[kind === '.' ? 'value' : 'get'];
    else if (kind === '^') value = prototypeOf(value);
    else if (typeof value !== 'function') return undefined;
    else value = kind === '*' ? innerOf(value as AnyFunction) : variablesOf(value as AnyFunction).get(name);
  }
  return value;
}

function isDeadEnd(value: object): boolean {
  if (types.isProxy(value) || ArrayBuffer.isView(value) || value === globalThis || value === process)
    return true;
  if (
    internalParts.has(value) ||
    (Object.hasOwn(value, 'constructor') && nativeClassName(value) !== undefined)
  )
    return true;
  return attempt(() => isLoader(value, '') || isBuiltIn(value)) ?? false;
}

/** Each function within reach, the likely ones first, with its route. `hint` is the name that is looked for. */
export function* functionsFrom(root: object, hint: string): Generator<[AnyFunction, () => Step[]]> {
  const met = new Set<object>([root]);
  const queued = new Set<object>([root]);
  const [likely, unlikely]: [Found[], Found[]] = [[{ value: root, step: '' }], []];
  const next = [0, 0];
  for (let scopeReads = 0; scopeReads < MOST_SCOPE_READS && queued.size < MOST_OBJECTS;) {
    const from = next[0]! < likely.length ? likely[next[0]!++] : unlikely[next[1]!++];
    if (!from) return;
    const { value } = from;
    if (isDeadEnd(value)) continue;
    const edges: [Step, unknown, Found[] | undefined][] = [['^', prototypeOf(value), likely]];
    let { words } = from;
    let isClass = false;
    if (typeof value === 'function') {
      const [inner, source] = [innerOf(value as AnyFunction), sourceOf(value)];
      edges.push(['*', inner, likely]);
      isClass = source.startsWith('class');
      if (!inner && !isNativeSource(source)) {
        scopeReads++;
        // A getter that passes an export on names nothing itself.
        words = from.step[0] === '>' ? new Set([...(words ?? []), ...wordsOf(source)]) : wordsOf(source);
        // A variable that the text does not name may be what is looked for, but is not looked into.
        for (const [name, inside] of variablesOf(value as AnyFunction))
          edges.push([`$${name}`, inside, words.has(name) ? likely : undefined]);
      }
    }
    const keys = Array.isArray(value)
      ? Object.keys(value.slice(0, MOST_ELEMENTS))
      : Object.getOwnPropertyNames(value).slice(0, MOST_KEYS);
    for (const key of keys) {
      // A class's methods see what it sees, and its text holds theirs.
      if (isClass && key === 'prototype') continue;
      const { value: inside, get } = descriptorOf(value, key);
      const isLikely = !words || words.has(key) || key === hint || key === 'constructor' || key === 'default';
      edges.push([get ? `>${key}` : `.${key}`, get ?? inside, isLikely ? likely : unlikely]);
    }
    for (const [step, inside, queue] of edges) {
      if (!isObject(inside) || queued.has(inside)) continue;
      const found = { value: inside, step, from, words };
      if (typeof inside === 'function' && !met.has(inside) && !types.isProxy(inside))
        yield [inside as AnyFunction, () => routeOf(found)];
      met.add(inside);
      if (queue && queued.add(inside)) queue.push(found);
    }
  }
}

const constants = new WeakMap<object, Map<object, Step[]>>();

/** The objects that a class holds as statics or names in its methods, and those in the small tables among them. */
export function constantsOf(maker: AnyFunction): Map<object, Step[]> {
  if (constants.has(maker)) return constants.get(maker)!;
  const found = new Map<object, Step[]>();
  const fieldsOf = (holder: object): [Step, unknown][] =>
    Object.getOwnPropertyNames(holder).map((key) => [`.${key}`, descriptorOf(holder, key).value]);
  const add = (value: unknown, route: Step[]): void => {
    if (typeof value !== 'object' || !value || found.has(value) || isDeadEnd(value) || isNamespace(value))
      return;
    found.set(value, route);
    const fields = route.length === 1 && isPlainPrototype(prototypeOf(value)) ? fieldsOf(value) : [];
    if (fields.length <= MOST_MEMBERS) for (const [step, inside] of fields) add(inside, [...route, step]);
  };
  const methods = fieldsOf(maker.prototype as object).flatMap(([, method]) =>
    typeof method === 'function' ? sourceOf(method) : [],
  );
  const words = wordsOf([sourceOf(maker), ...methods].join());
  for (const [step, value] of fieldsOf(maker)) if (step !== '.prototype') add(value, [step]);
  for (const [name, value] of variablesOf(maker)) if (words.has(name)) add(value, [`$${name}`]);
  constants.set(maker, found);
  return found;
}
