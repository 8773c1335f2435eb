import { createHash } from 'node:crypto';
import { bytesOf, type Fields, isPlainPrototype, prototypeOf } from '../objects/shapes.js';
import { numericOf } from '../values/table.js';

/** They go into keys, so they never change. A numeric row in `values/` brings a tag of its own. */
const Tag = {
  number: 0,
  string: 1,
  null: 2,
  undefined: 3,
  true: 4,
  false: 5,
  nan: 6,
  list: 8,
  row: 9,
  firstShape: 10,
  form: 11,
};
const DEEPEST = 6;
const DEEPEST_TREE = 40;
/** The most values that one element may hold before it takes the general route. */
const ELEMENT_BUDGET = 2048;
const FLUSH_AT = 8192;

interface Shape {
  names: string[];
  /** The indices of the names, in the order in which they count. */
  order: number[];
  id: number;
}

interface BulkRules {
  /** The canonical text of an element that is not plain data. */
  general(element: unknown, index: number): string;
  /** What counts of a text. */
  text?(text: string): string;
  /** Objects that need the general route though they look plain. */
  isSpecial?(value: object): boolean;
}

/**
 * Hashes a long array as a stream of tags, numbers and text. Building a canonical form for each row of a table
 * and serializing it would cost several times `JSON.stringify`.
 */
export class BulkHasher {
  private readonly hash = createHash('sha256');
  private readonly rules: BulkRules;
  private readonly tags: Buffer;
  private readonly numbers: Float64Array;
  private readonly shapes: (Shape | undefined)[] = [];
  private readonly shapeIds = new Map<string, number>();
  private tagCount = 0;
  private numberCount = 0;
  private text = '';
  private limit = 0;
  private deepest = DEEPEST;
  /** For a tree: how many more values it may hold. */
  private room?: number;

  constructor(rules: BulkRules) {
    this.rules = rules;
    this.tags = Buffer.allocUnsafeSlow(FLUSH_AT + ELEMENT_BUDGET + 2);
    this.numbers = new Float64Array(Buffer.allocUnsafeSlow(this.tags.length * 8).buffer);
  }

  digest(array: unknown[]): string {
    for (let index = 0; index < array.length; index++) {
      const { tagCount, numberCount, text } = this;
      this.limit = tagCount + ELEMENT_BUDGET;
      if (!this.write(array[index], 0)) {
        this.tagCount = tagCount;
        this.numberCount = numberCount;
        this.text = text;
        this.writeText(Tag.form, this.rules.general(array[index], index));
      }
      if (this.tagCount >= FLUSH_AT || this.text.length > 1 << 20) this.flush();
    }
    return this.end();
  }

  /**
   * For plain data of any shape, in which the order of keys counts. Nothing for other data, or for more than `room`
   * values, which a part that is shared many times would give.
   */
  digestTree(value: object, room: number): string | undefined {
    [this.room, this.limit, this.deepest] = [room, FLUSH_AT, DEEPEST_TREE];
    return this.write(value, 0) ? this.end() : undefined;
  }

  private end(): string {
    this.flush();
    return this.hash.update(JSON.stringify([...this.shapeIds.keys()])).digest('hex');
  }

  /** An element that has outgrown its budget has to take the general route, but a tree goes on. */
  private makeRoom(): boolean {
    if (this.room === undefined || (this.room -= this.tagCount) < 0) return false;
    this.flush();
    return true;
  }

  private flush(): void {
    const encoding = this.text.isWellFormed() ? 'utf8' : 'utf16le';
    this.hash
      .update(`${this.tagCount} ${this.numberCount} ${this.text.length} ${encoding} `)
      .update(this.tags.subarray(0, this.tagCount))
      .update(bytesOf(this.numbers.subarray(0, this.numberCount)))
      .update(this.text, encoding);
    this.tagCount = this.numberCount = 0;
    this.text = '';
  }

  private writeNumber(tag: number, number: number): true {
    this.tags[this.tagCount++] = tag;
    this.numbers[this.numberCount++] = number;
    return true;
  }

  private writeText(tag: number, text: string): true {
    this.text += text;
    if (this.room !== undefined && this.text.length > 1 << 20) this.flush();
    return this.writeNumber(tag, text.length);
  }

  private writeTag(tag: number): true {
    this.tags[this.tagCount++] = tag;
    return true;
  }

  private write(value: unknown, depth: number): boolean {
    if (this.tagCount >= this.limit && !this.makeRoom()) return false;
    // NaN has many bit patterns, so it gets a tag.
    if (typeof value === 'number')
      return value === value ? this.writeNumber(Tag.number, value) : this.writeTag(Tag.nan);
    if (typeof value === 'string') return this.writeText(Tag.string, this.rules.text?.(value) ?? value);
    if (typeof value === 'boolean') return this.writeTag(value ? Tag.true : Tag.false);
    if (value === null || value === undefined)
      return this.writeTag(value === null ? Tag.null : Tag.undefined);
    if (typeof value !== 'object' || depth === this.deepest || this.rules.isSpecial?.(value)) return false;
    const isList = Array.isArray(value);
    // The symbols of a captured list never count.
    if ((!isList || this.room === undefined) && Object.getOwnPropertySymbols(value).length > 0) return false;
    const prototype = prototypeOf(value);
    if (isList) return prototype === Array.prototype && this.writeList(value, depth);
    if (isPlainPrototype(prototype)) return this.writeRow(value as Fields, depth);
    const numeric = numericOf(value, prototype);
    if (!numeric) return false;
    const number = numeric.toNumber(value);
    return !Number.isNaN(number) && this.writeNumber(numeric.hashTag, number);
  }

  private writeList(list: unknown[], depth: number): boolean {
    const { length } = list;
    if (length > ELEMENT_BUDGET && this.room === undefined) return false;
    // Either counts the extra keys too. The first has to make a text of each index.
    if ((length < 100 ? Object.keys(list) : Object.values(list)).length !== length) return false;
    this.writeNumber(Tag.list, length);
    for (let index = 0; index < length; index++) {
      const value = list[index];
      if ((value === undefined && !(index in list)) || !this.write(value, depth + 1)) return false;
    }
    return true;
  }

  private writeRow(row: Fields, depth: number): boolean {
    const names = Object.getOwnPropertyNames(row);
    let shape = this.shapes[depth];
    let same = shape?.names.length === names.length;
    for (let index = 0; same && index < names.length; index++) same = names[index] === shape!.names[index];
    if (!shape || !same) {
      const sorted = this.room === undefined ? names.toSorted() : names;
      const places = new Map(names.map((name, index) => [name, index]));
      const [text, order] = [JSON.stringify(sorted), sorted.map((name) => places.get(name)!)];
      if (!this.shapeIds.has(text)) this.shapeIds.set(text, this.shapeIds.size);
      this.shapes[depth] = shape = { names, order, id: this.shapeIds.get(text)! };
    }
    if (shape.id === 0) this.writeTag(Tag.firstShape);
    else this.writeNumber(Tag.row, shape.id);
    // This is quicker than reading by name, but leaves out what is not enumerable.
    let values = Object.values(row);
    if (values.length !== names.length) values = names.map((name) => row[name]);
    const { order } = shape;
    for (let index = 0; index < order.length; index++)
      if (!this.write(values[order[index]!], depth + 1)) return false;
    return true;
  }
}
