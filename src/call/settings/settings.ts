import type { Class } from '../../codec/format.js';
import type { StoreOption } from '../../store/types.js';
import type { Serializers } from '../../values/serializers.js';
import type { CacheEvent } from '../report/events.js';

export const MODES = ['normal', 'refresh', 'offline', 'off', 'check'] as const;
export type Mode = (typeof MODES)[number];
/** A mode, or a mode for some functions and hosts only, such as `'refresh:load,parse'`. */
export type ModeOption = Mode | `${Mode}:${string}`;
/** Milliseconds, or what each entry says for itself: by its HTTP headers, or by a `ttl` function. */
export type Ttl = number | 'headers';

export interface Bound {
  maxSize?: number;
  maxEntries?: number;
}

export interface Retry {
  retries: number;
  delay: number;
  maxDelay: number;
  when?: (error: unknown) => boolean;
}

export interface Rate {
  limit: number;
  interval: number;
}

type Verdict = { issues?: readonly SchemaIssue[] | undefined };

export interface StandardSchema {
  readonly '~standard': { validate(value: unknown): Verdict | Promise<Verdict> };
}

export interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** Options after checking, in milliseconds and bytes. */
export interface Settings extends Bound {
  ttl: Ttl;
  /** Whether `ttl` was given, and is not only the default. */
  hasTtl?: boolean;
  trackFiles?: boolean;
  sync?: boolean;
  confirm?: number;
  /** The absolute paths of the `file()`s in `ignore`. */
  ignoredFiles?: readonly string[];
  store: StoreOption;
  remote?: string;
  push?: boolean;
  mode: ModeOption;
  preview: boolean;
  staleIfError: number;
  staleWhileRevalidate: number;
  ignore: readonly string[];
  /** The same, if it was given for one function rather than for the factory. */
  ownIgnore?: readonly string[];
  ignoreCredentials?: boolean;
  log: boolean;
  /** The factory's bound, which covers the whole folder. `maxSize` and `maxEntries` cover one function. */
  folderBound?: Bound;
  /** The request's `cache` field demands that the server be asked, however fresh the entry is. */
  mustAsk?: boolean;
  /** Stands for the patterns and TTLs of an HTTP client's `rules`, or for a `ttl` function. */
  rulesMark?: string;
  name?: string;
  version?: string;
  key?: (...args: unknown[]) => unknown;
  batch?: number;
  update?: (previous: unknown, ...args: unknown[]) => unknown;
  /** The `ttl` option, if that is a function. `ttl` is then `'headers'`. */
  ttlFor?: (value: unknown, ...args: unknown[]) => unknown;
  /** Gives the `outputs` of a call, unchecked. */
  outputs?: (...args: unknown[]) => unknown;
  deps?: readonly unknown[];
  classes?: readonly Class[];
  serializers?: Serializers;
  cacheIf?: (value: unknown) => unknown;
  validate?: StandardSchema | ((value: unknown) => unknown);
  retry?: Retry;
  timeout?: number;
  rateLimit?: Rate;
  concurrency?: number;
  fallback?: (error: unknown, ...args: unknown[]) => unknown;
  onEvent?: (event: CacheEvent) => unknown;
}

export function isBounded(bound: Bound | undefined): boolean {
  return bound?.maxSize !== undefined || bound?.maxEntries !== undefined;
}
