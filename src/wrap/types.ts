import type { Explanation } from '../call/report/explain.js';
import type { Stats } from '../call/notes/named-cache.js';
import type { Loose, SharedOptions } from '../call/settings/public-options.js';
import type { Class } from '../codec/format.js';
import type { Duration } from '../options/units.js';
import type { Result } from './result.js';
import type { Serializer } from '../values/serializers.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- a factory's options serve functions that it has not seen yet */

type Path = string | URL;

export interface Options<Args extends unknown[] = any[], Value = any> extends Omit<
  SharedOptions<Args, Value>,
  'ttl'
> {
  /**
   * How long a result is fresh, or a function that says so for each result. `0` is always expired. Default: for ever.
   * @example ttl: (rows, month) => (month < thisMonth() ? 'never' : '1h')
   */
  ttl?: Duration | ((value: Value, ...args: Args) => Duration);
  /**
   * Runs in place of the function when an entry has only expired, with a copy of the old value. Default: none.
   * @example update: async (rows, symbol) => [...rows, ...(await pricesSince(symbol, rows.at(-1).date))]
   */
  update?: (previous: Value, ...args: Args) => Value | Promise<Value>;
  /**
   * Files and folders that are stored with the result, and put back by a hit. Default: none.
   * @example outputs: (year) => `charts/${year}.svg`
   */
  outputs?: Path | readonly Path[] | ((...args: Args) => Path | readonly Path[]);
  /**
   * Gives what counts, in place of all arguments. Default: all arguments.
   * @example key: (client, id) => id
   */
  key?: (...args: Args) => unknown;
  /**
   * Further values that the result depends on, `file()` among them. Default: none.
   * @example deps: [file('rates.csv'), region]
   */
  deps?: readonly unknown[];
  /**
   * Captured variables, fields of `this`, packages or files that do not affect the result. Default: none.
   * @example ignore: ['token', 'config.logLevel', 'package:openai', file('run.log')]
   */
  ignore?: readonly string[];
  /** Whether all files count that the function reads, or only those marked with `file()`. Default: `true`. */
  trackFiles?: boolean;
  /**
   * Asks before a change runs more stored work again than this, in milliseconds or as text. Without a terminal, the
   * call rejects with `NOT_CONFIRMED`. `0` asks at every change. `FETCHKEEP_CONFIRM` overrides it. Default: never asks.
   * @example confirm: '5m'
   */
  confirm?: Duration | false;
  /** Classes to restore in results, besides those that the function reaches. With `version`, all of them. Default: none. */
  classes?: readonly Class[];
  /**
   * How further types are keyed and stored. Default: none.
   * @example serializers: [{ name: 'Money', is: (v) => v instanceof Money, encode: (v) => v.cents, decode: (cents) => new Money(cents) }]
   */
  serializers?: readonly Serializer[];
}

// With `any[]`, a parameter that has a default would lose its type.
export type Wrappable = (this: any, ...args: never[]) => any;

/** A function's signatures, as `[parameters, result]`. TypeScript shows the last few overloads, and no type parameters. */
type Signatures<F> = F extends {
  (this: any, ...args: infer A1): infer R1;
  (this: any, ...args: infer A2): infer R2;
  (this: any, ...args: infer A3): infer R3;
  (this: any, ...args: infer A4): infer R4;
  (this: any, ...args: infer A5): infer R5;
  (this: any, ...args: infer A6): infer R6;
}
  ? [[A1, R1], [A2, R2], [A3, R3], [A4, R4], [A5, R5], [A6, R6]]
  : never;

/** The arguments of any overload. */
type Arguments<F extends Wrappable> = Parameters<F> | Extract<Signatures<F>[number][0], unknown[]>;

type AsyncSignature<S> = S extends [infer A extends unknown[], infer R] ? (...args: A) => Promised<R> : never;

/** A function's overloads, each giving a promise. */
type AsyncOverloads<S> = S extends [infer First, ...infer Rest]
  ? [First] extends [Rest[number]]
    ? [Rest[0]] extends [First]
      ? AsyncOverloads<Rest>
      : AsyncSignature<First> & AsyncOverloads<Rest>
    : AsyncSignature<First> & AsyncOverloads<Rest>
  : unknown;

interface CommonMethods<F extends Wrappable> {
  /** Removes all entries under this function's name, and resolves to their number. */
  clear(): Promise<number>;
  /** Counts for this process. */
  stats(): Stats;
  /** The function that was wrapped. */
  readonly uncached: F;
}

