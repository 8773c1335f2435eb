import type { Encoded } from '../codec/format.js';
import type { Meta } from '../store/header.js';
import type { Entry } from '../store/types.js';
import type { Miss } from './events.js';
import type { Limiter } from './limiter.js';
import type { NamedCache } from './named-cache.js';
import type { RecordedIdentity } from './record.js';
import type { Settings } from './settings.js';

/** A result that was just computed. */
export interface Computed<T> {
  value: T;
  /** Gives the bytes to store, or the reason why there is nothing to store. */
  encode(): Promise<Encoded | string>;
  /** Whether to store it when `cacheIf` is not set. */
  isWorthKeeping?: boolean;
  /** The expired entry, when it turned out to be still good. */
  confirmed?: Entry;
  serverExpiresAt?: number;
  /** How long a store with native expiry should keep it after it expires, for revalidation. */
  keepExpiredMs?: number;
  meta?: Partial<Meta>;
  /** For a generator, which goes on running while it is encoded. */
  timeTaken?(): number;
  afterSave?(stored: boolean): void | Promise<void>;
}

/** Whether to try again, how long the other side asked to wait, and whether the failed attempt got further than those before. */
export interface RetryAdvice {
  isTransient: boolean;
  afterMs?: number;
  madeProgress?: boolean;
}

/** One call, as both front ends describe it. */
export interface Call<T> {
  readonly cache: NamedCache;
  readonly name: string;
  readonly key: string;
  readonly settings: Settings;
  /** An HTTP request has no code. */
  readonly identity?: RecordedIdentity;
  /** What `fallback` receives after the error. */
  readonly args: unknown[];
  readonly signal: AbortSignal | undefined;
  readonly limiter: Limiter | undefined;
  /** Tells apart calls that share a key and settings, but make different values of an entry. */
  readonly reader?: string;
  /** Set by the flow, for events. */
  progress?: { startedAt: number; depth: number; miss?: Miss };
  preview(): string;
  meta(): Partial<Meta>;
  /** Throws when the entry cannot stand for this call. */
  decode(entry: Entry): T | Promise<T>;
  /** One attempt. */
  run(expired: Entry | undefined): Promise<Computed<T>>;
  /** Looks for an entry with the same arguments and other code, captured values or files. */
  findChange?(isAsked: boolean): Promise<Miss | undefined>;
  /** Called before a background refresh, which outlives its caller's signal. */
  dropSignal?(): void;
  adviseRetry?(error: unknown): RetryAdvice;
}
