import { fileURLToPath } from 'node:url';
import { types } from 'node:util';
import { attempt } from '../../errors/errors.js';
import { prototypeOf } from '../../objects/shapes.js';

/** What an object holds. No code of its own is run: a getter may throw, or do work that the caller never asked for. */
function partsOf(value: object): unknown[] {
  if (types.isProxy(value) || types.isStringObject(value) || ArrayBuffer.isView(value)) return [];
  if (types.isMap(value)) return [...Map.prototype.entries.call(value)];
  if (types.isSet(value)) return [...Set.prototype.values.call(value)];
  if (prototypeOf(value) === URL.prototype) return [attempt(() => fileURLToPath(value as URL))];
  return Object.keys(value).map((key): unknown => Object.getOwnPropertyDescriptor(value, key)?.value);
}

/** The texts and numbers in a value. */
export function* primitivesIn(whole: unknown): Generator<string | number> {
  const pending = new Set([whole]);
  for (const value of pending) {
    if (typeof value === 'string' || typeof value === 'number') yield value;
    if (typeof value === 'object' && value !== null && pending.size <= 1e6)
      for (const part of partsOf(value)) pending.add(part);
  }
}
