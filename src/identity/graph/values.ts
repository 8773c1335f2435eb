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
  findProperty,
  isObject,
  isPlainPrototype,
  privateStateOf,
  prototypeOf,
  sourceOf,
} from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';
import { digestBytes } from '../../values/binary.js';
import { FileRef } from '../../values/file.js';
import { keyedBy, serializerOf } from '../../values/serializers.js';
import { libraryTypeOf, typeOf } from '../../values/table.js';
import { Accessor, MOST_WATCHED, watchedFields, watchedMembers, watchedText } from '../contents/contents.js';
import { estimateSize, isCollection } from '../contents/data-size.js';
import { exactHash, watchedExact } from '../contents/exact.js';
import { hiddenFieldsOf } from '../contents/hidden-fields.js';
import { isConstant, watchedVariable } from '../contents/variables.js';
import { type Contents, watchedAt, WatchedValue } from '../contents/watched-value.js';
import { watchedEnvironment } from '../rules/environment.js';
import { factsOfFile } from '../rules/file-facts.js';
import { ignoresAnyPackage } from '../rules/ignored.js';
import { IMMUTABLE_PACKAGES } from '../rules/libraries.js';
import { isLogger } from '../rules/logging.js';
import { ownFields } from '../rules/own-fields.js';
import { answerForText, closureKindOf, factoryVariablesOf, isImported } from '../rules/package-closures.js';
import { GENERATED, type Rule } from '../rules/rule.js';
import type { Origin } from '../runtime/origin.js';
import { isNamespace } from '../runtime/paths.js';
import { FieldRules, type Item } from './field-rules.js';
import type { Leaf, Watch } from './graph.js';
import { addUnwatched, digestOfCollection, digestOfTable, type Unwatched } from './large-values.js';
import { addPackage, addWatch, isLeftOut, link, type Read, startTrace, type Trace } from './trace.js';
import { looksVolatile } from './volatile.js';

/** How much of what a package made is walked. Past this, it counts by the statements that made it. */
const MOST_PACKAGE_OBJECTS = 50_000;
const MOST_CLOSURES = 80;
/** Large data that is worth hashing as a stream lies near the top of a value. */
const MOST_ESTIMATES = 100;
/** How many numbers and texts of a value a miss can name. */
const MOST_LEAVES = 150;

/**
 * Hashes one captured value by all that can be read of it, breadth first, and watches each object on the way.
 * It runs none of the program's code: an accessor counts as a function. The tokens that it writes go into keys.
 */
export class ValueWalk {
  /** The paths of the parts that could not be read. */
  readonly unreadable: string[] = [];
  looksVolatile = false;
  private readonly trace: Trace;
  private readonly read: Read;
  private readonly fields: FieldRules;
  private readonly tokens: string[] = [];
  private readonly numbers = new Map<object, number>();
  private readonly queue: Item[] = [];
  private readonly emptyClosures = new Set<string>();
  private readonly written: [parent: Item, key: unknown, token: string][] = [];
  private readonly unwatched: Unwatched = [];
  private watchedCount: number;
  private closures = 0;
  private estimates = 0;
  private packageObjects = 0;
  private done = 0;

  constructor(trace: Trace, read: Read, watchedCount = 0) {
    this.trace = trace;
    this.read = read;
    this.watchedCount = watchedCount;
    this.fields = new FieldRules(trace, read, this.unreadable);
  }

  /** Whether the value itself, once walked, has turned out to be something that a package made. */
  get isPackageInstance(): boolean {
    return this.queue[0]?.isInPackage === true && typeof this.queue[0].value !== 'function';
  }

  hash(): string {
    const { value, label } = this.read.place;
    if (this.read.reason === 'is a function that a package made') {
      const packageName = this.trace.program.packageOf(value as AnyFunction)?.name;
      this.enqueue({
        value: value as object,
        key: label,
        isInPackage: true,
        changesByItself: false,
        packageName,
      });
    } else if (!this.fields.isReplaced(value, undefined, label.replace(/^(?!process\.env\.).*\./, ''))) {
      this.write(value, undefined, label);
    }
    const hash = this.finish();
    if (this.unwatched.length > 0) addUnwatched(this.trace.graph, label, this.unwatched);
    return hash;
  }

  readonly leaves = (): Leaf[] =>
    this.written.map(([parent, key, token]) => ({
      label: this.fields.shortLabelOf(parent, key),
      text: `${this.fields.labelOf(parent, key)} ${token}`,
      isInPackage: parent.isInPackage,
    }));