export interface MapOptions {
  /** How many items may be under way at once; with `batch`, how many chunks. Default: the function's `concurrency`, else 8; with `batch`, 1. */
  concurrency?: number | undefined;
  /** Whether a terminal shows a bar. Default: `true`, unless calls are logged. */
  progress?: boolean | undefined;
}

/** The one argument that `map` passes. Nothing fits if the function needs more. */
type Only<Args extends unknown[]> = ((...args: Args) => void) extends (item: any) => void ? Args[0] : never;

/** `Item` is what `map` takes, and `Mapped` what it gives for each. A function's own property keeps its type. */
type Loops<F extends Wrappable, Item, Mapped> = Omit<
  {
    /** Makes a call for each item, and gives the results in order. If any fail, it rejects with an AggregateError at the end. */
    map(items: Iterable<Item> | AsyncIterable<Item>, options?: MapOptions): Promise<Mapped[]>;
    /** Makes a call, and says where its value came from. */
    result(...args: Arguments<F>): Promise<Result<Awaited<ReturnType<F>>>>;
  },
  keyof F
>;

type SyncLoops<F extends Wrappable, Item, Mapped> = Omit<
  {
    /** Makes a call for each item, and gives the results in order. If any fail, it throws an AggregateError at the end. */
    map(items: Iterable<Item>, options?: MapOptions): Mapped[];
    /** Makes a call, and says where its value came from. */
    result(...args: Arguments<F>): Result<ReturnType<F>>;
  },
  keyof F
>;

export interface WrapperMethods<F extends Wrappable> extends CommonMethods<F> {
  /** Whether a call with these arguments would hit. */
  has(...args: Arguments<F>): Promise<boolean>;
  /** Runs the function, and replaces the entry. */
  refresh: WithoutThis<F, AsyncCall<F>, AsyncResult<F>>;
  /** Resolves to whether there was an entry. */
  delete(...args: Arguments<F>): Promise<boolean>;
  /** Says whether a call would hit, and why not, without running the function. */
  explain(...args: Arguments<F>): Promise<Explanation>;
}

export interface SyncWrapperMethods<F extends Wrappable> extends CommonMethods<F> {
  /** Whether a call with these arguments would hit. */
  has(...args: Arguments<F>): boolean;
  /** Runs the function, and replaces the entry. */
  refresh: WithoutThis<F, F, ReturnType<F>>;
  /** Says whether there was an entry. */
  delete(...args: Arguments<F>): boolean;
  /** Says whether a call would hit, and why not, without running the function. */
  explain(...args: Arguments<F>): Explanation;
}

type WithoutThis<F extends Wrappable, Call, R> =
  unknown extends ThisParameterType<F> ? Call : (...args: Parameters<F>) => R;

type Promised<R> = 0 extends 1 & R
  ? Promise<any>
  : [R] extends [AsyncGenerator<any, any, any>]
    ? R
    : Promise<Awaited<R>>;

type AsyncResult<F extends Wrappable> = Promised<ReturnType<F>>;

/** What `cacheIf` and `validate` see: the result, or all that a generator yields. */
export type ValueOf<F extends Wrappable> =
  ReturnType<F> extends AsyncGenerator<infer Item, any, any> ? Item[] : Awaited<ReturnType<F>>;

type MadeAsync<F extends Wrappable> =
  unknown extends ThisParameterType<F>
    ? AsyncOverloads<Signatures<F>>
    : (this: ThisParameterType<F>, ...args: Parameters<F>) => AsyncResult<F>;

/** An async function keeps its own type, with generics and overloads. */
type AsyncCall<F extends Wrappable> = 0 extends 1 & ReturnType<F>
  ? MadeAsync<F>
  : [ReturnType<F>] extends [Promise<any> | AsyncGenerator<any, any, any>]
    ? F
    : MadeAsync<F> & Pick<F, keyof F>;

/** A generator has neither `map` nor `result`. */
export type Cached<F extends Wrappable> = AsyncCall<F> &
  WrapperMethods<F> &
  ([AsyncResult<F>] extends [AsyncGenerator<any, any, any>]
    ? unknown
    : Loops<F, Only<Parameters<F>>, Awaited<ReturnType<F>>>);

/** With `sync: true`, a function keeps its own type. */
export type SyncCached<F extends Wrappable> = F &
  SyncWrapperMethods<F> &
  SyncLoops<F, Only<Parameters<F>>, ReturnType<F>>;

/** A function that takes an array first, and returns one. */
export type Batchable = (
  this: any,
  items: never[],
  ...others: never[]
) => readonly unknown[] | Promise<readonly unknown[]>;

