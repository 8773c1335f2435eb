import { createHash } from 'node:crypto';
import { isDeepStrictEqual, types } from 'node:util';
import { bytesOf, prototypeOf, tagOf } from '../objects/shapes.js';
import { globalClass } from './language.js';
import { type Part, type Previewer, type ValueReader, valueType } from './types.js';

export const VIEW_CLASSES = new Set([
  ...['Int8', 'Uint8', 'Uint8Clamped', 'Int16', 'Uint16', 'Int32', 'Uint32'].map((name) => `${name}Array`),
  ...['Float16', 'Float32', 'Float64', 'BigInt64', 'BigUint64'].map((name) => `${name}Array`),
  'DataView',
]);

type Binary = ArrayBufferView | ArrayBufferLike;
type Stored = [className: string, part: Part, maxByteLength?: number];

export function digestBytes(value: Binary): string {
  const bytes = bytesOf(value);
  const hash = createHash('sha256');
  // One update takes less than 2 GiB.
  for (let at = 0; at < bytes.length; at += 1 << 30) hash.update(bytes.subarray(at, at + (1 << 30)));
  return hash.digest('hex');
}

function unpack([className, part, maxByteLength]: Stored, reader: ValueReader): Binary {
  if (className === 'SharedArrayBuffer' || maxByteLength !== undefined) {
    const buffer =
      className === 'ArrayBuffer'
        ? new ArrayBuffer(part[1], { maxByteLength })
        : new SharedArrayBuffer(part[1]);
    new Uint8Array(buffer).set(reader.parts.view(part));
    return buffer;
  }
  const buffer = reader.parts.copy(part);
  if (className === 'ArrayBuffer') return buffer;
  return className === 'Buffer'
    ? Buffer.from(buffer)
    : new (globalClass<Binary>(className, VIEW_CLASSES))(buffer);
}

const isBuffer = (value: object): boolean => prototypeOf(value) === Buffer.prototype;

const shared = {
  key: (value: Binary) => [Buffer.isBuffer(value) ? 'Buffer' : tagOf(value), digestBytes(value)],
  preview: (value: Binary, { className }: Previewer) => `${className}(${value.byteLength} bytes)`,
  json: (value: Binary, inner: (member: unknown) => unknown) =>
    types.isTypedArray(value) && !types.isUint8Array(value)
      ? Array.from(value as Iterable<unknown>, inner)
      : { bytes: value.byteLength, base64: bytesOf(value).toString('base64') },
};

export const view = valueType<Binary, Stored>({
  ...shared,
  name: 'TypedArray',
  is: (value) => ArrayBuffer.isView(value),
  isIndexed: () => true,
  storage: {
    tag: 'bytes',
    pack(value, writer) {
      const className = isBuffer(value) ? 'Buffer' : String(tagOf(value));
      if (!isBuffer(value) && !VIEW_CLASSES.has(className))
        writer.refuse(`is a ${className}`, 'Return a Float32Array');
      return [className, writer.parts.add(bytesOf(value))];
    },
    unpack,
    extraKeys(value, isStandard) {
      const array = value as Uint8Array;
      // Listing a large view's keys would list every index. It has no other keys if it equals a new view of its bytes.
      const isLarge = isStandard && !types.isDataView(value) && value.byteLength >= 4096;
      return isLarge && isDeepStrictEqual(array, array.subarray())
        ? []
        : Object.keys(array).slice(array.length ?? 0);
    },
    isStandard: (value, nativeClass) => isBuffer(value) || nativeClass !== undefined,
  },
});

export const arrayBuffer = valueType<Binary, Stored>({
  ...shared,
  name: 'ArrayBuffer',
  is: types.isAnyArrayBuffer,
  storage: {
    tag: 'bytes',
    pack(value, writer) {
      const part = writer.parts.add(bytesOf(value));
      if (types.isSharedArrayBuffer(value)) return ['SharedArrayBuffer', part];
      const { resizable, maxByteLength } = value as ArrayBuffer;
      return resizable ? ['ArrayBuffer', part, maxByteLength] : ['ArrayBuffer', part];
    },
    unpack,
  },
});