  /** Walks what is queued, and gives the hash of all that was written since the last time. */
  private finish(): string {
    while (this.done < this.queue.length) this.expand(this.queue[this.done++]!);
    return sha256(Buffer.from(this.tokens.splice(0).join(), 'utf16le'));
  }

  private enqueue(item: Item): void {
    this.numbers.set(item.value, this.queue.push(item) - 1);
  }

  private write(value: unknown, parent: Item | undefined, key: unknown): void {
    if (this.fields.isIgnored(parent, key)) return;
    if (!isObject(value)) return this.writePrimitive(value, parent, key);
    if (untwin(value) !== value) return this.write(untwin(value), parent, key);
    if (value instanceof Accessor) return value.functions.forEach((fn) => this.write(fn, parent, key));
    const { graph, program } = this.trace;
    const { isInPackage = false, changesByItself = false, packageName } = parent ?? {};
    if (parent && !graph.children.get(parent.value)?.push(value)) graph.children.set(parent.value, [value]);
    if (typeof value === 'function' && (!isInPackage || program.isUsers(value as AnyFunction)))
      return this.writeFunction(value as AnyFunction, parent, key);
    if (!this.numbers.has(value))
      this.enqueue({ value, parent, key, isInPackage, changesByItself, packageName });
    this.tokens.push(`@${this.numbers.get(value)}`);
  }

  private writePrimitive(given: unknown, parent: Item | undefined, key: unknown): void {
    const value = this.fields.replaced(given, parent, key);
    if (value === GENERATED) this.unreadable.push(this.fields.labelOf(parent, key));
    if (this.tokens.length < 100) this.looksVolatile ||= looksVolatile(value, key);
    const text = Object.is(value, -0) ? '-0' : String(value);
    this.tokens.push(`${typeof value} ${text.length} ${text}`);
    if (parent && key !== '' && value !== undefined && this.written.length < MOST_LEAVES)
      this.written.push([parent, key, text]);
  }

  private writeFunction(fn: AnyFunction, parent: Item | undefined, key: unknown): void {
    const { from, source, place } = this.read;
    // A function that a package's wrapper holds is called with the wrapper's `this`.
    const isWrapped = parent?.isInPackage === true && typeof place.value === 'function';
    this.trace.graph.usesThis ||= isWrapped;
    const route = isWrapped
      ? { label: fn.name || from.label, self: from.self }
      : { label: this.fields.labelOf(parent, key), self: parent?.value, selfFrom: source };
    link(this.trace, from, fn, route);
    this.trace.graph.passed.add(fn);
    this.tokens.push('function');
  }

  private contentsOf(watched: WatchedValue, item: Item, details: Partial<Watch> = {}): Contents {
    if (item.isInPackage) watched.markInPackage(item.changesByItself);
    if (this.watchedCount > MOST_WATCHED) {
      if (!item.isInPackage) this.unwatched.push({ owner: item.value, watched, contents: watched.latest });
      return watched.latest;
    }
    this.watchedCount += watched.latest.length / 2;
    return addWatch(this.trace, watched, this.read.place.label, {
      owner: item.value,
      isState: item.isInPackage,
      ...details,
    });
  }

  private writeKeyed(contents: Contents, item: Item): void {
    this.tokens.push('{');
    for (let index = 0; index < contents.length; index += 2) {
      const key = contents[index];
      if (this.fields.isIgnored(item, key) || this.fields.isReplaced(contents[index + 1], item, key))
        continue;
      if (typeof key === 'string' && !item.isInPackage) this.tokens.push(`${key.length} ${key}`);
      else this.write(key, item, typeof key === 'string' ? '' : key);
      this.write(contents[index + 1], item, key);
    }
    this.tokens.push('}');
  }

  private writeFields(item: Item): void {
    const contents = this.contentsOf(watchedFields(item.value), item, { isWhole: true });
    // A plain object whose methods are a package's comes from a factory of that package.
    const isMethod = (field: unknown): field is AnyFunction =>
      typeof field === 'function' &&
      /\bthis\b/.test(sourceOf(field)) &&
      this.trace.program.originOf(field as AnyFunction) === 'package';
    if (!item.parent && !item.isInPackage) item.maker = contents.find(isMethod);
    this.writeKeyed(contents, item);
  }

  private writeUnreadable({ parent, key }: Item): void {
    if (this.unreadable.length < 10) this.unreadable.push(this.fields.labelOf(parent, key));
    this.tokens.push('opaque');
  }

