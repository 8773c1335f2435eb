import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { untwin } from '../../disk/unobserved.js';
import { attempt } from '../../errors/errors.js';
import { BulkHasher } from '../../key/bulk.js';
import {
  type AnyFunction,
  classOf,
  extraKeys,
  type Fields,
  isNativeSource,
  isObject,
  isPlainPrototype,
  privateStateOf,
  prototypeOf,
  sourceOf,
} from '../../objects/shapes.js';
import { formatPath, sha256 } from '../../text/text.js';
import { digestBytes } from '../../values/binary.js';
import { FileRef } from '../../values/file.js';
import { keyedBy, serializerOf } from '../../values/serializers.js';
import { libraryTypeOf, typeOf } from '../../values/table.js';
import type { Sampled } from '../watch/captures.js';
import { Cell, cellOf, type Contents } from '../contents/watched-value.js';
import { Accessor, fieldsCell, membersCell, MOST_WATCHED, ownCell, textCell } from '../contents/contents.js';
import { exactCell, exactHash } from '../contents/exact.js';
import { type ForeignCode, GENERATED, isPackageName } from '../runtime/package-objects.js';
import { findProperty, isIgnored, isNamespace } from '../runtime/paths.js';
import { variableCell } from '../contents/variables.js';
import type { Read, TraceContext, Visit } from './graph.js';
import { looksVolatile } from '../watch/volatile.js';
import type { Watch, Watches } from '../watch/watches.js';

/** How much of what a package made is walked. Past this, it counts by the source that made it. */
const MOST_FOREIGN_OBJECTS = 50_000;
const MOST_CLOSURES = 80;

/** What the walk needs of the rules that it works for. */
export interface WalkContext {
  readonly trace: TraceContext;
  readonly watches: Watches;
  readonly foreign: ForeignCode;
  readonly files: FileRef[];
  readonly sampled: Sampled[];
  /** The hashes of the large values that earlier traces of this function met. */
  readonly digests: WeakMap<Contents, string>;
  /** Gives the variables of `process.env` that count. */
  environmentCell(): Cell;
  usePackageOf(fn: AnyFunction, visit: Visit): void;
  /** An object was read as a part of another. */
  noteNested(value: object): void;
}

interface Item {
  value: object;
  parent?: Item;
  step: unknown;
  /** Whether it lies inside something that a package made. */
  isForeign: boolean;
  /** Whether it lies inside an emitter that a package made, such as a pool or a queue. */
  isSelfMoving: boolean;
}

/**
 * Hashes one captured value by all that can be read of it, breadth first, and watches each object on the way.
 * It runs none of the program's code: an accessor counts as a function.
 */
export class ValueWalk {
  /** The paths of the parts that could not be read. */
  readonly opaque: string[] = [];
  /** Whether it holds something that looks new in each run: a token, a time or a random number. */
  looksVolatile = false;
  private readonly context: WalkContext;
  private readonly read: Read;
  private readonly ignore: readonly string[];
  private readonly out: string[] = [];
  private readonly numbers = new Map<object, number>();
  private readonly queue: Item[] = [];
  private readonly emptyClosures = new Set<string>();
  private watched = 0;
  private closures = 0;
  private foreignObjects = 0;
  private done = 0;

