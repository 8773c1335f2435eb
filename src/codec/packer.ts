import { types } from 'node:util';
import { messageOf } from '../errors/errors.js';
import {
  type AnyFunction,
  extraKeys,
  type Fields,
  isObject,
  isPlainPrototype,
  isSurelyDense,
  nativeBaseOf,
  nativeClassName,
  prototypeOf,
} from '../objects/shapes.js';
import { markOf, serializerOf } from '../values/serializers.js';
import { typeOf, type TypeWith } from '../values/table.js';
import type { ValueWriter } from '../values/types.js';
import { advise, LEAVE_OUT } from './advice.js';
import { type CodecOptions, type Node, type Property, Refusal } from './format.js';
import { type ColumnContext, packColumn } from './pack-column.js';
import { PartWriter } from './parts.js';
import { References } from './references.js';
import { assertNoSymbolKeys, assertNotNative, hasOnlyFields } from './restorable.js';
import { Texts } from './texts.js';

const DEEPEST_VALUE = 500;
const TABLE_LENGTH = 128;
/** A Set holds at most 2^24 members. */
const SET_CAPACITY = 1 << 23;

/** The built-in part of an object, the own keys that it leaves out, and whether its class comes back with it. */
interface Base {
  node: Node;
  extras: string[];
  standard: boolean;
}

/** What earlier passes over a value have found. `shared` has the objects that appear more than once. */
export interface PassState {
  shared: Set<object>;
  /** The bodies of Responses and Blobs; `undefined` until read. */
  bodies: Map<Response | Blob, Uint8Array | undefined>;
  /** A column does not know the path of a value, so after a refusal the next pass finds the path without columns. */
  columns: boolean;
}

/** One pass that turns a value into nodes. `pack` gives `undefined` for a value that JSON keeps exactly. */
export class Packer implements ColumnContext, ValueWriter {
  readonly parts = new PartWriter();
  /** Set when this pass has found a repeated object or an unread body, so that another pass is needed. */
  incomplete = false;
  private readonly seen = [new Set<object>()];
  private readonly ids = new Map<object, number>();
  readonly secret: CodecOptions['secret'];
  readonly scriptFolder: string;
  readonly references: References;
  readonly texts = new Texts(this.parts);
  private depth = 0;
  private instanceDepth = 0;

  constructor(
    private readonly state: PassState,
    private readonly options: CodecOptions,
  ) {
    this.secret = options.secret;
    this.scriptFolder = options.scriptFolder ?? process.cwd();
    this.references = new References(options);
  }

  private isShared(value: object): boolean {
    return this.state.shared.size > 0 && this.state.shared.has(value);
  }

  isSpecial(value: object): boolean {
    return (
      this.isShared(value) ||
      this.references.constants.has(value) ||
      serializerOf(value, this.options.serializers) !== undefined
    );
  }

  commonClassOf(values: unknown[]): string | number | undefined {
    const prototype = isObject(values[0]) ? prototypeOf(values[0]) : null;
    if (!prototype || isPlainPrototype(prototype) || nativeBaseOf(prototype) !== 'Object') return undefined;
    const isSimple = (value: unknown): boolean =>
      typeof value === 'object' &&
      value !== null &&
      prototypeOf(value) === prototype &&
      !this.isSpecial(value) &&
      hasOnlyFields(value) &&
      !this.options.program?.().hasHiddenState(value);
    if (!isSimple(values[0]) || typeOf(values[0] as object, 'storage')) return undefined;
    const className = this.references.classNameOf(values[0] as object);
    return values.every(isSimple) ? className : undefined;
  }

  /** Only an instance may hold a function. One in plain data is most often a closure with a state of its own. */
  withinInstance<T>(work: () => T): T {
    this.instanceDepth++;
    const result = work();
    this.instanceDepth--;
    return result;
  }

  claim(value: object): boolean {
    const latest = this.seen[this.seen.length - 1]!;
    const before = latest.size;
    if (
      latest.add(value).size === before ||
      (this.seen.length > 1 && this.seen.some((set) => set !== latest && set.has(value)))
    ) {
      this.state.shared.add(value);
      this.incomplete = true;
      return false;
    }
    if (latest.size === SET_CAPACITY) this.seen.push(new Set());
    return true;
  }

  pack(value: unknown): Node | undefined {
    switch (typeof value) {
      case 'string':
        return this.texts.pack(value);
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
      case 'function':
        return serializerOf(value, this.options.serializers)
          ? this.packOnce(value)
          : this.packFunction(value as AnyFunction);
      default:
        throw new Refusal('is a symbol', LEAVE_OUT);
    }
  }