  private expand(item: Item): void {
    const { value } = item;
    const { graph, program } = this.trace;
    if (item.parent) graph.nested.add(value);
    if (item.isInPackage && ++this.packageObjects > MOST_PACKAGE_OBJECTS)
      return this.writeUnreadable(this.queue[0]!);
    if (value === process.env)
      return this.writeKeyed(this.contentsOf(watchedEnvironment(program), item), item);
    if (value === process.argv) {
      // The first two say where Node and the script lie.
      for (const word of this.contentsOf(watchedMembers(value)!, item).slice(2))
        this.write(word, item, 'argv');
      return;
    }
    if (value instanceof FileRef) {
      graph.files.push(value);
      return void this.tokens.push(`file ${program.reader.nameOf(value)}`);
    }
    if (this.writeExact(item)) return;
    if (types.isProxy(value)) {
      const { target, handler } = program.internalsOf(value);
      return target
        ? [target, handler].forEach((part) => this.write(part, item, 'proxy'))
        : this.writeUnreadable(item);
    }
    if (this.fields.isSkipped('skipsObject', item)) return void this.tokens.push('skipped');
    if (typeof value === 'function') return this.expandPackageFunction(value as AnyFunction, item);
    if (isNamespace(value))
      return this.writeKeyed(
        Object.keys(value).flatMap((key) => [key, attempt(() => (value as Fields)[key])]),
        item,
      );
    if (this.writeClass(item)) this.writeContents(item);
  }

  /** Says whether a serializer or a row of the table of types keys the value as a whole. */
  private writeExact(item: Item): boolean {
    const { value } = item;
    const { trace, read } = this;
    const { serializers, scriptFolder } = trace.program.reader;
    const serializer = serializerOf(value, serializers);
    const type = serializer ? keyedBy(serializer) : libraryTypeOf(value, 'key');
    if (!type) return false;
    const watched = watchedExact(value, type, scriptFolder);
    const contents = this.contentsOf(watched, item);
    const hashAll = (): string | undefined => exactHash(value, type, scriptFolder);
    const digest = contents.isSample
      ? digestOfTable(trace.graph, {
          label: read.place.label,
          value,
          watched,
          contents,
          hashAll,
          variant: '',
        })
      : (contents[0] as string | undefined);
    if (digest === undefined) return false;
    // Its methods are code that the function may run.
    const maker = types.isProxy(value) ? undefined : classOf(value);
    if (maker && trace.program.originOf(maker) === 'user')
      link(trace, read.from, maker, { label: maker.name });
    else if (maker) addPackage(trace, read.from, trace.program.packageOf(maker));
    this.tokens.push(`exact ${digest}`);
    return true;
  }

  /** Inside a package's object, the text of a class most often tells, which spares the inspector. */
  private originOfClass(maker: AnyFunction, { isInPackage }: Item): Origin {
    const { program } = this.trace;
    if (!isInPackage || program.isUsers(maker)) return program.originOf(maker);
    return closureKindOf(program, maker) === 'node' ? 'node' : 'package';
  }

  /** Says whether the object's contents can be read. */
  private writeClass(item: Item): boolean {
    const prototype = prototypeOf(item.value);
    const maker = classOf(item.value);
    if (prototype === null || prototype === Array.prototype || isPlainPrototype(prototype)) {
      this.tokens.push(prototype ? 'plain' : 'bare');
    } else if (!maker || maker.prototype !== prototype) {
      // Made by `Object.create(defaults)`: what it inherits is data too.
      item.isInPackage ||= maker !== undefined && this.originOfClass(maker, item) === 'package';
      this.write(prototype, item, '__proto__');
    } else {
      const origin = this.originOfClass(maker, item);
      if (origin === 'node') return this.writeNodeClass(item, maker);
      if (origin === 'package' && this.writeAddress(item, maker)) return false;
      this.writeInstance(item, maker, origin === 'user');
    }
    return true;
  }

  /** Says whether a rule has let the object count by its address alone. */
  private writeAddress(item: Item, maker: AnyFunction): boolean {
    const { trace } = this;
    const found = item.isInPackage ? undefined : trace.program.packageOf(maker);
    let address: unknown[] | undefined;
    const ask = (rule: Rule): unknown => (address = found && rule.addressOf?.(item.value, found.name));
    if (!isLeftOut(trace, () => this.fields.labelOf(item.parent, item.key), ask)) return false;
    addPackage(trace, this.read.from, found);
    for (const part of address!) this.write(part, item, 'address');
    this.writeUnreadable(item);
    return true;
  }

