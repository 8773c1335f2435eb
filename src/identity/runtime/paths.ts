// Where does a path in a function's text, such as `config.db.host`, lead in the running program?
import { types } from 'node:util';
import { untwin } from '../../disk/unobserved.js';
import { attempt } from '../../errors/errors.js';
import { IS_DENO } from '../../platform/runtime.js';
import {
  type AnyFunction,
  type Fields,
  findProperty,
  isObject,
  isPlainPrototype,
  prototypeOf,
  tagOf,
} from '../../objects/shapes.js';
import { libraryTypeOf } from '../../values/table.js';
import { isBuiltIn } from './origin.js';
import type { InspectorCache } from './inspector-cache.js';
import { internalParts, wrappers } from './registry.js';
import { OF_THIS } from '../syntax/marks.js';
import type { Use } from '../syntax/references.js';

/** A variable, a property, or the entry of a WeakMap. */
export interface Slot {
  owner: object | string;
  key: string;
}

/** Where a path such as `config.db.host` leads. */
export interface Place {
  label: string;
  value: unknown;
  /** The object whose property `value` is. */
  holder?: unknown;
  /** One for each step, the last being the one that holds `value`. */
  slots?: Slot[];
  /** The path went on, but through something that cannot be read without running code. */
  partial?: boolean;
  isGetter?: boolean;
  isInherited?: boolean;
  /** Reads the last step again, if that can change without running code. */
  reread?: () => unknown;
}

/** A function expression may call itself by a name that no scope around it holds. */
export function ownNamePlace(fn: AnyFunction, name: string): Place | undefined {
  return fn.name === name ? { label: name, value: fn } : undefined;
}

export function holderPlace({ label, holder, slots }: Place): Place {
  return { label: label.slice(0, label.lastIndexOf('.')), value: holder, slots: slots?.slice(0, -1) };
}

/** Whether a function that a path leads to will run with its holder as `this`. */
export function isMethodUse({ holder, isGetter, partial, isInherited }: Place, use: Use): boolean {
  return (
    holder !== undefined && (use === 'call' || isGetter === true || partial === true || isInherited === true)
  );
}

/** Node adds these as ordinary properties, which is otherwise the mark of a global that the user set. */
const NODE_GLOBALS =
  /^((set|clear)(Immediate|Interval|Timeout)|queueMicrotask|structuredClone|atob|btoa|fetch|performance|crypto|navigator|require|module|exports|_.*)$/;

export function globalPlace(name: string): Place | undefined {
  const place = { label: name, slots: [{ owner: globalThis, key: name }] };
  if (['process', 'globalThis', 'global'].includes(name))
    return { ...place, value: Reflect.get(globalThis, name) };
  const descriptor = Object.getOwnPropertyDescriptor(globalThis, name);
  if (descriptor && (!descriptor.enumerable || descriptor.get || NODE_GLOBALS.test(name))) return undefined;
  return {
    ...place,
    value: descriptor?.value,
    reread: () => Object.getOwnPropertyDescriptor(globalThis, name)?.value as unknown,
  };
}

/** Of Deno's namespace, as of `process`, only the environment and the arguments count. */
function denoPlace(key: string): Place | undefined {
  if (key !== 'env' && key !== 'args') return undefined;
  return { label: `Deno.${key}`, value: key === 'env' ? process.env : process.argv, partial: true };
}

/** CommonJS's `require`, and all of `module` but its exports. */
export function isLoader(value: unknown, nextKey: string): boolean {
  if (typeof value === 'function') return value.name.includes('require') && 'resolve' in value;
  return (
    isObject(value) &&
    nextKey !== 'exports' &&
    !types.isProxy(value) &&
    Object.hasOwn(value, 'exports') &&
    Object.hasOwn(value, 'loaded')
  );
}

export function isNamespace(value: object): boolean {
  return (
    types.isModuleNamespaceObject(value) ||
    attempt(
      () =>
        Object.hasOwn(value, '__esModule') ||
        (Object.hasOwn(value, Symbol.toStringTag) && tagOf(value) === 'Module'),
    ) === true
  );
}

/** What a path starts at: `this`, or a variable that the function sees. */
export function startOf(program: InspectorCache, fn: object, self: unknown, name = ''): Place | undefined {
  return name === 'this' ? { label: name, value: self } : program.variableOf(fn, name);
}

