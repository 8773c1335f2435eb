import { types } from 'node:util';

export type AnyFunction = (...args: never[]) => unknown;
export type Fields = Record<PropertyKey, unknown>;

export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function';
}

export function prototypeOf(value: object): object | null {
  return Object.getPrototypeOf(value) as object | null;
}

/** By each getter that fetchkeep has put in the place of a plain field: what puts the field back. */
export const standIns = new WeakMap<object, () => void>();

/** The nearest own or inherited property with this key. No getter is run. */
export function findProperty(
  object: object | null,
  key: PropertyKey,
): { owner: object; descriptor: PropertyDescriptor } | undefined {
  for (let owner = object; owner; owner = prototypeOf(owner)) {
    try {
      const descriptor = Object.getOwnPropertyDescriptor(owner, key);
      // eslint-disable-next-line @typescript-eslint/unbound-method
      const restore = descriptor?.get && standIns.get(descriptor.get);
      restore?.();
      if (descriptor)
        return { owner, descriptor: (restore && Object.getOwnPropertyDescriptor(owner, key)) ?? descriptor };
    } catch {
      // A Proxy may throw for a property that it lacks.
    }
  }
  return undefined;
}

/** Unlike `instanceof Response`, this does not make Node load its `fetch`. */
export function tagOf(value: object): unknown {
  return (value as Fields)[Symbol.toStringTag];
}

export function sourceOf(fn: object): string {
  return Function.prototype.toString.call(fn);
}

export function isNativeSource(source: string): boolean {
  return source.length < 200 && /\{\s*\[native code\]\s*\}$/.test(source);
}

export function classOf(value: object): AnyFunction | undefined {
  const maker = (prototypeOf(value) as { constructor?: unknown } | null)?.constructor;
  return typeof maker === 'function' ? (maker as AnyFunction) : undefined;
}

const nativeNames = new WeakMap<object, string | undefined>();

/** The name of the built-in class that `prototype` belongs to, in this realm or another (Jest, `node:vm`). */
export function nativeClassName(prototype: object): string | undefined {
  if (!nativeNames.has(prototype)) {
    const maker: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
    nativeNames.set(
      prototype,
      typeof maker === 'function' && isNativeSource(sourceOf(maker)) ? maker.name : undefined,
    );
  }
  return nativeNames.get(prototype);
}

export function isPlainPrototype(prototype: object | null): boolean {
  return prototype === Object.prototype || (prototype !== null && nativeClassName(prototype) === 'Object');
}

export function bytesOf(value: ArrayBufferView | ArrayBufferLike): Buffer {
  return types.isAnyArrayBuffer(value)
    ? Buffer.from(value)
    : Buffer.from(value.buffer, value.byteOffset, value.byteLength);
}

/** The keys of an array that are not indices, such as the `columns` that CSV parsers add. */
export function extraKeys(array: unknown[], keys = Object.keys(array)): string[] {
  let first = keys.length;
  while (
    first > 0 &&
    !(String(Number(keys[first - 1]) >>> 0) === keys[first - 1] && Number(keys[first - 1]) < array.length)
  )
    first--;
  return keys.slice(first);
}

/** True only if an array has neither holes nor extra keys. Faster than listing its keys, but false if it holds `undefined`. */
export const isSurelyDense = (array: unknown[]): boolean =>
  !Array.prototype.includes.call(array, undefined) && Object.values(array).length === array.length;

type PrivateState = 'none' | 'native' | 'compiled';
export const COMPILED_PRIVATE = /__privateAdd|[cC]lassPrivateField|\.set\(this,/;
const privateStates = new WeakMap<object, PrivateState>();

/** Whether a class has `#private` members, as written or as a compiler turns them into WeakMaps. */
export function privateStateOf(maker: object | null | undefined): PrivateState {
  if (typeof maker !== 'function') return 'none';
  let state = privateStates.get(maker);
  if (state === undefined) {
    const source = sourceOf(maker);
    const inherited = privateStateOf(prototypeOf(maker));
    if (COMPILED_PRIVATE.test(source)) state = 'compiled';
    else
      state =
        inherited === 'none' && /[\w$)\]?]\.#[a-zA-Z_$\u00aa-\uffff]/.test(source) ? 'native' : inherited;
    privateStates.set(maker, state);
  }
  return state;
}

/** The name of the nearest built-in class that a prototype is or extends. */
export function nativeBaseOf(prototype: object | null): string {
  return prototype === null ? 'Object' : (nativeClassName(prototype) ?? nativeBaseOf(prototypeOf(prototype)));
}
