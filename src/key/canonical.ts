import { types } from 'node:util';
import { messageOf } from '../errors/errors.js';
import { load } from '../platform/load.js';
import {
  type AnyFunction,
  classOf,
  extraKeys,
  type Fields,
  isPlainPrototype,
  isSurelyDense,
  nativeClassName,
  prototypeOf,
  tagOf,
} from '../objects/shapes.js';
import { sha256 } from '../text/text.js';
import { FileRef } from '../values/file.js';
import { libraryTypeOf, typeOf } from '../values/table.js';
import type { KeyWriter } from '../values/types.js';
import { BulkHasher } from './bulk.js';

const DEEPEST_ARGUMENT = 200;
/** Arrays this long are hashed as a stream. */
const LONG_ARRAY = 64;
/** An object with this many values inside is replaced by its hash, which is reused wherever it appears again. */
const HEAVY = 256;

export type Step = string | number;

export class Unkeyable extends Error {
  readonly steps: Step[];
  /** The objects that hold the part, outermost first. */
  readonly holders: object[] = [];

  constructor(what: string, steps: Step[], cause?: unknown) {
    super(what, { cause });
    this.steps = steps;
  }
}

/**
 * How the two kinds of values are keyed. An `argument` must be keyed whole or not at all, its getters are run, and
 * the order of its keys does not count. For a `captured` value, a getter counts as code, the order of keys counts,
 * a unique symbol counts by its description, and `unkeyable` stands in for a part that cannot be keyed.
 */
export type Policy = { kind: 'argument' } | { kind: 'captured'; unkeyable(error: Unkeyable): unknown };

/** What the caller decides. Each method gives a form, or throws `Unkeyable`. */
export interface Hooks {
  readonly policy: Policy;
  readonly scriptFolder: string;
  /** Whether `replace` gives a serializer's form for it. */
  readonly isSerialized?: (value: object) => boolean;
  /** Set by release 8313d9c, which keyed the types of libraries as any other instance. */
  readonly isFormat1?: boolean;
  function(fn: AnyFunction, steps: Step[], holder: object | undefined): unknown;
  /** The class of an instance, and any state that its properties do not show. */
  instance(value: object, hasFields: boolean, steps: Step[]): unknown;
  file(file: FileRef): unknown;
  later(digest: () => Promise<string>, steps: Step[]): unknown;
  /** A form given here stands in for the object. */
  replace?(value: object, steps: Step[]): unknown;
  skippedKeys?(value: object): ReadonlySet<string> | undefined;
  /** What counts of a text, which stands under `step`. */
  text?(text: string, step?: Step): string;
  /** The fields of an instance that its package keeps for itself. */
  ownKeysOf?(value: object): string[];
}

export function isAbortSignal(value: unknown): value is AbortSignal {
  return typeof value === 'object' && value !== null && tagOf(value) === 'AbortSignal';
}

/** A stream, an iterator, a promise or a weak collection: what it holds cannot be read, or not without using it up. */
function isLive(value: object): boolean {
  const { pipe, emit, next } = value as Fields;
  return (
    (typeof pipe === 'function' && typeof emit === 'function') ||
    (typeof next === 'function' && tagOf(value) !== undefined) ||
    types.isWeakMap(value) ||
    types.isWeakSet(value) ||
    types.isPromise(value)
  );
}

let stringify: ((form: unknown) => string) | undefined;

export function serialize(form: unknown): string {
  // The library gives the same text for a primitive, so a call that passes only those does not load it.
  if (typeof form !== 'object') return JSON.stringify(form);
  return (stringify ??= load('fast-json-stable-stringify') as (form: unknown) => string)(form);
}

/**
 * Turns a value into JSON that equal values share and different ones do not. Strings, booleans, null and ordinary
 * numbers stand for themselves. All else is an array that starts with a tag, so no value can imitate another.
 */
export class Canonicalizer implements KeyWriter {
  private readonly hooks: Hooks;
  private readonly isCaptured: boolean;
  private readonly steps: Step[] = [];
  private readonly ancestors: object[] = [];
  private finished?: Map<object, { form: unknown; cyclic: boolean }>;
  private weight = 0;
  private backReferences = 0;

  constructor(hooks: Hooks) {
    this.hooks = hooks;
    this.isCaptured = hooks.policy.kind === 'captured';
  }

  get scriptFolder(): string {
    return this.hooks.scriptFolder;
  }

