import type { Duration, Size } from '../../options/units.js';
import type { StoreOption } from '../../store/types.js';
import type { CacheEvent } from '../report/events.js';
import type { ModeOption, StandardSchema } from './settings.js';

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
  /**
   * How long a result is fresh, judged when it is read. `0` is always expired. Default: for ever.
   * @example ttl: '1h30m'
   */
  ttl?: Duration;
  /** `'files'`, `'sqlite'`, a `redis://` URL or a Keyv instance. Default: `'files'`. */
  store?: StoreOption;
  /**
   * A bucket that a miss asks before the function runs. It needs `@aws-sdk/client-s3`. `FETCHKEEP_REMOTE` overrides it. Default: none.
   * @example remote: 's3://team-cache/analysis'
   */
  remote?: string | false;
  /** Whether new entries are also written to `remote`. `FETCHKEEP_PUSH` overrides it. Default: `false`. */
  push?: boolean;
  /** The label in the CLI, and the folder. Default: the function's or its variable's name; for HTTP, the host. */
  name?: string;
  /** Pins identity to `name` and this: code and captured values are not looked at. Default: none. */
  version?: string | number;
  /**
   * Keys, tokens and passwords do not count, so a new key finds the old results. That is wrong where they choose the
   * data, as for `/me` or with a key for each customer. Default: `false`.
   */
  ignoreCredentials?: boolean;
  /**
   * With names after a colon, it holds for those functions and hosts only. `FETCHKEEP_MODE` overrides it. Default: `'normal'`.
   * @example mode: 'check:clean'
   */
  mode?: ModeOption;
  /** How long past its expiry a result may stand in for a failure; `true` for any time. Default: off. */
  staleIfError?: Duration | boolean;
  /** How long past its expiry a result is served at once while it is refreshed. Default: off. */
  staleWhileRevalidate?: Duration | boolean;
  /** A result for which this is false is returned, but not stored. Default: all but a failed response. */
  cacheIf?: (value: Value) => boolean | Promise<boolean>;
  /** A Standard Schema or a predicate. A stored value that fails is a miss, a fresh one an error. Default: none. */
  validate?: StandardSchema | ((value: Value) => unknown);
  /**
   * How many times to try again, or the details. Default: off; 3 for HTTP.
   * @example retry: { retries: 5, when: (error) => error.status === 429 }
   */
  retry?: number | boolean | RetryOptions;
  /**
   * How long one attempt may take; for HTTP, how long it may stall: 10 s to connect, 30 s in a body that
   * can be resumed, else 5 minutes. Default: none; for HTTP, 10 s to 5 minutes.
   */
  timeout?: Duration;
  /** Runs per second, text such as `'100/min'`, or the two apart. Per host for HTTP. Default: none. */
  rateLimit?: number | string | { limit: number; interval: Duration };
  /** How many runs may be under way at once. Per host for HTTP. Default: any number. */
  concurrency?: number;
  /**
   * A value, or a function that gives one, for when the function fails. Never stored. Default: none.
   * @example fallback: (error, id) => ({ id, failed: true })
   */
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
  /** Prints a line per call on stderr, and a summary at exit, as `FETCHKEEP_LOG=1` does. Default: off. */
  log?: boolean;
}
