import { types } from 'node:util';
import { isObject } from '../../shapes.js';
import type { Place, Slot } from '../resolve.js';

/** `sort` and `reverse` are missing on purpose: sorted data still decides the result. */
const MUTATORS = new Set([
  'push',
  'pop',
  'shift',
  'unshift',
  'splice',
  'fill',
  'copyWithin',
  'set',
  'add',
  'delete',
  'clear',
]);

/** Only on built-in collections: elsewhere, as on a date or a URL's parameters, the object still decides the result. */
export function isMutatingCall(holder: unknown, method: string): holder is object {
  const kinds = [
    Array.isArray,
    types.isMap,
    types.isSet,
    types.isWeakMap,
    types.isWeakSet,
    types.isTypedArray,
  ];
  return MUTATORS.has(method) && kinds.some((is) => is(holder));
}

/** Whether a call of `.name()` somewhere suggests that the user's method of that name runs. */
export const isTelling = (name: string): boolean => !MUTATORS.has(name);

/** What the traced code itself changes, and so what does not count. */
export class State {
  /** Grows with each new fact. */
  size = 0;
  private readonly written = new Map<object | string, Set<string>>();
  private readonly mutated = new Set<object>();

  write({ owner, key }: Slot): void {
    const keys = this.written.get(owner) ?? new Set();
    if (!keys.has(key)) this.size++;
    this.written.set(owner, keys.add(key));
  }

  mutate(value: object): void {
    if (!this.mutated.has(value)) this.size++;
    this.mutated.add(value);
  }

  writtenKeys(value: object): ReadonlySet<string> | undefined {
    return this.written.get(value);
  }

  isMutated(value: unknown): boolean {
    return isObject(value) && this.mutated.has(value);
  }

  covers(slots: Place['slots']): boolean {
    return slots.some(({ owner, key }) => this.written.get(owner)?.has(key) || this.isMutated(owner));
  }
}
