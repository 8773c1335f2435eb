import { types } from 'node:util';
import {
  classOf,
  extraKeys,
  type Fields,
  isPlainPrototype,
  nativeClassName,
  privateStateOf,
  prototypeOf,
  tagOf,
} from '../shapes.js';
import { typeOf, type TypeWith } from '../values/table.js';
import type { Part, ValueWriter } from '../values/types.js';
import { type CodecOptions, type Node, type Property, Refusal } from './format.js';
import { type ColumnContext, packColumn } from './pack-column.js';
import { PartWriter } from './parts.js';

const DEEPEST_VALUE = 500;
const TABLE_LENGTH = 128;
const LONG_TEXT = 1 << 14;
/** A Set holds at most 2^24 members. */
const SET_CAPACITY = 1 << 23;

/** The built-in part of an object, the own keys that it leaves out, and whether its class comes back with it. */
interface Base {
  node: Node;
  extras: string[];
  standard: boolean;
}

/** What one pass over a value has learnt for the next. */
export interface Discoveries {
  shared: Set<object>;
  /** The bodies of Responses and Blobs; `undefined` until read. */
  bodies: Map<Response | Blob, Uint8Array | undefined>;
  /** A column does not know the path of a value, so after a refusal the next pass finds the path without columns. */
  columns: boolean;
}

/** One pass over a value. Its methods give nothing for a value that JSON keeps exactly. */
export class Packer implements ColumnContext, ValueWriter {
  readonly parts = new PartWriter();
  /** Set when this pass made a discovery, so that its result is void and another pass is needed. */
  incomplete = false;
  private readonly seen = [new Set<object>()];
  private readonly ids = new Map<object, number>();
  private readonly discoveries: Discoveries;
  private readonly options: CodecOptions;
  readonly secret: CodecOptions['secret'];
  private depth = 0;

  constructor(discoveries: Discoveries, options: CodecOptions) {
    this.discoveries = discoveries;
    this.options = options;
    this.secret = options.secret;
  }

  isShared(value: object): boolean {
    return this.discoveries.shared.size > 0 && this.discoveries.shared.has(value);
  }

  claim(value: object): boolean {
    const latest = this.seen.at(-1)!;
    const before = latest.size;
    if (
      latest.add(value).size === before ||
      (this.seen.length > 1 && this.seen.some((set) => set !== latest && set.has(value)))
    ) {
      this.discoveries.shared.add(value);
      this.incomplete = true;
      return false;
    }
    if (latest.size === SET_CAPACITY) this.seen.push(new Set());
    return true;
  }

  pack(value: unknown): Node | undefined {
    switch (typeof value) {
      case 'string':
        return value.length < LONG_TEXT ? undefined : ['text', this.parts.addText(value)];
      case 'number':
        return Object.is(value, -0)
          ? ['number', '-0']
          : Number.isFinite(value)
            ? undefined
            : ['number', String(value)];
      case 'boolean':
        return undefined;
      case 'undefined':
        return ['undefined'];
      case 'bigint':
        return ['bigint', String(value)];
      case 'object':
        return value === null ? undefined : this.packOnce(value);
      default:
        throw new Refusal(`is a ${typeof value}`);
    }
  }

  bytes(bytes: Uint8Array): Part {
    return this.parts.add(bytes);
  }

  refuse(problem: string): never {
    throw new Refusal(problem);
  }

  value(value: unknown, step?: string | number): Node {
    return this.packAt(value, step) ?? ['json', value];
  }

  private packAt(value: unknown, step: string | number | undefined): Node | undefined {
    try {
      return this.pack(value);
    } catch (error) {
      if (error instanceof Refusal && step !== undefined) error.path.unshift(step);
      throw error;
    }
  }

  private packOnce(value: object): Node | undefined {
    let id: number | undefined;
    if (this.isShared(value)) {
      if (this.ids.has(value)) return ['ref', this.ids.get(value)!];
      this.ids.set(value, (id = this.ids.size));
    } else if (!this.claim(value)) {
      return ['undefined'];
    }
    if (++this.depth > DEEPEST_VALUE) throw new Refusal(`is nested more than ${DEEPEST_VALUE} levels deep`);
    const node = this.packObject(value);
    this.depth--;
    return id === undefined ? node : ['shared', id, node ?? ['json', value]];
  }

