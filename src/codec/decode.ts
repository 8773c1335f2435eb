import type { Fields } from '../shapes.js';
import { makeResponse, unsealFields } from '../values/response.js';
import { Codec, type CodecOptions, ERROR_TYPES, type Node, type Part, VIEW_TYPES } from './format.js';
import { PartReader } from './parts.js';
import { type ColumnSource, unpackColumn } from './unpack-column.js';

/** Only names from a fixed list are looked up: an entry is data, and never picks code to run. */
function builtIn<T>(name: string, allowed: Set<string>): new (argument: unknown) => T {
  if (!allowed.has(name)) throw new TypeError(`Unknown type ${name}`);
  return Reflect.get(globalThis, name) as new (argument: unknown) => T;
}

class Unpacker implements ColumnSource {
  readonly parts: PartReader;
  private readonly options: CodecOptions;
  private readonly shared = new Map<number, unknown>();

  constructor(data: Buffer, options: CodecOptions) {
    this.parts = new PartReader(data);
    this.options = options;
  }

  /** An object with an `id` is registered before its contents are read, since they may refer back to it. */
  unpack(node: Node, id?: number): unknown {
    switch (node[0]) {
      case 'shared':
        return this.unpack(node[2], node[1]);
      case 'ref':
        if (!this.shared.has(node[1])) throw new RangeError('A reference leads nowhere');
        return this.shared.get(node[1]);
      case 'patched': {
        const object = this.register(id, node[1] as Fields);
        for (const [key, patch] of node[2]) if (Object.hasOwn(object, key)) object[key] = this.unpack(patch);
        return object;
      }
      case 'table': {
        if (id === undefined) return unpackColumn(node[2], node[1], this);
        const array = this.register<unknown[]>(id, []);
        for (const element of unpackColumn(node[2], node[1], this)) array.push(element);
        return array;
      }
      case 'map': {
        const map = this.register(id, new Map());
        const [keys, values] = [this.unpack(node[1]) as unknown[], this.unpack(node[2]) as unknown[]];
        keys.forEach((key, index) => map.set(key, values[index]));
        return map;
      }
      case 'set': {
        const set = this.register(id, new Set());
        for (const member of this.unpack(node[1]) as unknown[]) set.add(member);
        return set;
      }
      case 'extended': {
        const object = this.unpack(node[1], id) as object;
        for (const [key, value, enumerable] of node[2]) {
          Object.defineProperty(object, key, {
            value: this.unpack(value),
            enumerable,
            writable: true,
            configurable: true,
          });
        }
        return node[3] === ''
          ? object
          : Object.setPrototypeOf(object, node[3] === null ? null : this.prototypeFor(node[3], object));
      }
      default:
        return this.register(id, this.leaf(node));
    }
  }

  private register<T>(id: number | undefined, value: T): T {
    if (id !== undefined) this.shared.set(id, value);
    return value;
  }

  private prototypeFor(name: string, base: object): object {
    const listed = this.options.classes?.find((candidate) => candidate.name === name);
    if (listed) return listed.prototype as object;
    if (!this.options.lenient) throw new TypeError(`The class ${name} is no longer listed in \`classes\``);
    const standIn = Object.defineProperty(class extends (base.constructor as ObjectConstructor) {}, 'name', {
      value: name,
    });
    return standIn.prototype;
  }

  private bytes(type: string, part: Part, maxByteLength?: number): unknown {
    if (type === 'SharedArrayBuffer' || maxByteLength !== undefined) {
      const buffer =
        type === 'ArrayBuffer' ? new ArrayBuffer(part[1], { maxByteLength }) : new SharedArrayBuffer(part[1]);
      new Uint8Array(buffer).set(this.parts.view(part));
      return buffer;
    }
    const buffer = this.parts.copy(part);
    return type === 'ArrayBuffer'
      ? buffer
      : type === 'Buffer'
        ? Buffer.from(buffer)
        : new (builtIn(type, VIEW_TYPES))(buffer);
  }

  private leaf(node: Node): unknown {
    switch (node[0]) {
      case 'json':
        return node[1];
      case 'undefined':
        return undefined;
      case 'number':
        return Number(node[1]);
      case 'bigint':
        return BigInt(node[1]);
      case 'text':
        return this.parts.text(node[1]);
      case 'sparse':
        return new Array(node[1]);
      case 'date':
        return new Date(node[1] ?? NaN);
      case 'regexp':
        return Object.assign(new RegExp(node[1], node[2]), { lastIndex: node[3] });
      case 'boxed':
        return Object(this.unpack(node[1]));
      case 'bytes':
        return this.bytes(node[1], node[2], node[3]);
      case 'error': {
        const error = new (builtIn<Error>(node[1], ERROR_TYPES))(
          node[1] === 'AggregateError' ? [] : undefined,
        );
        delete error.stack;
        return error;
      }
      case 'exception':
        return new DOMException(node[1], node[2]);
      case 'url':
        return new URL(node[1]);
      case 'query':
        return new URLSearchParams(node[1]);
      case 'blob': {
        const [, part, type, file] = node;
        return file
          ? new File([this.parts.view(part)], file[0], { type, lastModified: file[1] })
          : new Blob([this.parts.view(part)], { type });
      }
      case 'response':
        return makeResponse(unsealFields(node[1], this.options.secret), node[2] && this.parts.view(node[2]));
      default:
        throw new TypeError('Unknown kind of value');
    }
  }
}

/** Takes `body` over: a stored Buffer that fills its memory is handed on, not copied. */
export function decode(codec: number, body: Buffer, options: CodecOptions = {}): unknown {
  switch (codec) {
    case Codec.asciiJson:
      return JSON.parse(body.toString('latin1'));
    case Codec.json:
      return JSON.parse(body.toString());
    case Codec.buffer:
      return body.length === body.buffer.byteLength ? body : Buffer.from(new Uint8Array(body).buffer);
    case Codec.tree: {
      const end = 4 + body.readUInt32LE(0);
      return new Unpacker(body.subarray(end), options).unpack(
        JSON.parse(body.toString('utf8', 4, end)) as Node,
      );
    }
    default:
      throw new TypeError(`Unknown codec ${codec}`);
  }
}