  private packFunction(fn: AnyFunction): Node {
    const index = this.instanceDepth > 0 ? this.references.functionIndex(fn) : undefined;
    if (index === undefined)
      throw new Refusal(
        'is a function',
        this.depth === 0 ? 'Return the data that it is made from' : LEAVE_OUT,
      );
    return ['function', index];
  }

  classOf(value: object): number {
    return this.references.classIndex(value);
  }

  refuse(problem: string, fix?: string): never {
    throw new Refusal(problem, fix, fix !== undefined);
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
    if (++this.depth > DEEPEST_VALUE)
      this.refuse(`is nested more than ${DEEPEST_VALUE} levels deep`, 'Return its parts as an array');
    let node: Node | undefined;
    try {
      node = this.packSerialized(value) ?? this.packObject(value);
    } catch (error) {
      // A getter, a Proxy or a library may throw anything, and its message would not help.
      throw advise(
        value,
        error instanceof Refusal
          ? error
          : new Refusal('throws when it is read', 'Return a copy of the parts that you need'),
      );
    }
    this.depth--;
    const constant = this.references.constants.get(value);
    if (constant)
      node = ['constant', this.classOf(constant.instance), constant.route, node ?? ['json', value]];
    return id === undefined ? node : ['shared', id, node ?? ['json', value]];
  }

  private packSerialized(value: object): Node | undefined {
    const serializer = serializerOf(value, this.options.serializers);
    if (!serializer) return undefined;
    const { name } = serializer;
    const fix = `Let the \`encode\` of the serializer ${name} give plain data`;
    let data: unknown;
    try {
      data = serializer.encode(value);
    } catch (error) {
      this.refuse(`made its serializer throw (${messageOf(error)})`, fix);
    }
    if (data === value) this.refuse('is what its serializer gave back', fix);
    try {
      return ['serialized', name, markOf(serializer), this.value(data, 'encoded')];
    } catch (error) {
      if (error instanceof Refusal)
        throw Object.assign(new Refusal(error.message, fix, true), { path: error.path });
      throw error;
    }
  }

  private packObject(value: object): Node | undefined {
    const type = Array.isArray(value) ? undefined : typeOf(value, 'storage');
    if (types.isProxy(value) && !type) this.refuse('is a Proxy', 'Return a plain copy of it');
    const prototype = prototypeOf(value);
    const isInstance =
      prototype !== null && prototype !== Object.prototype && nativeClassName(prototype) === undefined;
    return isInstance ? this.withinInstance(() => this.packParts(value, type)) : this.packParts(value, type);
  }

  private packParts(value: object, type: TypeWith<'storage'> | undefined): Node | undefined {
    const { node, extras, standard } = this.baseOf(value, type);
    const className = standard ? '' : prototypeOf(value) === null ? null : this.references.classNameOf(value);
    if (className === '' && extras.length === 0) return node[0] === 'json' ? undefined : node;
    const properties = extras.map((key): Property => [
      key,
      this.value((value as Fields)[key], key),
      Object.prototype.propertyIsEnumerable.call(value, key),
    ]);
    return ['extended', node, properties, className];
  }

  private baseOf(value: object, type: TypeWith<'storage'> | undefined): Base {
    const prototype = prototypeOf(value);
    if (type?.isWeb)
      return { node: this.packAs(type, value, undefined), extras: Object.keys(value), standard: true };
    if (!type?.isExact) assertNoSymbolKeys(value);

    const native = prototype === null ? undefined : nativeClassName(prototype);
    if (Array.isArray(value)) return { ...this.packArray(value), standard: native === 'Array' };
    if (type) {
      const { storage } = type;
      const standard = storage.isStandard?.(value, native) ?? native !== undefined;
      const extras = storage.extraKeys?.(value, standard) ?? Object.getOwnPropertyNames(value);
      return { node: this.packAs(type, value, native), extras, standard };
    }
    if (native !== 'Object') assertNotNative(value, prototype);
    // Before its fields, so that a refusal names the class that the user knows, not one inside it.
    if (prototype && native !== 'Object') this.references.classNameOf(value);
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
    if (!this.state.columns || values.length < TABLE_LENGTH) return this.packList(values);
    return ['table', values.length, packColumn(values, this)];
  }

  private packArray(array: unknown[]): Omit<Base, 'standard'> {
    const keys = isSurelyDense(array) ? undefined : Object.keys(array);
    const extras = keys ? extraKeys(array, keys) : [];
    if (keys && keys.length - extras.length < array.length)
      return { node: ['sparse', array.length], extras: keys };
    return { node: this.list(prototypeOf(array) === Array.prototype ? array : Array.from(array)), extras };
  }

  bodyOf(holder: Response | Blob): Uint8Array {
    const body = this.state.bodies.get(holder);
    if (body) return body;
    this.state.bodies.set(holder, undefined);
    this.incomplete = true;
    return new Uint8Array();
  }
}
