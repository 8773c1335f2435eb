import { originals, untwin } from '../../disk/unobserved.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import type { AnyFunction, Fields } from '../../objects/shapes.js';

/** Puts something in the place of a built-in, and gives the function that undoes that. */
export type Hook = () => () => void;

type OnCall = (args: unknown[], self: unknown, trap: AnyFunction) => void;

/** A Proxy keeps the name, the length and the members, and still reads as native code. `trap` marks the stack. */
export function twinOf(original: AnyFunction, onCall: OnCall): AnyFunction {
  function apply(target: AnyFunction, self: unknown, args: unknown[]): unknown {
    onCall(args, self, apply);
    return Reflect.apply(target, self, args);
  }
  function construct(target: AnyFunction, args: unknown[], made: object): object {
    onCall(args, undefined, construct);
    return Reflect.construct(target, args, made === twin ? target : (made as AnyFunction)) as object;
  }
  const twin = new Proxy(original, { apply, construct });
  originals.set(twin, original);
  return twin;
}

/** Of `format`, the getter is hooked. What the program has put there in the meantime, as a test's mock, stays. */
export function hookMethods(holder: object, names: string[], onCall: OnCall): Hook {
  const twins = new WeakMap<object, AnyFunction>();
  const partsOf = (name: string): Fields => (Object.getOwnPropertyDescriptor(holder, name) ?? {}) as Fields;
  return () => {
    const replaced = names.flatMap((name) => {
      const part = name === 'format' ? 'get' : 'value';
      const original = partsOf(name)[part] as AnyFunction | undefined;
      if (typeof original !== 'function') return [];
      const twin = getOrCreate(twins, original, () => twinOf(original, onCall));
      return Reflect.defineProperty(holder, name, { [part]: twin }) ? { name, part, original, twin } : [];
    });
    return () => {
      for (const { name, part, original, twin } of replaced)
        if (partsOf(name)[part] === twin) Reflect.defineProperty(holder, name, { [part]: original });
    };
  };
}

/** Lets `read` say what a property gives. An assignment ends the hook. */
export function hookProperty<T>(
  holder: object,
  name: string,
  read: (value: T, getter: AnyFunction) => T,
): Hook {
  return () => {
    const before = Object.getOwnPropertyDescriptor(holder, name);
    if (!before?.configurable || !before.writable) return () => undefined;
    const get = (): T => read(before.value as T, get);
    const set = (value: unknown): void =>
      void Object.defineProperty(holder, name, { ...before, value: untwin(value) });
    Object.defineProperty(holder, name, { get, set });
    return () => {
      if (Object.getOwnPropertyDescriptor(holder, name)?.get === get) set(before.value);
    };
  };
}