  private writeInstance(item: Item, maker: AnyFunction, isUsers: boolean): void {
    const { value } = item;
    const { trace } = this;
    const { from } = this.read;
    const self = privateStateOf(maker) === 'compiled' ? value : undefined;
    if (isUsers) link(trace, from, maker, { label: maker.name, self });
    else if (!item.isInPackage) {
      const found = trace.program.packageOf(maker);
      addPackage(trace, from, found);
      item.packageName = found?.name;
    }
    if (!isUsers) item.maker = maker;
    this.tokens.push(isUsers ? 'instance' : `instance ${maker.name}`);
    item.changesByItself ||= !isUsers && value instanceof EventEmitter;
    item.isInPackage ||= !isUsers;
    // Its methods may change any of it.
    trace.graph.deepWrites.add(value);
    const isOutermost = item.parent?.isInPackage !== true;
    const hidden = hiddenFieldsOf(trace.program, value, maker, { isUsers, isOutermost });
    for (const { watched, isFixed } of hidden)
      this.writeKeyed(isFixed ? watched.first : this.contentsOf(watched, item), item);
    if (isUsers || !isOutermost || hidden.length + Reflect.ownKeys(value).length > 0) return;
    // It shows nothing at all, so its state is in native code.
    if (!watchedMembers(value) && !typeOf(value, 'key')) this.writeUnreadable(item);
  }

  private writeNodeClass(item: Item, maker: AnyFunction): boolean {
    const { value } = item;
    this.tokens.push(maker.name);
    if (Array.isArray(value) || typeOf(value, 'key') || maker === (EventEmitter as unknown)) return true;
    const facts = item.isInPackage ? undefined : factsOfFile(this.trace.program, value, maker.name);
    if (facts) {
      for (const fact of facts) this.write(fact, item, '');
    } else if (value instanceof AsyncLocalStorage) {
      const store = watchedAt(
        value,
        'store',
        () => new WatchedValue('value', () => [value.getStore() as unknown]),
      );
      this.write(this.contentsOf(store, item, { isContextual: true })[0], item, 'getStore()');
    } else if (!this.fields.isSkipped('skipsUnreadable', item)) {
      this.writeUnreadable(item);
    }
    return false;
  }

  private writeContents(item: Item): void {
    const { value } = item;
    // A package may keep anything in its objects.
    this.looksVolatile ||= item.isInPackage;
    const members = watchedMembers(value);
    const type = members ? undefined : typeOf(value, 'key');
    // Deno lacks this test.
    if (types.isExternal?.(value)) return this.writeUnreadable(item);
    if (type) {
      const [text] = this.contentsOf(watchedText(value, type), item);
      if (text === undefined && !item.isInPackage) return this.writeUnreadable(item);
      this.looksVolatile ||= types.isDate(value) && looksVolatile(value.getTime(), '');
      this.tokens.push(
        JSON.stringify(type.isWeb && typeof text === 'string' ? this.fields.replacedIn(text) : text) ?? '',
      );
      if (type.isWeb || type.isIndexed?.(value)) return;
    }
    const contents = members && this.contentsOf(members, item);
    if (contents?.isSample) return this.writeLarge(contents, members!, item);
    if (this.writeTree(item, members)) return;
    if (contents && !Array.isArray(value)) this.writeKeyed(contents, item);
    else if (contents) {
      this.tokens.push(`[${contents.length}`);
      for (let index = 0; index < contents.length; index++) this.write(contents[index], item, index);
      if (extraKeys(value as unknown[]).length === 0) return;
    }
    this.writeFields(item);
  }

  /** Gives a function that hashes large, plain data in one pass, several times as fast as the walk. */
  private treeHasher({ value, isInPackage }: Item): (() => string | undefined) | undefined {
    const isPossible = this.trace.rulesVersion >= 3 && !isInPackage && this.read.from.ignore.length === 0;
    const size =
      isPossible && isCollection(value) && this.estimates++ < MOST_ESTIMATES ? estimateSize(value) : 0;
    if (!(size > MOST_WATCHED / 2)) return undefined;
    const rules = { general: () => '', text: this.fields.bulkText() };
    return () => new BulkHasher(rules).digestTree(value, 1e7 + 20 * size);
  }

  /** For data with few members that are large, such as the features of a map. Says whether it was all plain. */
  private writeTree(item: Item, members: WatchedValue | undefined): boolean {
    const hashAll = this.treeHasher(item);
    if (!hashAll) return false;
    const watched = members ?? watchedFields(item.value);
    const contents = this.contentsOf(watched, item, { isWhole: !members });
    const large = {
      label: this.read.place.label,
      value: item.value,
      watched,
      contents,
      hashAll,
      variant: 'tree',
    };
    const digest = digestOfCollection(this.trace, large, '');
    if (digest !== undefined) this.tokens.push(`tree ${digest}`);
    return digest !== undefined;
  }

