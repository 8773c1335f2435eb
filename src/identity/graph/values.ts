import { types } from 'node:util';
import { attempt } from '../../errors/errors.js';
import { BulkHasher } from '../../key/bulk.js';
import { type AnyFunction, classOf, extraKeys, type Fields } from '../../objects/shapes.js';
import { digestBytes } from '../../values/binary.js';
import { FileRef } from '../../values/file.js';
import { keyedBy, serializerOf } from '../../values/serializers.js';
import { libraryTypeOf, typeOf } from '../../values/table.js';
import { MOST_WATCHED, watchedFields, watchedMembers, watchedText } from '../contents/contents.js';
import { estimateSize, isCollection } from '../contents/data-size.js';
import { exactHash, watchedExact } from '../contents/exact.js';
import type { Contents, WatchedValue } from '../contents/watched-value.js';
import { watchedEnvironment } from '../rules/environment.js';
import { isNamespace } from '../runtime/paths.js';
import type { Item } from './field-rules.js';
import { writeClass } from './instances.js';
import { addUnwatched, digestOfCollection, digestOfTable } from './large-values.js';
import { PackageFunctions } from './package-functions.js';
import { addPackage, link, startTrace } from './trace.js';
import { looksVolatile } from './volatile.js';
import { Walk } from './walk.js';

/** How much of what a package made is walked. Past this, it counts by the statements that made it. */
const MOST_PACKAGE_OBJECTS = 50_000;
/** Large data that is worth hashing as a stream lies near the top of a value. */
const MOST_ESTIMATES = 100;

/** Hashes one captured value by all that can be read of it. It runs none of the program's code: an accessor counts as a function. */
export class ValueWalk extends Walk {
  private readonly packageFunctions = new PackageFunctions(this);
  private estimates = 0;
  private packageObjects = 0;

  /** Whether the value itself, once walked, has turned out to be something that a package made. */
  get isPackageInstance(): boolean {
    return this.queue[0]?.isInPackage === true && typeof this.queue[0].value !== 'function';
  }

  hash(): string {
    const { value, label } = this.read.place;
    if (this.read.reason === 'is a function that a package made') {
      const packageName = this.trace.program.packageOf(value as AnyFunction)?.name;
      const item = { value: value as object, key: label, isInPackage: true, changesByItself: false };
      this.enqueue({ ...item, packageName });
    } else if (!this.fields.leavesOut(value, undefined, label.replace(/^(?!process\.env\.).*\./, ''))) {
      this.write(value, undefined, label);
    }
    const hash = this.finish();
    if (this.unwatched.length > 0) addUnwatched(this.trace.graph, label, this.unwatched);
    return hash;
  }

  protected expand(item: Item): void {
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
    if (typeof value === 'function') return this.packageFunctions.write(value as AnyFunction, item);
    if (isNamespace(value))
      return this.writeKeyed(
        Object.keys(value).flatMap((key) => [key, attempt(() => (value as Fields)[key])]),
        item,
      );
    if (writeClass(this, item)) this.writeContents(item);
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
    const large = { label: read.place.label, value, watched, contents, hashAll, variant: '' };
    const digest = contents.isSample
      ? digestOfTable(trace.graph, large)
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
    const { label } = this.read.place;
    const large = { label, value: item.value, watched, contents, hashAll, variant: 'tree' };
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
    const hashTree = this.treeHasher(item);
    // The sample of binary data is its length and a checksum.
    const isBinary = contents.length === 2;
    const hashAll = (isCheck?: boolean): string =>
      isBinary ? digestBytes(item.value as Uint8Array) : (hashTree?.() ?? this.hashMembers(item, isCheck));
    const variant = isBinary ? '' : `${this.fields.textRules.length} ${read.from.ignore.join()}`;
    const large = { label: read.place.label, value: item.value, watched, contents, hashAll, variant };
    this.tokens.push(`large ${digestOfCollection(trace, large, sample.finish())}`);
  }

  private hashMembers(item: Item, isCheck = false): string {
    const { value } = item;
    const members = Array.isArray(value) ? value : [...(value as Iterable<unknown>)];
    const { program, follower, rulesVersion, memory } = this.trace;
    const trace = isCheck ? startTrace(program, follower, rulesVersion, memory) : this.trace;
    const read = isCheck ? { ...this.read, from: { ...this.read.from, links: [] } } : this.read;
    // With its budget of watches spent from the start, this walk watches none of the members.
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
}
