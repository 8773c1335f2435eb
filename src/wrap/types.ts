import type { Explanation } from '../call/explain.js';
import type { Stats } from '../call/named-cache.js';
import type { Loose, SharedOptions } from '../call/public-options.js';
import type { Class } from '../codec/format.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- a factory's options serve functions that it has not seen yet */

export interface Options<Args extends unknown[] = any[], Value = any> extends SharedOptions<Args, Value> {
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
  /** `false` makes only the files count that are marked with `file()`. Default: `true`, all that the function reads. */
  trackFiles?: boolean;
  /** Classes whose instances are restored in results. Default: none. */
  classes?: readonly Class[];
}

// With `any[]`, a parameter that has a default would lose its type.
export type Wrappable = (this: any, ...args: never[]) => any;

export interface WrapperMethods<F extends Wrappable> {
  /** Whether a call with these arguments would hit. */
  has(...args: Parameters<F>): Promise<boolean>;
  /** Runs the function, and replaces the entry. */
  refresh(...args: Parameters<F>): Result<F>;
  /** Resolves to whether there was an entry. */
  delete(...args: Parameters<F>): Promise<boolean>;
  /** Says whether a call would hit, and why not, without running the function. */
  explain(...args: Parameters<F>): Promise<Explanation>;
  /** Removes all entries under this function's name, and resolves to their number. */
  clear(): Promise<number>;
  /** Counts for this process. */
  stats(): Stats;
  /** The function that was wrapped. */
  readonly uncached: F;
}

type Result<F extends Wrappable> = 0 extends 1 & ReturnType<F>
  ? Promise<any>
  : [ReturnType<F>] extends [AsyncGenerator<any, any, any>]
    ? ReturnType<F>
    : Promise<Awaited<ReturnType<F>>>;

/** What `cacheIf` and `validate` see: the result, or all that a generator yields. */
export type ValueOf<F extends Wrappable> =
  ReturnType<F> extends AsyncGenerator<infer Item, any, any> ? Item[] : Awaited<ReturnType<F>>;

type Synchronous<F extends Wrappable> =
  unknown extends ThisParameterType<F>
    ? (...args: Parameters<F>) => Result<F>
    : (this: ThisParameterType<F>, ...args: Parameters<F>) => Result<F>;

/** An async function keeps its own type, with generics and overloads. */
export type Cached<F extends Wrappable> = (0 extends 1 & ReturnType<F>
  ? Synchronous<F>
  : [ReturnType<F>] extends [Promise<any> | AsyncGenerator<any, any, any>]
    ? F
    : Synchronous<F> & Pick<F, keyof F>) &
  WrapperMethods<F>;

export type OptionsFor<F extends Wrappable> = Loose<Options<Parameters<F>, ValueOf<F>>>;

/** A decorator cannot change a method's type, so the method must already say that it is async. */
type AsyncMethod = (this: any, ...args: any[]) => Promise<any> | AsyncGenerator<any, any, any>;

export interface Decorator {
  <F extends AsyncMethod>(method: F, context: ClassMethodDecoratorContext): F;
  <F extends AsyncMethod>(
    wrapped: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<F>,
  ): TypedPropertyDescriptor<F>;
}

/** What `cachedFetch(dir)` gives: it wraps functions and decorates methods. */
export interface Factory extends Decorator {
  <F extends Wrappable>(fn: F, options?: OptionsFor<F>): Cached<F>;
}

export interface CachedFetch extends Factory {
  (dir?: string | URL, options?: Loose<Options>): Factory;
  (options: Loose<Options>): Factory;
}
