// Which objects can be restored from their properties.
import { types } from 'node:util';
import {
  type AnyFunction,
  classOf,
  findProperty,
  isPlainPrototype,
  nativeBaseOf,
  prototypeOf,
  tagOf,
} from '../objects/shapes.js';
import { classLabel } from './advice.js';
import { Refusal } from './format.js';

/** An object with one of these methods is only a handle on memory or a connection elsewhere. */
const RELEASING_METHODS = [
  'dispose',
  'close',
  'free',
  'destroy',
  'release',
  'terminate',
  'isDeleted',
  Symbol.dispose,
  Symbol.asyncDispose,
];

export const holdsResource = (prototype: object): boolean =>
  RELEASING_METHODS.some((name) => typeof findProperty(prototype, name)?.descriptor.value === 'function');

/** A class of the web platform that Node writes in JavaScript, such as AbortController. */
const isGlobalClass = (maker: AnyFunction | undefined): boolean =>
  maker !== undefined &&
  maker !== Object &&
  maker.name in globalThis &&
  Reflect.get(globalThis, maker.name) === maker &&
  tagOf(maker.prototype as object) === maker.name;

export function assertNoSymbolKeys(value: object): void {
  if (Object.getOwnPropertySymbols(value).length === 0) return;
  throw isPlainPrototype(prototypeOf(value))
    ? new Refusal('has a symbol as a key', 'Return a copy without that key')
    : new Refusal(`is an instance of ${classLabel(value)} with hidden state`);
}

/** Refuses an object whose content the engine or Node keeps outside its properties. */
export function assertNotNative(value: object, prototype: object | null): void {
  if (
    prototype
      ? nativeBaseOf(prototype) !== 'Object' || isGlobalClass(classOf(value))
      : types.isExternal(value)
  )
    throw new Refusal(
      `is an instance of ${classOf(value)?.name || 'a native class'}, which cannot be restored`,
    );
}

/** Whether `{ ...value }` copies all of an object's own properties. */
export const hasOnlyFields = (value: object): boolean =>
  !types.isProxy(value) && Reflect.ownKeys(value).length === Object.keys(value).length;
