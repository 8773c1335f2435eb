import { isDeepStrictEqual, types } from 'node:util';
import { bytesOf, prototypeOf, tagOf } from '../shapes.js';
import { sealFields } from '../values/response.js';
import { ERROR_TYPES, type Node, Refusal, VIEW_TYPES } from './format.js';
import type { Packer } from './packer.js';

/** The built-in part of an object, the keys that it accounts for, and whether its prototype is the built-in one. */
export interface Base {
  node: Node;
  extras: string[];
  standard: boolean;
}

export function packView(packer: Packer, view: ArrayBufferView, native: string | undefined): Base {
  const isBuffer = prototypeOf(view) === Buffer.prototype;
  const type = isBuffer ? 'Buffer' : String(tagOf(view));
  if (!isBuffer && !VIEW_TYPES.has(type)) throw new Refusal(`is a ${type}`);
  const standard = isBuffer || native !== undefined;
  // Listing a large view's keys would list every index. Comparing it with a bare twin finds added ones.
  const bare =
    types.isDataView(view) || view.byteLength < 4096 || !standard
      ? undefined
      : (view as Uint8Array).subarray();
  const extras =
    bare && isDeepStrictEqual(view, bare) ? [] : Object.keys(view).slice((view as Uint8Array).length ?? 0);
  return { node: ['bytes', type, packer.parts.add(bytesOf(view))], extras, standard };
}

export function packBuiltIn(packer: Packer, value: object, native: string | undefined): Node | undefined {
  if (types.isDate(value)) return ['date', Number.isNaN(value.getTime()) ? null : value.getTime()];
  if (types.isRegExp(value)) return ['regexp', value.source, value.flags, value.lastIndex];
  if (types.isMap(value))
    return [
      'map',
      packer.packElements([...Map.prototype.keys.call(value)]),
      packer.packElements([...Map.prototype.values.call(value)]),
    ];
  if (types.isSet(value)) return ['set', packer.packElements([...Set.prototype.values.call(value)])];
  if (types.isNativeError(value))
    return ['error', native !== undefined && ERROR_TYPES.has(native) ? native : 'Error'];
  if (types.isBoxedPrimitive(value)) return ['boxed', packer.node(value.valueOf())];
  if (!types.isAnyArrayBuffer(value)) return undefined;
  const part = packer.parts.add(bytesOf(value));
  if (types.isSharedArrayBuffer(value)) return ['bytes', 'SharedArrayBuffer', part];
  return value.resizable
    ? ['bytes', 'ArrayBuffer', part, value.maxByteLength]
    : ['bytes', 'ArrayBuffer', part];
}

/** Node writes these classes in JavaScript, with their state under symbols or private names. */
export function packWeb(packer: Packer, value: object): Node | undefined {
  const tag = tagOf(value);
  if (
    typeof tag !== 'string' ||
    !['URL', 'URLSearchParams', 'DOMException', 'Blob', 'File', 'Response'].includes(tag)
  )
    return undefined;
  if (prototypeOf(value) !== (Reflect.get(globalThis, tag) as { prototype: object }).prototype)
    return undefined;
  if (value instanceof URL) return ['url', value.href];
  if (value instanceof URLSearchParams) return ['query', value.toString()];
  if (value instanceof DOMException) return ['exception', value.message, value.name];
  if (value instanceof Blob) {
    const part = packer.parts.add(packer.bodyOf(value));
    return value instanceof File
      ? ['blob', part, value.type, [value.name, value.lastModified]]
      : ['blob', part, value.type];
  }
  const response = value as Response;
  if (response.bodyUsed || response.body?.locked)
    throw new Refusal('is a Response whose body was already read');
  if (response.status < 200) throw new Refusal('is a Response without a status');
  const { status, statusText, url, redirected, type } = response;
  const fields = sealFields(
    { status, statusText, url, redirected, type, headers: [...response.headers] },
    packer.options.secret,
  );
  return ['response', fields, response.body && packer.parts.add(packer.bodyOf(response))];
}