  constructor(context: WalkContext, read: Read) {
    this.context = context;
    this.read = read;
    const { label } = read.place;
    const names = [label, label.replace(/^this\.#?/, '')];
    this.ignore = read.from.ignore.filter((name) => names.some((form) => name.startsWith(`${form}.`)));
  }

  /** Whether the value itself, once walked, has turned out to be something that a package made. */
  get isPackageInstance(): boolean {
    return this.queue[0]?.isForeign === true && typeof this.queue[0].value !== 'function';
  }

  /** `asForeign` is for a package's function, which then counts by its properties and by what it was made with. */
  hash(asForeign = false): string {
    const { value, label } = this.read.place;
    if (asForeign)
      this.enqueue({ value: value as object, step: label, isForeign: true, isSelfMoving: false });
    else this.write(value, undefined, label);
    return this.finish(0);
  }

  /** Walks what is queued, and gives the hash of all that was written from `start` on. */
  private finish(start: number): string {
    while (this.done < this.queue.length) this.expand(this.queue[this.done++]!);
    return sha256(Buffer.from(this.out.splice(start).join(), 'utf16le'));
  }

  private labelOf(parent: Item | undefined, step: unknown): string {
    const steps: (string | number)[] = [];
    for (let item = parent; item; [step, item] = [item.step, item.parent])
      steps.unshift(typeof step === 'number' ? step : isObject(step) ? '…' : String(step));
    return formatPath(this.read.place.label, steps);
  }

  private enqueue(item: Item): void {
    this.numbers.set(item.value, this.queue.push(item) - 1);
  }

  private write(value: unknown, parent: Item | undefined, step: unknown): void {
    if (this.ignore.length > 0 && isIgnored(this.labelOf(parent, step), this.ignore)) return;
    const isForeign = parent?.isForeign ?? false;
    if (!isObject(value)) return this.writePrimitive(value, parent, step);
    if (untwin(value) !== value) return this.write(untwin(value), parent, step);
    if (value instanceof Accessor) return value.functions.forEach((fn) => this.write(fn, parent, step));
    if (parent) this.context.watches.noteInside(parent.value, value);
    if (typeof value === 'function' && (!isForeign || this.context.foreign.isUsers(value as AnyFunction)))
      return this.link(value as AnyFunction, parent, step);
    if (!this.numbers.has(value))
      this.enqueue({ value, parent, step, isForeign, isSelfMoving: parent?.isSelfMoving ?? false });
    this.out.push(`@${this.numbers.get(value)}`);
  }

  private writePrimitive(value: unknown, parent: Item | undefined, step: unknown): void {
    const settled = parent?.isForeign ? this.context.foreign.settle(value, step) : value;
    if (settled === GENERATED) this.opaque.push(this.labelOf(parent, step));
    if (this.out.length < 100) this.looksVolatile ||= looksVolatile(settled, step);
    const text = Object.is(settled, -0) ? '-0' : String(settled);
    this.out.push(`${typeof settled} ${text.length} ${text}`);
  }

  private link(fn: AnyFunction, parent: Item | undefined, step: unknown): void {
    const { from, source } = this.read;
    const { trace } = this.context;
    // A function that a package's wrapper holds is called with the wrapper's `this`.
    const isWrapped = parent?.isForeign === true && typeof this.read.place.value === 'function';
    trace.usesThis ||= isWrapped;
    const route = isWrapped
      ? { label: fn.name || from.label, self: from.self }
      : { label: this.labelOf(parent, step), self: parent?.value, selfFrom: source };
    trace.link(from, fn, route);
    this.out.push('function');
  }

  private contentsOf(cell: Cell, item: Item, details: Partial<Watch> = {}): Contents {
    cell.isSelfMoving ||= item.isSelfMoving;
    cell.isForeign ||= item.isForeign;
    if (this.watched > MOST_WATCHED) return cell.latest;
    this.watched += cell.latest.length / 2;
    return this.context.watches.watch(cell, this.read.place.label, {
      owner: item.value,
      isState: item.isForeign,
      ...details,
    });
  }

  private writeKeyed(contents: Contents, item: Item): void {
    this.out.push('{');
    for (let index = 0; index < contents.length; index += 2) {
      const key = contents[index];
      if (this.ignore.length > 0 && isIgnored(this.labelOf(item, key), this.ignore)) continue;
      if (typeof key === 'string' && !item.isForeign) this.out.push(`${key.length} ${key}`);
      else this.write(key, item, typeof key === 'string' ? '' : key);
      this.write(contents[index + 1], item, key);
    }
    this.out.push('}');
  }

  private expand(item: Item): void {
    const { value } = item;
    const { foreign } = this.context;
    if (item.parent) this.context.noteNested(value);
    if (item.isForeign && ++this.foreignObjects > MOST_FOREIGN_OBJECTS)
      return this.giveUp(item.parent ? this.queue[0]! : item);
    if (value === process.env)
      return this.writeKeyed(this.contentsOf(this.context.environmentCell(), item), item);
    if (value === process.argv)
      return this.contentsOf(membersCell(value)!, item)
        .slice(2)
        .forEach((word) => this.write(word, item, 'argv'));
    if (value instanceof FileRef) {
      this.context.files.push(value);
      return void this.out.push(`file ${this.context.trace.findings.reader.nameOf(value)}`);
    }
    if (this.writeExact(item)) return;
    if (types.isProxy(value)) {
      const { target, handler } = this.context.trace.findings.internalsOf(value);
      return target
        ? [target, handler].forEach((part) => this.write(part, item, 'proxy'))
        : this.giveUp(item);
    }
    if (foreign.neverCounts(value)) return void this.out.push('skipped');
    if (typeof value === 'function') return this.expandForeignFunction(value as AnyFunction, item);
    if (isNamespace(value))
      return this.writeKeyed(
        Object.keys(value).flatMap((key) => [key, attempt(() => (value as Fields)[key])]),
        item,
      );
    if (this.writeClass(item)) this.writeContents(item);
  }

  /** Says whether a serializer or a row of the table keys the value as a whole. */
  private writeExact(item: Item): boolean {
    const { value } = item;
    const { foreign, trace } = this.context;
    const { serializers, scriptFolder } = trace.findings.reader;
    const serializer = serializerOf(value, serializers);
    const type = serializer ? keyedBy(serializer) : libraryTypeOf(value, 'key');
    if (!type) return false;
    const cell = exactCell(value, type, scriptFolder);
    const contents = this.contentsOf(cell, item);
    const hashAll = (): string | undefined => exactHash(value, type, scriptFolder);
    if (contents.isSample && contents.digest === undefined) {
      const start = Date.now();
      contents.digest = hashAll();
      contents.hashMs = Date.now() - start;
    }
    const { digest = contents.isSample ? undefined : (contents[0] as string | undefined), hashMs = 0 } =
      contents;
    if (digest === undefined) return false;
    if (contents.isSample)
      this.context.sampled.push({
        label: this.read.place.label,
        cell,
        hashMs,
        isUnchanged: () => hashAll() === digest,
      });
    // Its methods are code that the function may run.
    const maker = types.isProxy(value) ? undefined : classOf(value);
    const origin = maker && foreign.originOf(maker);
    if (origin === 'user') trace.link(this.read.from, maker!, { label: maker!.name });
    else if (origin === 'package') this.context.usePackageOf(maker!, this.read.from);
    this.out.push(`exact ${digest}`);
    return true;
  }

  private giveUp({ parent, step }: Item): void {
    if (this.opaque.length < 10) this.opaque.push(this.labelOf(parent, step));
    this.out.push('opaque');
  }

  /** Says whether the object's contents can be read. */
  private writeClass(item: Item): boolean {
    const { value } = item;
    const { foreign, watches } = this.context;
    const prototype = prototypeOf(value);
    const maker = classOf(value);
    if (prototype === null || prototype === Array.prototype || isPlainPrototype(prototype)) {
      this.out.push(prototype ? 'plain' : 'bare');
    } else if (!maker || maker.prototype !== prototype) {
      // Made by `Object.create(defaults)`: what it inherits is data too.
      item.isForeign ||= maker !== undefined && foreign.originOfClass(maker, item.isForeign) === 'package';
      this.write(prototype, item, '__proto__');
    } else {
      const origin = foreign.originOfClass(maker, item.isForeign);
      if (origin === 'node') return this.writeNodeClass(item, maker);
      if (origin === 'user')
        this.context.trace.link(this.read.from, maker, {
          label: maker.name,
          self: privateStateOf(maker) === 'compiled' ? value : undefined,
        });
      else if (!item.isForeign) this.context.usePackageOf(maker, this.read.from);
      this.out.push(origin === 'user' ? 'instance' : `instance ${maker.name}`);
      item.isSelfMoving ||= origin === 'package' && value instanceof EventEmitter;
      item.isForeign ||= origin === 'package';
      // Its methods may change any of it.
      watches.noteDeepChange(value);
      const hidden = foreign.hiddenFieldsOf(value, maker, origin, item.parent?.isForeign !== true);
      for (const { cell, isFixed } of hidden)
        this.writeKeyed(isFixed ? cell.first : this.contentsOf(cell, item), item);
      const isEmpty =
        hidden.length === 0 &&
        Reflect.ownKeys(value).length === 0 &&
        !membersCell(value) &&
        !typeOf(value, 'key');
      if (isEmpty && origin === 'package' && item.parent?.isForeign !== true) this.giveUp(item);
    }
    return true;
  }

  private writeNodeClass(item: Item, maker: AnyFunction): boolean {
    const { value } = item;
    this.out.push(maker.name);
    if (Array.isArray(value) || typeOf(value, 'key') || maker === (EventEmitter as unknown)) return true;
    if (value instanceof AsyncLocalStorage) {
      this.write(
        this.contentsOf(
          cellOf(value, 'store', () => new Cell('value', () => [value.getStore() as unknown])),
          item,
        )[0],
        item,
        'getStore()',
      );
    } else if (!item.isForeign || holdsNativeData(value, maker)) {
      // Inside a package's object, sockets, timers and promises are its work in progress, not its settings.
      this.giveUp(item);
    }
    return false;
  }

  private writeContents(item: Item): void {
    const { value } = item;
    // A package may keep anything in its objects.
    this.looksVolatile ||= item.isForeign;
    const members = membersCell(value);
    const type = members ? undefined : typeOf(value, 'key');
    // Deno lacks this test.
    if (types.isExternal?.(value)) return this.giveUp(item);
    if (type) {
      const [text] = this.contentsOf(textCell(value, type), item);
      if (text === undefined && !item.isForeign) return this.giveUp(item);
      this.looksVolatile ||= types.isDate(value) && looksVolatile(value.getTime(), '');
      this.out.push(JSON.stringify(text) ?? '');
      if (type.isWeb || type.isIndexed?.(value)) return;
    }
    const contents = members && this.contentsOf(members, item);
    if (contents?.isSample) return this.writeSampled(contents, members!, item);
    if (contents && !Array.isArray(value)) this.writeKeyed(contents, item);
    else if (contents) {
      this.out.push(`[${contents.length}`);
      for (let index = 0; index < contents.length; index++) this.write(contents[index], item, index);
      if (!hasExtraKeys(value as unknown[])) return;
    }
    this.writeKeyed(this.contentsOf(fieldsCell(value), item, { isWhole: true }), item);
  }

  /** All of it is hashed once. After that only the sample is looked at, with all that the sampled members hold. */
  private writeSampled(contents: Contents, cell: Cell, item: Item): void {
    const { value } = item;
    const { digests } = this.context;
    const hashAll = (): string =>
      contents.length === 2 ? digestBytes(value as Uint8Array) : this.hashMembers(value, item);
    const sample = new ValueWalk(this.context, {
      ...this.read,
      place: { ...this.read.place, value: undefined },
    });
    sample.watched = this.watched;
    contents.forEach((member) => sample.write(member, item, 'sample'));
    const sampleHash = sample.finish(0);
    const known = digests.get(contents);
    // Once a cached call has changed it, the first value is known only by the hash that was taken then.
    const isChanged =
      contents !== cell.latest ||
      [...this.context.watches.within(value)].some((inner) => ownCell(inner).ownChanges > 0);
    if (contents.digest === undefined || (known !== sampleHash && !(isChanged && known === undefined))) {
      const start = Date.now();
      contents.digest = hashAll();
      contents.hashMs = Date.now() - start;
    }
    digests.set(contents, sampleHash);
    const { digest, hashMs = 0 } = contents;
    const isUnchanged = (): boolean =>
      [...this.context.watches.within(value)].some((inner) => ownCell(inner).ownChanges > 0) ||
      hashAll() === digest;
    this.context.sampled.push({ label: this.read.place.label, cell, hashMs, isUnchanged });
    this.out.push(`large ${digest}`);
  }

  private hashMembers(value: object, item: Item): string {
    const members = Array.isArray(value) ? value : [...(value as Iterable<unknown>)];
    // The members are not watched, so a walk of their own keeps them out of this one's count.
    const rest = new ValueWalk(this.context, this.read);
    rest.watched = Infinity;
    const general = (member: unknown, index: number): string => (
      rest.write(member, item, index),
      rest.finish(0)
    );
    const digest = new BulkHasher({ general }).digest(members);
    // That hash leaves out the order of a row's keys, which a table's columns are often taken from.
    rest.write(Object.keys((members[0] as object | null) ?? {}).slice(0, 1000), item, 0);
    if (Array.isArray(value))
      for (const key of extraKeys(value)) rest.write([key, (value as unknown as Fields)[key]], item, key);
    this.opaque.push(...rest.opaque);
    return digest + rest.finish(0);
  }

  private expandForeignFunction(fn: AnyFunction, item: Item): void {
    const { foreign, trace } = this.context;
    const source = sourceOf(fn);
    const kind = foreign.kindOf(fn);
    this.out.push(
      kind === 'node' || this.read.from.ignore.some(isPackageName) ? `function ${fn.name}` : sha256(source),
    );
    if (kind === 'node' || foreign.isLogger(fn)) return;
    this.writeKeyed(this.contentsOf(fieldsCell(fn), item, { isWhole: true }), item);
    // A method that was bound to the object that holds it.
    const name = /^bound (.*)/.exec(fn.name)?.[1];
    if (item.parent && name === item.step && findProperty(prototypeOf(item.parent.value), name!)) return;
    if (kind === 'static' || this.emptyClosures.has(source)) return;
    if (++this.closures > MOST_CLOSURES) return this.giveUp(this.queue[0]!);

    const before = this.queue.length;
    let hasSettings = false;
    const { target, boundThis, boundArgs } = trace.findings.internalsOf(fn);
    for (const part of target ? [target, boundThis, ...(boundArgs ?? [])] : [])
      this.write(part, item, 'bound');
    for (const variable of foreign.factoryVariablesOf(fn)) {
      const isConstant = (): boolean => foreign.isConstant(fn, variable);
      const [value] = this.contentsOf(variableCell(trace.findings, fn, variable), item, { isConstant });
      hasSettings ||=
        !isObject(value) || (typeof value === 'function' && foreign.isUsers(value as AnyFunction));
      this.write(value, item, variable.label);
    }
    // A method that closes over nothing but its own object need not be looked into again on the next object.
    if (!target && !hasSettings && this.queue.length === before) this.emptyClosures.add(source);
  }
}

const hasExtraKeys = (list: unknown[]): boolean => extraKeys(list).length > 0;

function holdsNativeData(value: object, maker: AnyFunction): boolean {
  return (
    isNativeSource(sourceOf(maker)) &&
    !/^(Promise|Weak(Map|Set|Ref)|FinalizationRegistry)$/.test(maker.name) &&
    !types.isGeneratorObject(value)
  );
}
