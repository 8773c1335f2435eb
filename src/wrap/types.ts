import type { CacheEvent } from '../call/events.js';
import type { Explanation } from '../call/explain.js';
import type { Stats } from '../call/named-cache.js';
import type { Mode, StandardSchema } from '../call/settings.js';
import type { Class } from '../codec/format.js';
import type { Duration, Size } from '../options/units.js';
import type { StoreOption } from '../store/types.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- a factory's options serve functions that it has not seen yet */

/** `undefined` means not set, also under `exactOptionalPropertyTypes`. */
export type Loose<T> = { [Key in keyof T]?: T[Key] | undefined };

export interface RetryOptions {
  /** How many times to try again after the first failure. Default: 3. */
  retries?: number;
  /** The first pause, which doubles each time and is jittered. Default: 250 ms. */
  delay?: Duration;
  /** The longest pause. A server that asks for more with `Retry-After` is not retried. Default: 30 s. */
  maxDelay?: Duration;
  /** Which errors to retry. Default: all for a function, transient ones for HTTP. */
  when?: (error: any) => boolean;
}

/** The options that wrapped functions and HTTP share. */
export interface SharedOptions<Args extends unknown[] = any[], Value = any> {
  /** How long a result is fresh, judged when it is read. `0` is always expired. Default: for ever. */
  ttl?: Duration;
  /** `'files'`, `'sqlite'`, a `redis://` URL or a Keyv instance. Default: `'files'`. */
  store?: StoreOption;
  /** The label in the CLI, and the folder. Default: the function's or its variable's name; for HTTP, the host. */
  name?: string;
  /** Pins identity to `name` and this: code and captured values are not looked at. Default: none. */
  version?: string | number;
  /** `FETCHKEEP_MODE` overrides it. Default: `'normal'`. */
  mode?: Mode;
  /** How long past its expiry a result may stand in for a failure; `true` for any time. Default: off. */
  staleIfError?: Duration | boolean;
  /** How long past its expiry a result is served at once while it is refreshed. Default: off. */
  staleWhileRevalidate?: Duration | boolean;
  /** A result for which this is false is returned, but not stored. Default: all but a non-2xx `Response`. */
  cacheIf?: (value: Value) => boolean | Promise<boolean>;
  /** A Standard Schema or a predicate. A stored value that fails is a miss, a fresh one an error. Default: none. */
  validate?: StandardSchema | ((value: Value) => unknown);
  /** How many times to try again, or the details. Default: off; 3 for HTTP. */
  retry?: number | boolean | RetryOptions;
  /** How long one attempt may take; for HTTP, how long it may stall. Default: none; 30 s for HTTP. */
  timeout?: Duration;
  /** Runs per second, text such as `'100/min'`, or the two apart. Per host for HTTP. Default: none. */
  rateLimit?: number | string | { limit: number; interval: Duration };
  /** How many runs may be under way at once. Per host for HTTP. Default: any number. */
  concurrency?: number;
  /** A value, or a function that gives one, for when the function fails. Never stored. Default: none. */
  fallback?:
    | ((error: any, ...args: Args) => Value | Promise<Value>)
    | (unknown extends Value ? object | string | number | bigint | boolean | null : Value);
  /** In bytes. Bounds the folder when given to the factory, else one function. Default: unbounded. */
  maxSize?: Size;
  /** Bounds the folder when given to the factory, else one function. Default: unbounded. */
  maxEntries?: number;
  /** `false` keeps even the redacted view of the arguments off the disk. Default: `true`. */
  preview?: boolean;
  /** Called with each event. If it throws, the call goes on. Default: none. */
  onEvent?: (event: CacheEvent) => unknown;
  /** Prints a line per call on stderr, and a summary at exit. Default: off, unless `FETCHKEEP_LOG=1`. */
  log?: boolean;
}

export interface Options<Args extends unknown[] = any[], Value = any> extends SharedOptions<Args, Value> {
  /** Gives what counts, in place of all arguments. Default: all arguments. */
  key?: (...args: Args) => unknown;
  /** Further values that the result depends on, `file()` among them. Default: none. */
  deps?: readonly unknown[];
  /** Captured variables or fields of `this` that do not affect the result. Default: none. */
  ignore?: readonly string[];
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

/** An async function keeps its very type, with generics and overloads. */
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
