import { untwin } from '../../disk/unobserved.js';
import { type AnyFunction, isObject, sourceOf } from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';
import { Accessor, MOST_WATCHED, watchedFields } from '../contents/contents.js';
import type { Contents, WatchedValue } from '../contents/watched-value.js';
import { GENERATED } from '../rules/rule.js';
import { FieldRules, type Item } from './field-rules.js';
import type { Leaf, Watch } from './graph.js';
import type { Unwatched } from './large-values.js';
import { addWatch, link, type Read, type Trace } from './trace.js';
import { looksVolatile } from './volatile.js';

/** How many numbers and texts of a value a miss can name. */
const MOST_LEAVES = 150;

/**
 * Goes through one captured value breadth first, writes tokens for what it meets, and watches each object on the way.
 * The tokens go into keys. `values.ts` says what is written for each kind of object.
 */
export abstract class Walk {
  /** The paths of the parts that could not be read. */
  readonly unreadable: string[] = [];
  looksVolatile = false;
  readonly fields: FieldRules;
  readonly tokens: string[] = [];
  /** All objects so far. The first is the value itself. */
  readonly queue: Item[] = [];
  protected readonly unwatched: Unwatched = [];
  private readonly numbers = new Map<object, number>();
  private readonly written: [parent: Item, key: unknown, token: string][] = [];
  private done = 0;

  constructor(
    readonly trace: Trace,
    readonly read: Read,
    protected watchedCount = 0,
  ) {
    this.fields = new FieldRules(trace, read, this.unreadable);
  }

  /** Writes an object whose turn in the queue has come. */
  protected abstract expand(item: Item): void;

  readonly leaves = (): Leaf[] =>
    this.written.map(([parent, key, token]) => ({
      label: this.fields.shortLabelOf(parent, key),
      text: `${this.fields.labelOf(parent, key)} ${token}`,
      isInPackage: parent.isInPackage,
    }));

  /** Walks what is queued, and gives the hash of all that was written since the last time. */
  protected finish(): string {
    while (this.done < this.queue.length) this.expand(this.queue[this.done++]!);
    return sha256(Buffer.from(this.tokens.splice(0).join(), 'utf16le'));
  }

  protected enqueue(item: Item): void {
    this.numbers.set(item.value, this.queue.push(item) - 1);
  }

  /** Whether a value is that object, or was first met inside it. */
  isPartOf(value: unknown, whole: Item | undefined): boolean {
    let item = this.queue[this.numbers.get(value as object) ?? -1];
    while (item && item !== whole) item = item.parent;
    return item !== undefined;
  }

  write(value: unknown, parent: Item | undefined, key: unknown): void {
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

  contentsOf(watched: WatchedValue, item: Item, details: Partial<Watch> = {}): Contents {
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

  writeKeyed(contents: Contents, item: Item): void {
    this.tokens.push('{');
    for (let index = 0; index < contents.length; index += 2) {
      const key = contents[index];
      if (this.fields.isIgnored(item, key) || this.fields.leavesOut(contents[index + 1], item, key)) continue;
      if (typeof key === 'string' && !item.isInPackage) this.tokens.push(`${key.length} ${key}`);
      else this.write(key, item, typeof key === 'string' ? '' : key);
      this.write(contents[index + 1], item, key);
    }
    this.tokens.push('}');
  }

  writeFields(item: Item): void {
    const contents = this.contentsOf(watchedFields(item.value), item, { isWhole: true });
    // A plain object whose methods are a package's comes from a factory of that package.
    const isMethod = (field: unknown): field is AnyFunction =>
      typeof field === 'function' &&
      /\bthis\b/.test(sourceOf(field)) &&
      this.trace.program.originOf(field as AnyFunction) === 'package';
    if (!item.parent && !item.isInPackage) item.maker = contents.find(isMethod);
    this.writeKeyed(contents, item);
  }

  writeUnreadable({ parent, key }: Item): void {
    if (this.unreadable.length < 10) this.unreadable.push(this.fields.labelOf(parent, key));
    this.tokens.push('opaque');
  }
}
