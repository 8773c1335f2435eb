import { types } from 'node:util';
import { isObject } from '../../shapes.js';
import type { Place, Slot } from './resolve.js';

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

export function isMutatingCall(holder: unknown, method: string): holder is object {
  // A URL or Headers that gets one more entry is still a setting that the result depends on.
  const isSetting =
    holder instanceof URLSearchParams ||
    (isObject(holder) && Reflect.get(holder, Symbol.toStringTag) === 'Headers');
  return MUTATORS.has(method) && isObject(holder) && !isSetting && !types.isDate(holder);
}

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