type ElementOf<T> = T extends readonly (infer Element)[] ? Element : never;
type ItemResult<F extends Wrappable> = ElementOf<Awaited<ReturnType<F>>>;
/** The arguments with one item in the place of the array. */
type ItemArguments<F extends Wrappable> =
  Parameters<F> extends [infer Items, ...infer Others] ? [item: ElementOf<Items>, ...Others] : never;

/** The functions among these get one item, and its result. */
export type BatchOptions<F extends Wrappable> = Loose<
  Omit<Options<ItemArguments<F>, ItemResult<F>>, 'update' | 'outputs'>
> & {
  /** Gives each item of the first argument an entry of its own, and sends the missing ones in chunks of at most this many. Default: off. */
  batch: number;
};

export type CachedBatch<F extends Wrappable> = AsyncCall<F> &
  WrapperMethods<F> &
  Loops<F, Only<ItemArguments<F>>, ItemResult<F>>;
export type SyncCachedBatch<F extends Wrappable> = F &
  SyncWrapperMethods<F> &
  SyncLoops<F, Only<ItemArguments<F>>, ItemResult<F>>;

export interface Sync {
  /** The wrapper of a synchronous function returns the value, not a promise. Default: `false`. */
  sync: true;
}

interface Async {
  sync?: false | undefined;
}

export type OptionsFor<F extends Wrappable> = Loose<Options<Parameters<F>, ValueOf<F>>>;

/** A decorator cannot change a method's type, so the method must already say that it is async. */
type AsyncMethod = (this: any, ...args: any[]) => Promise<any> | AsyncGenerator<any, any, any>;

export interface Decorator {
  <F extends AsyncMethod>(method: F, context: ClassMethodDecoratorContext): F;
  <F extends AsyncMethod>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<F>,
  ): TypedPropertyDescriptor<F>;
}

export interface SyncDecorator {
  <F extends Wrappable>(method: F, context: ClassMethodDecoratorContext | ClassGetterDecoratorContext): F;
  <T>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<T>,
  ): TypedPropertyDescriptor<T>;
}

/** What `cachedFetch(dir)` gives: it wraps functions and decorates methods. */
export interface Factory extends Decorator {
  <F extends Batchable>(fn: F, options: BatchOptions<F> & Sync): SyncCachedBatch<F>;
  <F extends Batchable>(fn: F, options: BatchOptions<F> & Async): CachedBatch<F>;
  <F extends Wrappable>(fn: F, options: OptionsFor<F> & Sync): SyncCached<F>;
  <F extends Wrappable>(fn: F, options?: OptionsFor<F> & Async): Cached<F>;
}

/** What `cachedFetch(dir, { sync: true })` gives. It also decorates getters. */
export interface SyncFactory extends SyncDecorator {
  <F extends Batchable>(fn: F, options: BatchOptions<F> & { sync: false }): CachedBatch<F>;
  <F extends Batchable>(fn: F, options: BatchOptions<F> & Partial<Sync>): SyncCachedBatch<F>;
  <F extends Wrappable>(fn: F, options: OptionsFor<F> & { sync: false }): Cached<F>;
  <F extends Wrappable>(fn: F, options?: OptionsFor<F> & Partial<Sync>): SyncCached<F>;
}

/** What `cachedFetch(dir, { batch: 100 })` gives. */
export interface BatchFactory extends Decorator {
  <F extends Batchable>(fn: F, options?: Partial<BatchOptions<F>> & Async): CachedBatch<F>;
}

export interface SyncBatchFactory extends SyncDecorator {
  <F extends Batchable>(fn: F, options?: Partial<BatchOptions<F>> & Partial<Sync>): SyncCachedBatch<F>;
}

type BatchDefaults = Loose<Omit<Options, 'update' | 'outputs'>> & { batch: number };

export interface CachedFetch extends Factory {
  (dir: string | URL | undefined, options: BatchDefaults & Sync): SyncBatchFactory;
  (dir: string | URL | undefined, options: BatchDefaults & Async): BatchFactory;
  (options: BatchDefaults & Sync): SyncBatchFactory;
  (options: BatchDefaults & Async): BatchFactory;
  (dir: string | URL | undefined, options: Loose<Options> & Sync): SyncFactory;
  (options: Loose<Options> & Sync): SyncFactory;
  (dir?: string | URL, options?: Loose<Options> & Async): Factory;
  (options: Loose<Options> & Async): Factory;
}