/** What calling a path would call, and on which object. Unlike `followPath`, it also goes into Node's modules. */
export function calleeAt(
  program: InspectorCache,
  fn: object,
  self: unknown,
  [name = '', ...keys]: string[],
): Pick<Place, 'value' | 'holder'> {
  let { value } = startOf(program, fn, self, name) ?? { value: name === 'console' ? console : undefined };
  let holder: unknown;
  for (const key of keys) {
    if (!isObject(value)) return { value: undefined };
    holder = value;
    // The trap of a Proxy is code, so only what it describes as its property is seen.
    value = types.isProxy(value)
      ? getterOrValue(findProperty(value, key)?.descriptor)
      : step({ label: name, value }, value, key, { program, self })?.value;
  }
  return { value, holder };
}

const getterOrValue = (descriptor?: { get?: unknown; value?: unknown }): unknown =>
  descriptor?.get ?? descriptor?.value;

export function setterOf(object: object, key: string): AnyFunction | undefined {
  // eslint-disable-next-line @typescript-eslint/unbound-method
  return findProperty(object, key)?.descriptor?.set;
}

interface PathContext {
  program: InspectorCache;
  /** The `this` of the function that holds the path. */
  self: unknown;
  /** Gets each step, and may give it another value. */
  see?(place: Place, isLast: boolean): Place;
}

function step(from: Place, holder: object, key: string, context: PathContext): Place | undefined {
  const next = {
    label: `${from.label}.${key}`,
    holder,
    slots: [...(from.slots ?? []), { owner: holder, key }],
  };
  if (key === OF_THIS) {
    const { self } = context;
    if (!isObject(self)) return undefined;
    const label = `this.#${from.label.replace(/^_|\d+$/g, '')}`;
    if (types.isWeakSet(holder)) return undefined;
    return types.isWeakMap(holder)
      ? {
          label,
          value: holder.get(self),
          holder: self,
          slots: [{ owner: holder, key }],
          reread: () => holder.get(self),
        }
      : { ...from, partial: true };
  }
  if (key.startsWith('#') && !(key in holder)) {
    // A class and its parent may each have a private member of this name.
    const members = context.program.privateMembersOf(holder).filter(({ name }) => name === key);
    return {
      ...next,
      value: members.length > 1 ? members.map(({ value }) => value) : members[0]?.value,
      isGetter: members[0]?.isGetter,
      partial: members.length > 1,
      reread:
        members.length === 1 && typeof members[0]?.value !== 'function'
          ? () =>
              context.program.reader.inspector?.privateMembersOf(holder).find(({ name }) => name === key)
                ?.value
          : undefined,
    };
  }
  const reread = (): unknown => attempt(() => (holder as Fields)[key]);
  // The getters of a compiled module only hand out its exports.
  if (isNamespace(holder))
    return {
      ...next,
      label: key === 'default' ? from.label : key,
      value: reread(),
      reread,
    };
  if (types.isProxy(holder)) return { ...next, value: reread(), reread };
  const found = findProperty(holder, key);
  // eslint-disable-next-line @typescript-eslint/unbound-method
  const getter = found?.descriptor.get;
  const isInherited = found !== undefined && found.owner !== holder;
  return {
    ...next,
    // While a function runs, an observing twin may stand in for a built-in.
    value: getter ?? untwin(found?.descriptor.value),
    isGetter: getter !== undefined && !wrappers.has(getter),
    isInherited,
    reread: getter ? undefined : () => untwin((holder as Fields)[key]),
  };
}

/** Follows `keys` from a place without running the user's getters. Nothing when what it leads to never counts. */
export function followPath(start: Place, keys: string[], context: PathContext): Place | undefined {
  let place: Place | undefined = start;
  for (const [index, key] of keys.entries()) {
    if (!place) return undefined;
    const { value }: Place = place;
    if (!isObject(value) || place.isGetter || place.partial || wrappers.has(value))
      return { ...place, partial: true };
    // The fields of a table or a date from a package differ between an original and its restored copy.
    if (context.see && libraryTypeOf(value, 'key') && (types.isProxy(value) || Object.hasOwn(value, key)))
      return { ...place, partial: true };
    if (value === globalThis) place = globalPlace(key);
    else if (value === process)
      place =
        key === 'env' || key === 'argv'
          ? { label: `process.${key}`, value: untwin(process[key]) }
          : undefined;
    else if (IS_DENO && value === Reflect.get(globalThis, 'Deno')) return denoPlace(key);
    else if (value === console || internalParts.has(value)) return undefined;
    else if (
      !Array.isArray(value) &&
      (typeof value === 'function' || isPlainPrototype(prototypeOf(value))) &&
      isBuiltIn(value)
    ) {
      return { ...place, value: `node ${keys.join('.')}` };
    } else place = step(place, value, key, context);
    if (place && context.see && !place.partial) place = context.see(place, index === keys.length - 1);
  }
  return place;
}