  private packObject(value: object): Node | undefined {
    if (types.isProxy(value)) throw new Refusal('is a Proxy');
    const { node, extras, standard } = this.baseOf(value);
    const className = standard ? '' : this.classNameOf(value);
    if (className === '' && extras.length === 0) return node[0] === 'json' ? undefined : node;
    const properties = extras.map((key): Property => [
      key,
      this.value((value as Fields)[key], key),
      Object.prototype.propertyIsEnumerable.call(value, key),
    ]);
    return ['extended', node, properties, className];
  }

  private classNameOf(value: object): string | null {
    const prototype = prototypeOf(value);
    if (prototype === null) return null;
    const listed = this.options.classes?.find((candidate) => candidate.prototype === prototype);
    const name = classOf(value)?.name || 'an unnamed class';
    if (privateStateOf(classOf(value)) !== 'none')
      throw new Refusal(`is an instance of ${name}, whose private state cannot be restored`);
    if (!listed)
      throw new Refusal(
        `is an instance of ${name}, which is not listed in \`classes\`. List it, or return plain data such as a Map`,
      );
    return listed.name;
  }

  private baseOf(value: object): Base {
    const prototype = prototypeOf(value);
    const type = Array.isArray(value) ? undefined : typeOf(value, 'storage');
    if (type?.isWeb)
      return { node: this.packAs(type, value, undefined), extras: Object.keys(value), standard: true };
    if (Object.getOwnPropertySymbols(value).length > 0)
      throw new Refusal(
        isPlainPrototype(prototype)
          ? 'has a symbol as a key'
          : `is an instance of ${classOf(value)?.name} with hidden state`,
      );

    const native = prototype === null ? undefined : nativeClassName(prototype);
    if (Array.isArray(value)) return { ...this.packArray(value), standard: native === 'Array' };
    if (type) {
      const { storage } = type;
      const standard = storage.isStandard?.(value, native) ?? native !== undefined;
      const extras = storage.extraKeys?.(value, standard) ?? Object.getOwnPropertyNames(value);
      return { node: this.packAs(type, value, native), extras, standard };
    }
    if (
      native !== 'Object' &&
      (tagOf(value) !== undefined || types.isWeakMap(value) || types.isPromise(value))
    ) {
      throw new Refusal(
        `is an instance of ${classOf(value)?.name || String(tagOf(value))}, which cannot be restored`,
      );
    }
    const names = Object.getOwnPropertyNames(value);
    const keys = Object.keys(value);
    const node = this.patch(value as Fields, keys) ?? ['json', value];
    if (native === 'Object' && keys.length === names.length) return { node, extras: [], standard: true };
    // JSON.stringify would call a class's `toJSON`, so the fields go into a plain copy.
    const extras = names.filter((name) => !keys.includes(name));
    return {
      node: node[0] === 'json' ? ['patched', { ...value }, []] : node,
      extras,
      standard: native === 'Object',
    };
  }

  private packAs({ storage }: TypeWith<'storage'>, value: object, native: string | undefined): Node {
    return [storage.tag, ...storage.pack(value, this, native)] as Node;
  }

  private patch(value: Fields, keys: string[]): Node | undefined {
    let skeleton: Fields | undefined;
    const patches: [string, Node][] = [];
    for (const key of keys) {
      const node = this.packAt(value[key], key);
      if (!node) continue;
      (skeleton ??= { ...value })[key] = null;
      patches.push([key, node]);
    }
    return skeleton && ['patched', skeleton, patches];
  }

  packList(values: unknown[]): Node {
    let skeleton: unknown[] | undefined;
    const patches: [number, Node][] = [];
    for (let index = 0; index < values.length; index++) {
      const node = this.packAt(values[index], index);
      if (!node) continue;
      (skeleton ??= Array.from(values))[index] = null;
      patches.push([index, node]);
    }
    return skeleton ? ['patched', skeleton, patches] : ['json', values];
  }

  list(values: unknown[]): Node {
    if (!this.discoveries.columns || values.length < TABLE_LENGTH) return this.packList(values);
    return ['table', values.length, packColumn(values, this)];
  }

  private packArray(array: unknown[]): Omit<Base, 'standard'> {
    const keys = Object.keys(array);
    const extras = extraKeys(array, keys);
    if (keys.length - extras.length < array.length) return { node: ['sparse', array.length], extras: keys };
    return {
      node: this.list(prototypeOf(array) === Array.prototype ? array : Array.from(array)),
      extras,
    };
  }

  bodyOf(holder: Response | Blob): Uint8Array {
    const body = this.discoveries.bodies.get(holder);
    if (body) return body;
    this.discoveries.bodies.set(holder, undefined);
    this.incomplete = true;
    return new Uint8Array();
  }
}