  inner(value: unknown, step: Step): unknown {
    this.steps.push(step);
    try {
      return this.form(value);
    } finally {
      this.steps.pop();
    }
  }

  later(digest: () => Promise<string>): unknown {
    return this.hooks.later(digest, this.steps);
  }

  refuse(what: string): never {
    throw new Unkeyable(what, [...this.steps]);
  }

  form(value: unknown): unknown {
    this.weight++;
    switch (typeof value) {
      case 'string': {
        const text = this.hooks.text?.(value, this.steps.at(-1)) ?? value;
        return text.length < 4096 ? text : ['text', sha256(Buffer.from(text, 'utf16le'))];
      }
      case 'boolean':
        return value;
      case 'number':
        if (Object.is(value, -0)) return ['number', '-0'];
        return Number.isFinite(value) ? value : ['number', String(value)];
      case 'undefined':
        return ['undefined'];
      case 'bigint':
        return ['bigint', String(value)];
      case 'symbol':
        return ['symbol', this.symbolName(value)];
      case 'function':
        if (this.hooks.isSerialized?.(value)) return this.objectForm(value);
        return this.hooks.function(value as AnyFunction, this.steps, this.ancestors.at(-1));
      default:
        return value === null ? null : this.objectForm(value as object);
    }
  }

  private symbolName(symbol: symbol): string {
    const registered = Symbol.keyFor(symbol);
    if (registered !== undefined) return `for ${registered}`;
    const isWellKnown = Reflect.get(Symbol, symbol.description?.slice(7) ?? '') === symbol;
    if (!isWellKnown && !this.isCaptured)
      this.refuse(`${symbol.toString()}, which is a new symbol in each run`);
    return symbol.toString();
  }

  private objectForm(value: object): unknown {
    const depth = this.ancestors.indexOf(value);
    const known = depth >= 0 ? { form: ['cycle', depth], cyclic: true } : this.finished?.get(value);
    if (known) {
      if (known.cyclic) this.backReferences++;
      else this.weight += HEAVY;
      return known.form;
    }
    const { weight, backReferences } = this;
    let form: unknown;
    this.ancestors.push(value);
    try {
      if (this.ancestors.length > DEEPEST_ARGUMENT + 1)
        this.refuse(`nested more than ${DEEPEST_ARGUMENT} levels deep`);
      form = this.hooks.replace?.(value, this.steps) ?? this.contentForm(value);
    } catch (error) {
      // A getter or a Proxy may throw anything.
      const refusal =
        error instanceof Unkeyable
          ? error
          : new Unkeyable(`unreadable (${messageOf(error)})`, [...this.steps], error);
      const { policy } = this.hooks;
      refusal.holders.unshift(value);
      if (policy.kind === 'argument') throw refusal;
      form = policy.unkeyable(refusal);
    } finally {
      this.ancestors.pop();
    }
    if (this.backReferences > backReferences) {
      // An object in a cycle is walked once and numbered. Walking it again at each visit would take exponential time.
      const visit = this.weight++;
      (this.finished ??= new Map()).set(value, { form: ['again', visit], cyclic: true });
      return ['cyclic', visit, form];
    }
    if (this.weight - weight < HEAVY) return form;
    form = ['hash', sha256(serialize(form))];
    (this.finished ??= new Map()).set(value, { form, cyclic: false });
    this.weight = weight + HEAVY;
    return form;
  }

  private contentForm(value: object): unknown {
    const prototype = prototypeOf(value);
    if (Array.isArray(value)) return this.withClass(value, this.arrayForm(value));
    const library = types.isProxy(value) && !this.hooks.isFormat1 ? libraryTypeOf(value, 'key') : undefined;
    if (library) return library.key(value, this);
    if (prototype === null || isPlainPrototype(prototype)) {
      return [prototype ? 'object' : 'bare', ...this.fieldsForm(value, Object.getOwnPropertyNames(value))];
    }
    if (value instanceof FileRef) return this.hooks.file(value);
    if (isAbortSignal(value)) return ['undefined'];
    const known = typeOf(value, 'key');
    const type = known?.isAfterFormat1 && this.hooks.isFormat1 ? undefined : known;
    if (type?.isExact) return type.key(value, this);
    if (type?.isWeb) return [type.key(value, this), this.fieldsForm(value, Object.keys(value), false)];
    if (type) {
      const content = type.key(value, this);
      // A stack names lines, which move. A RegExp's `lastIndex` counts once a search has moved it.
      const isLeftOut = (name: string): boolean =>
        name === 'stack' || (name === 'lastIndex' && (this.hooks.isFormat1 || !(value as RegExp).lastIndex));
      const added = type.isIndexed?.(value)
        ? []
        : Object.getOwnPropertyNames(value).filter((name) => !isLeftOut(name));
      return this.withClass(value, [content, ...this.fieldsForm(value, added)]);
    }
    if (isLive(value)) this.refuse(`a ${classOf(value)?.name || String(tagOf(value))}`);
    const names = Object.getOwnPropertyNames(value);
    const hasFields = names.length > 0 || Object.getOwnPropertySymbols(value).length > 0;
    const own = this.hooks.ownKeysOf?.(value) ?? [];
    const counted = names.filter((name) => !own.includes(name));
    return [
      'instance',
      this.hooks.instance(value, hasFields, this.steps),
      ...this.fieldsForm(value, counted),
    ];
  }

