import type { Fields } from '../shapes.js';
import { storageTagged } from '../values/table.js';
import type { Part, ValueReader } from '../values/types.js';
import { Codec, type CodecOptions, type Node } from './format.js';
import { PartReader } from './parts.js';
import { type ColumnSource, unpackColumn } from './unpack-column.js';

class Unpacker implements ColumnSource, ValueReader {
  readonly parts: PartReader;
  readonly secret: CodecOptions['secret'];
  private readonly options: CodecOptions;
  private readonly shared = new Map<number, unknown>();

  constructor(data: Buffer, options: CodecOptions) {
    this.parts = new PartReader(data);
    this.options = options;
    this.secret = options.secret;
  }

  value(stored: unknown): unknown {
    return this.unpack(stored as Node);
  }

  view(part: Part): Buffer {
    return this.parts.view(part);
  }

  copy(part: Part): ArrayBuffer {
    return this.parts.copy(part);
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
        return this.leaf(node, id);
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

  private leaf(node: Node, id: number | undefined): unknown {
    switch (node[0]) {
      case 'json':
        return this.register(id, node[1]);
      case 'sparse':
        return this.register(id, new Array(node[1]));
      case 'undefined':
        return undefined;
      case 'number':
        return Number(node[1]);
      case 'bigint':
        return BigInt(node[1]);
      case 'text':
        return this.parts.text(node[1]);
      default: {
        const storage = storageTagged(node[0]);
        if (!storage) throw new TypeError('Unknown kind of value');
        const fields = node.slice(1);
        const value = this.register(id, storage.unpack(fields, this));
        storage.fill?.(value, fields, this);
        return value;
      }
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
