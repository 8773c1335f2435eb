import { inspect, isDeepStrictEqual } from 'node:util';
import { getOrCreate } from '../objects/bounded-map.js';
import { type AnyFunction, classOf, type Fields } from '../objects/shapes.js';
import { markOf } from '../values/serializers.js';
import { libraryTypeOf, storageTagged } from '../values/table.js';
import type { ValueReader } from '../values/types.js';
import { Codec, type CodecOptions, type Node, type ProgramRef } from './format.js';
import { PartReader } from './parts.js';
import { type ColumnSource, unpackColumn } from './unpack-column.js';

class Unpacker implements ColumnSource, ValueReader {
  readonly parts: PartReader;
  readonly secret: CodecOptions['secret'];
  readonly scriptFolder: string;
  readonly isLenient: boolean;
  private references: ProgramRef[] = [];
  private readonly functions: AnyFunction[] = [];
  private readonly standIns = new Map<string, AnyFunction>();
  private readonly shared = new Map<number, unknown>();

  constructor(
    data: Buffer,
    private readonly options: CodecOptions,
  ) {
    this.parts = new PartReader(data);
    this.secret = options.secret;
    this.scriptFolder = options.scriptFolder ?? process.cwd();
    this.isLenient = options.lenient === true;
  }

  value(stored: unknown): unknown {
    return this.unpack(stored as Node);
  }

  /** An object with an `id` is registered before its contents are read, since they may refer back to it. */
  unpack(node: Node, id?: number): unknown {
    switch (node[0]) {
      case 'shared':
        return this.unpack(node[2], node[1]);
      case 'references':
        this.references = node[1];
        // In their order, so that an error names the outermost class.
        node[1].forEach((_, index) => this.classAt(index));
        return this.unpack(node[2]);
      case 'function':
        return this.classAt(node[1]);
      case 'constant': {
        const copy = this.unpack(node[3], id);
        const live = this.isLenient
          ? undefined
          : this.options.program!().follow(this.classAt(node[1]), node[2]);
        return this.register(id, isDeepStrictEqual(live, copy) ? live : copy);
      }
      case 'serialized':
        return this.register(id, this.deserialize(node[1], node[2], this.unpack(node[3])));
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
        return this.parts.sharedText(node[1]);
      default: {
        const storage = storageTagged(node[0]);
        if (!storage) throw new TypeError('Unknown kind of value');
        const fields = (node as unknown[]).slice(1);
        const value = this.register(id, storage.unpack(fields, this));
        storage.fill?.(value, fields, this);
        return value;
      }
    }
  }

  private register<T>(id: number | undefined, value: T): T {
    if (id !== undefined) this.shared.set(id, value);
    return value;
  }

  private deserialize(name: string, mark: string, data: unknown): unknown {
    if (this.isLenient) return data;
    const serializer = this.options.serializers?.find((candidate) => candidate.name === name);
    if (!serializer || markOf(serializer) !== mark)
      throw new TypeError(`The serializer ${name} is gone, or has changed`);
    return serializer.decode(data);
  }

  classAt(index: number): AnyFunction {
    const reference = this.references[index]!;
    return (this.functions[index] ??= this.isLenient
      ? this.standInFor(reference[0], {})
      : this.options.program!().resolve(reference));
  }

  /** A class with the same name, which prints as the type that it stands for. */
  private standInFor(name: string, base: object): AnyFunction {
    const parent = (classOf(base) ?? Object) as ObjectConstructor;
    return getOrCreate(this.standIns, `${name} ${parent.name}`, () => {
      class StandIn extends parent {
        [inspect.custom](): unknown {
          return libraryTypeOf(this, 'json')?.json(this, (member) => member) ?? this;
        }
      }
      return Object.defineProperty(StandIn, 'name', { value: name }) as unknown as AnyFunction;
    });
  }

  prototypeFor(className: string | number, base: object): object {
    const name = typeof className === 'string' ? className : this.references[className]![0];
    if (this.isLenient) return this.standInFor(name, base).prototype as object;
    const maker =
      typeof className === 'number'
        ? this.classAt(className)
        : this.options.classes?.find((listed) => listed.name === name);
    if (!maker) throw new TypeError(`The class ${name} is no longer listed in \`classes\``);
    return maker.prototype as object;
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