  private withClass(value: object, form: unknown[]): unknown[] {
    const prototype = prototypeOf(value);
    if (!prototype || prototype === Array.prototype || prototype === Buffer.prototype) return form;
    if (nativeClassName(prototype) !== undefined) return form;
    return ['instance', this.hooks.instance(value, true, this.steps), form];
  }

  private arrayForm(array: unknown[]): unknown[] {
    const keys = array.length >= LONG_ARRAY && isSurelyDense(array) ? undefined : Object.keys(array);
    const extras = keys ? extraKeys(array, keys) : [];
    if ((keys && keys.length - extras.length < array.length) || this.hooks.skippedKeys?.(array))
      return ['sparse', array.length, ...this.fieldsForm(array, keys ?? Object.keys(array))];
    const form: unknown[] = [array.length < LONG_ARRAY ? 'array' : 'long'];
    if (array.length < LONG_ARRAY) {
      for (let index = 0; index < array.length; index++) form.push(this.inner(array[index], index));
    } else {
      const general = (element: unknown, index: number): string => serialize(this.inner(element, index));
      const isSpecial =
        this.hooks.isSerialized ??
        (this.hooks.skippedKeys &&
          ((value: object): boolean => this.hooks.skippedKeys?.(value) !== undefined));
      const text = this.hooks.text?.bind(this.hooks);
      form.push(new BulkHasher({ general, isSpecial, text }).digest(array));
      if (this.isCaptured && typeof array[0] === 'object')
        form.push(Object.keys(array[0] ?? {}).slice(0, 1000));
      this.weight += HEAVY;
    }
    return extras.length === 0 && Object.getOwnPropertySymbols(array).length === 0
      ? form
      : ['extended', form, ...this.fieldsForm(array, extras)];
  }

  private fieldsForm(value: object, names: string[], withSymbols = true): unknown[] {
    const skipped = this.hooks.skippedKeys?.(value);
    // No prototype, so that `__proto__` is a key like any other.
    const fields = Object.create(null) as Fields;
    // A captured object may well be a list of columns, so there the order counts.
    const order = this.isCaptured ? [names.filter((name) => !skipped?.has(name))] : [];
    // Sorted here too, because cycles and functions are numbered in the order of the walk.
    for (const name of names.sort()) {
      if (skipped?.has(name)) continue;
      const field = this.read(value, name);
      if (!isAbortSignal(field)) fields[name] = this.inner(field, name);
    }
    const symbols = withSymbols ? Object.getOwnPropertySymbols(value) : [];
    if (symbols.length === 0) return [fields, ...order];
    const isInstance = prototypeOf(value) && !isPlainPrototype(prototypeOf(value));
    if (!this.isCaptured && isInstance && symbols.some((symbol) => Symbol.keyFor(symbol) === undefined))
      this.refuse(`an instance of ${classOf(value)?.name} with hidden state`);
    const named = symbols
      .map((symbol) => [this.symbolName(symbol), symbol] as const)
      .sort(([a], [b]) => (a < b ? -1 : 1));
    const bySymbol = named.map(([name, symbol]) => [name, this.inner(this.read(value, symbol), name)]);
    return [fields, bySymbol, ...order];
  }

  /** A captured getter counts as code. It is not run, since it may connect to something. */
  private read(value: object, key: string | symbol): unknown {
    // eslint-disable-next-line @typescript-eslint/unbound-method
    const getter = this.isCaptured ? Object.getOwnPropertyDescriptor(value, key)?.get : undefined;
    return getter ?? (value as Fields)[key];
  }
}
