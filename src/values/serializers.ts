import { attempt } from '../errors/errors.js';
import { getOrCreate } from '../objects/bounded-map.js';
import { sourceOf } from '../objects/shapes.js';
import { sha256 } from '../text/text.js';
import type { TypeWith } from './table.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- a list of serializers holds one for each of several types */

/** How a type of the user's is keyed and stored. */
export interface Serializer<Value = any, Data = any> {
  /** Stored with each value. An entry that names a serializer which is not given is a miss. */
  name: string;
  /** Asked of every object and function, before any other rule. */
  is(value: any): boolean;
  /** Gives any data that can be stored. Values with equal data share a key. */
  encode(value: Value): Data;
  decode(data: Data): Value;
}

export type Serializers = readonly Serializer<unknown, unknown>[];

export function serializerOf(
  value: object,
  serializers: Serializers | undefined,
): Serializers[number] | undefined {
  // A test such as `value.kind.name === 'x'` throws for most objects.
  return serializers?.find((serializer) => attempt(() => serializer.is(value)));
}

const marks = new WeakMap<object, string>();

/** Changes with `encode`, since today's `decode` may misread what an earlier one wrote. */
export function markOf(serializer: Serializer): string {
  // eslint-disable-next-line @typescript-eslint/unbound-method
  const { encode } = serializer;
  return getOrCreate(marks, encode, () => sha256(sourceOf(encode).replace(/\s+/g, ' ')).slice(0, 8));
}

/** A serializer as a row of the table. */
export const keyedBy = (serializer: Serializers[number]): TypeWith<'key'> => ({
  name: serializer.name,
  is: (value) => serializer.is(value),
  isExact: true,
  key: (value, writer) => ['serialized', serializer.name, writer.inner(serializer.encode(value), 'encoded')],
});
