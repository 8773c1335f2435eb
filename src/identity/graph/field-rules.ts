import { projectOf, spellingsOf } from '../../disk/project.js';
import { type AnyFunction, isObject } from '../../objects/shapes.js';
import { formatPath } from '../../text/text.js';
import { isIgnored } from '../rules/ignored.js';
import { ignoredValues } from '../rules/ignored-values.js';
import { ownFields } from '../rules/own-fields.js';
import { projectRoot } from '../rules/project-root.js';
import { type Context, GENERATED, type Position, type Rule, SKIPPED } from '../rules/rule.js';
import { contextOf, isLeftOut, type Read, type Trace } from './trace.js';

/** An object that the walk has met. */
export interface Item {
  value: object;
  parent?: Item;
  key: unknown;
  /** Whether it is, or lies inside, something that a package made. */
  isInPackage: boolean;
  /** Whether that is an emitter, such as a pool or a queue. */
  changesByItself: boolean;
  packageName?: string;
  /** The package's class or function that has made it. */
  maker?: AnyFunction;
}

const keysOf = (item: Item | undefined): unknown[] =>
  item?.parent ? [item.key, ...keysOf(item.parent)] : [];

/** Asks the rules about the fields inside one captured value, and notes in the graph what they leave out. */
export class FieldRules {
  /** The rules that also apply to text which is not walked, such as a URL's. */
  readonly textRules: Rule[];
  private readonly context: Context;
  /** The ignored paths that lie inside this value. */
  private readonly ignore: readonly string[];

  /** `unreadable` gets the path of each field for which the statements that made the value must stand in. */
  constructor(
    private readonly trace: Trace,
    private readonly read: Read,
    private readonly unreadable: string[],
  ) {
    this.context = contextOf(trace, read.from);
    this.textRules = trace.rules.filter((rule) => rule === projectRoot || rule === ignoredValues);
    const { label } = read.place;
    const names = [label, label.replace(/^this\.#?/, '')];
    this.ignore = read.from.ignore.filter((name) => names.some((form) => name.startsWith(`${form}.`)));
  }

  /** Inside a package's object, a field goes by the object's variable and its own name, as in `client.maxRetries`. */
  shortLabelOf(parent: Item, key: unknown): string {
    if (!parent.isInPackage) return this.labelOf(parent, key);
    for (let item = parent; typeof key !== 'string' && item.parent; item = item.parent) key = item.key;
    return formatPath(/^(this\.)?[^.]*/.exec(this.read.place.label)![0], [String(key).replace(/^[#_]+/, '')]);
  }

  labelOf(parent: Item | undefined, key: unknown): string {
    const steps: (string | number)[] = [];
    for (let item = parent; item; [key, item] = [item.key, item.parent])
      steps.unshift(typeof key === 'number' ? key : isObject(key) ? '…' : String(key));
    return formatPath(this.read.place.label, steps);
  }

  isIgnored(parent: Item | undefined, key: unknown): boolean {
    if (this.ignore.length === 0 || !isIgnored(this.labelOf(parent, key), this.ignore)) return false;
    this.trace.graph.leftOut.set(this.labelOf(parent, key), 'ignored');
    return true;
  }

  private positionOf(
    parent: Item | undefined,
    key: unknown,
    isInPackage = parent?.isInPackage ?? false,
  ): Position {
    const { program, ignore, lessons, paths } = this.context;
    const { value: holder, packageName } = parent ?? {};
    return {
      program,
      ignore,
      lessons,
      paths,
      key,
      isInPackage,
      holder,
      packageName,
      keysAbove: () => keysOf(parent),
      maker: parent?.maker ?? parent?.parent?.maker,
    };
  }

  /** Whether a rule leaves a field out. */
  leavesOut(value: unknown, parent: Item | undefined, key: unknown): boolean {
    const position = this.positionOf(parent, key);
    const isNamed = parent?.isInPackage && position.ignore.length > 0 && this.trace.rules.includes(ownFields);
    if (isNamed && position.ignore.includes(this.shortLabelOf(parent, key))) {
      this.trace.graph.leftOut.set(this.shortLabelOf(parent, key), 'ignored');
      return true;
    }
    for (const rule of this.trace.rules) {
      const replaced = rule.replacesField?.(value, position);
      if (replaced !== SKIPPED && replaced !== GENERATED) continue;
      this.trace.graph.leftOut.set(this.labelOf(parent, key), rule.name);
      if (replaced === GENERATED) this.unreadable.push(this.labelOf(parent, key));
      return true;
    }
    return false;
  }

  isSkipped(hook: 'skipsObject' | 'skipsUnreadable', { value, parent, key, isInPackage }: Item): boolean {
    const position = this.positionOf(parent, key, isInPackage);
    return isLeftOut(
      this.trace,
      () => this.labelOf(parent, key),
      (rule) => rule[hook]?.(value, position),
    );
  }

  /** What counts in place of a number or a text. */
  replaced(value: unknown, parent: Item | undefined, key: unknown, rules = this.trace.rules): unknown {
    const position = this.positionOf(parent, key);
    for (const rule of rules) {
      if (!rule.replacesPrimitive || (typeof value !== 'number' && typeof value !== 'string')) continue;
      const replaced = rule.replacesPrimitive(value, position);
      if (!Object.is(replaced, value)) this.trace.graph.leftOut.set(this.labelOf(parent, key), rule.name);
      value = replaced;
    }
    return value;
  }

  /** For text inside a URL, a request or a large table. Under rules 2, all of that counted as it was. */
  private readonly replacedText = (text: string, key?: unknown): string =>
    String(this.replaced(text, undefined, key, this.textRules));

  /** Applies the text rules to the JSON of a URL or of headers, in which each value follows its name. */
  replacedIn(json: string): string {
    const { replacedText } = this;
    return JSON.stringify(JSON.parse(json), function (this: unknown[], index, item: unknown) {
      return typeof item === 'string' ? replacedText(item, this[Number(index) - 1]) : item;
    });
  }

  /** A table may have millions of texts, so the rules are asked only about those that may hold a path. */
  bulkText(): (text: string) => string {
    const isIgnoring = this.read.from.ignore.length > 0;
    const root = projectOf(this.trace.program.reader.scriptFolder);
    const spellings = spellingsOf(root);
    const mayHoldPath = (text: string): boolean =>
      text.length >= root.length && spellings.some((each) => text.includes(each));
    return (text) => (isIgnoring || mayHoldPath(text) ? this.replacedText(text) : text);
  }
}