  private writeLarge(contents: Contents, watched: WatchedValue, item: Item): void {
    const { trace, read } = this;
    const sample = new ValueWalk(
      trace,
      { ...read, place: { ...read.place, value: undefined } },
      this.watchedCount,
    );
    for (const member of contents) sample.write(member, item, 'sample');
    // The sample of binary data is its length and a checksum.
    const hashTree = this.treeHasher(item);
    const hashAll = (isCheck?: boolean): string =>
      contents.length === 2
        ? digestBytes(item.value as Uint8Array)
        : (hashTree?.() ?? this.hashMembers(item, isCheck));
    const variant = contents.length === 2 ? '' : `${this.fields.textRules.length} ${read.from.ignore.join()}`;
    const large = { label: read.place.label, value: item.value, watched, contents, hashAll, variant };
    this.tokens.push(`large ${digestOfCollection(trace, large, sample.finish())}`);
  }

  private hashMembers(item: Item, isCheck = false): string {
    const { value } = item;
    const members = Array.isArray(value) ? value : [...(value as Iterable<unknown>)];
    const { program, follower, rulesVersion, memory } = this.trace;
    const trace = isCheck ? startTrace(program, follower, rulesVersion, memory) : this.trace;
    const read = isCheck ? { ...this.read, from: { ...this.read.from, links: [] } } : this.read;
    // A walk that has watched its fill already, so that it watches none of the members.
    const rest = new ValueWalk(trace, read, Infinity);
    const general = (member: unknown, index: number): string => (
      rest.write(member, item, index),
      rest.finish()
    );
    const digest = new BulkHasher({ general, text: this.fields.bulkText() }).digest(members);
    // That hash leaves out the order of a row's keys, which a table's columns are often taken from.
    rest.write(Object.keys((members[0] as object | null) ?? {}).slice(0, 1000), item, 0);
    if (Array.isArray(value))
      for (const key of extraKeys(value)) rest.write([key, (value as unknown as Fields)[key]], item, key);
    if (!isCheck) this.unreadable.push(...rest.unreadable);
    return digest + rest.finish();
  }

  /** A package's function counts by its text, its properties, and what it was made with. */
  private expandPackageFunction(fn: AnyFunction, item: Item): void {
    const { program } = this.trace;
    const source = sourceOf(fn);
    const kind = closureKindOf(program, fn);
    const isByName = kind === 'node' || ignoresAnyPackage(this.read.from.ignore);
    this.tokens.push(isByName ? `function ${fn.name}` : sha256(source));
    if (kind === 'node' || answerForText(program, 'logger', fn, () => isLogger(program, fn))) return;
    this.writeFields(item);
    item.maker = fn;
    // A method that was bound to the object that holds it.
    const name = /^bound (.*)/.exec(fn.name)?.[1];
    if (item.parent && name === item.key && findProperty(prototypeOf(item.parent.value), name!)) return;
    if (kind === 'static' || this.emptyClosures.has(source)) return;
    if (++this.closures > MOST_CLOSURES) return this.writeUnreadable(this.queue[0]!);

    const before = this.queue.length;
    let hasSettings = false;
    const { target, boundThis, boundArgs } = program.internalsOf(fn);
    for (const part of target ? [target, boundThis, ...(boundArgs ?? [])] : [])
      this.write(part, item, 'bound');
    const { source: origin } = this.read;
    let isExport: boolean | undefined;
    for (const variable of factoryVariablesOf(program, fn)) {
      const isUsers = typeof variable.value === 'function' && program.isUsers(variable.value as AnyFunction);
      const mayBeExport =
        !item.parent && origin && isObject(variable.value) && this.trace.rules.includes(ownFields);
      if (mayBeExport && !isUsers && (isExport ??= isImported(program, origin.fn, origin.path))) continue;
      const details = { isConstant: () => isConstant(program, fn, variable) };
      const isImmutable = this.trace.rulesVersion >= 3 && IMMUTABLE_PACKAGES.has(item.packageName ?? '');
      if (isImmutable && !isUsers && !details.isConstant()) {
        hasSettings = true;
        continue;
      }
      const [value] = this.contentsOf(watchedVariable(program, fn, variable), item, details);
      hasSettings ||=
        !isObject(value) || (typeof value === 'function' && program.isUsers(value as AnyFunction));
      if (!this.fields.isReplaced(value, item, variable.label)) this.write(value, item, variable.label);
    }
    // A method that closes over nothing but its own object need not be looked into again on the next object.
    if (!target && !hasSettings && this.queue.length === before) this.emptyClosures.add(source);
  }
}
