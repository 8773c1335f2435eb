import type { CodecOptions } from '../codec/format.js';
import type { Identity } from '../identity/identity.js';
import type { Awaitable, Steps } from '../async/steps.js';
import type { EntryHeader, InnerCall, Meta, OwnTtl } from '../store/header.js';
import type { Entry } from '../store/types.js';
import type { Outdating } from './confirm/types.js';
import type { EventDetail, Miss } from './report/events.js';
import type { Limiter } from './run/limiter.js';
import type { NamedCache } from './notes/named-cache.js';
import type { RecordedIdentity } from './notes/record.js';
import type { Settings } from './settings/settings.js';
import type { UsedCall } from './dependencies/used-calls.js';

/** A result that was just computed. */
export interface Computed<T> {
  /** What the caller gets. */
  value: T;
  /** What the entry holds. `Call.decode` makes a value of it again. */
  content: unknown;
  /** Whether, though not stored, it is an answer that a caller's result may be built on, as a 404 is. */
  isDefinite?: boolean;
  /** Why it must not be stored, whatever `cacheIf` says. */
  refusal?: string;
  /** Whether to store it when `cacheIf` is not set. Default: true. */
  isWorthKeeping?: boolean;
  /** Whether it says that the work which it is about is still going on. */
  isUnfinished?: boolean;
  /** Whether concurrent calls with its key must each run for themselves. */
  isUnshareable?: boolean;
  /** The expired entry, when it turned out to be still good. */
  confirmed?: Entry;
  serverExpiresAt?: number;
  /** How long a store that expires entries should keep this one after its expiry, for revalidation. */
  keepExpiredMs?: number;
  meta?: Partial<Meta>;
  /**
   * For a result that is still arriving, as a generator's is: resolves to the whole, which is what gets stored.
   * If it resolves to a refusal, so as to free the lock, it can hand the whole to `saveLate`.
   */
  rest?(saveLate: (whole: Computed<T>) => Steps<unknown>): Promise<Computed<T>>;
  afterSave?(isStored: boolean): Awaitable<void>;
}

/** Why a result must not be stored, with the code of the warning. */
export type Objection = Record<'cause' | 'why' | 'advice', string>;

/** How hard the reason for a miss is looked for: for the log of runs alone, for someone who watches, or for `explain`. */
export type Effort = 'quick' | 'full' | 'anew';

export interface RetryAdvice {
  /** Whether another attempt could succeed. */
  isTransient: boolean;
  /** Whether there must be no other attempt, whatever `retry.when` says. */
  isForbidden?: boolean;
  /** How long the other side asked to wait. */
  afterMs?: number;
  /** Whether the failed attempt got further than those before, which resets the count of failures. */
  madeProgress?: boolean;
}

/** Another key that a call's entry may lie under. */
export interface Alias {
  key: string;
  /** What the entry's credentials were sealed with. */
  secret: () => string;
  onHit?(): Awaitable<void>;
}

export interface FoundEntry extends Entry {
  alias?: Alias;
  /** How its inner calls stand, once they have been checked. */
  inner?: InnerState[];
}

/** One call of a wrapped function, or one HTTP request. It has either `asFunction` or `asRequest`. */
export interface Call<T> {
  readonly cache: NamedCache;
  readonly name: string;
  readonly key: string;
  readonly settings: Settings;
  /** What `fallback` receives after the error. */
  readonly args: unknown[];
  readonly signal: AbortSignal | undefined;
  readonly limiter: Limiter | undefined;
  readonly asFunction?: FunctionHooks;
  readonly asRequest?: RequestHooks;
  /** Set beside `asFunction` for one item of a batch. */
  readonly asItem?: ItemHooks;
  /** By `uptimeMs`, before its key was made. */
  readonly startedAt: number;
  /** Set when the call begins, if it has a listener or is logged. */
  progress?: { startedAt: number; depth: number; miss?: Miss };
  /** Set once an entry has given its value. */
  served?: { header: EntryHeader; isStale: boolean };
  /** Set once it has missed locally, and asks a bucket. */
  hasAsked?: boolean;
  /** Set if its caller has failed on its stored result, and tries again. */
  isDoubted?: boolean;
  /** Set once its function has run. */
  computation?: { computeMs: number };
  /** Set if its new entry seems to hold what the one before did. */
  isUnchanged?: boolean;
  /** Set while its function runs, to be told how that ends. */
  onEnd?: (event: EventDetail) => void;
  preview(): string;
  meta(): Partial<Meta>;
  /** Asked when there is no entry under `key`. */
  findAliases(): Steps<Alias[]>;
  /** Says why an entry cannot stand for this call, by its header. */
  checkEntry(header: EntryHeader): Miss | undefined;
  /** Throws when the entry cannot stand for this call. */
  decode(entry: FoundEntry): Awaitable<T>;
  /** Whether the failure of a concurrent call with its key is its own too. */
  sharesFailure(leader: Call<unknown>, error: unknown): boolean;
  /** One attempt. `previous` is the expired entry's value, for a function with `update`. */
  run(expired: Entry | undefined, previous?: { value: unknown }): Awaitable<Computed<T>>;
}

export interface FunctionHooks {
  readonly identity: RecordedIdentity &
    Pick<Identity, 'volatile' | 'credentials' | 'mayHashPaths' | 'holdsDate'>;
  /** Its own, and those of the functions among its arguments. */
  readonly identities: Identity[];
  /** The paths of the files that it uses are relative to this. */
  readonly scriptFolder: string;
  readonly codecOptions: CodecOptions;
  /** Whether it may start before the call has returned to its caller, as it does without a cache. */
  readonly mayStartAtOnce: boolean;
  /** Whether its code may go on after an inner call has failed. */
  readonly swallowsErrors: boolean;
  /** Counts the calls of this process. */
  readonly serial: number;
  /** The absolute paths that it declares in `outputs`. */
  readonly outputs: string[] | undefined;
  /** The text of the user's scripts, as the engine runs them. */
  scriptSources(): string[];
  /** The files in its key. Its callers depend on them too. */
  inputFiles(): string[];
  /** The paths inside the project that its key holds, from the project's root. */
  projectPaths(): string[];
  /** Whether a file is a module that its identity covers. */
  followsModule(path: string): boolean;
  /** Called before a file or an inner call is recorded for it. */
  beforeUse(): void;
  /** What `validate` and `cacheIf` see, if not the value itself. */
  inspected?(value: unknown): unknown;
  /** For a generator: what its run gave, as a generator that nothing records. */
  streamOf?(value: unknown): AsyncGenerator<unknown, unknown, unknown>;
  /** Says, with a warning, why a result must not be stored. */
  checkResult(value: unknown, computeMs: number): Steps<string | undefined>;
  /** With a `ttl` function: what that says of a new result, and when an entry expires. */
  ttlOf(value: unknown): OwnTtl;
  expiryOf(entry: FoundEntry): number;
  onHit(header: EntryHeader, key: string): void;
  onMiss(): Steps<void>;
  /** Looks for an entry with the same arguments and other code, captured values or files. */
  findChange(effort: Effort): Steps<Miss | undefined>;
  /** How it differs from the nearest version that earlier runs had, whatever their arguments were. */
  findEdit(): Steps<Miss | undefined>;
  /** `found` is its entry, if a file which that used has changed. */
  findOutdating(found: FoundEntry | undefined): Steps<Outdating | undefined>;
}

export interface ItemHooks {
  /** Shared by the items of one call. It takes the refreshes of stale items, to send them in chunks too. */
  readonly batch: { refreshLater(key: string, steps: Steps<void>): void };
  /** Waits for another call or process, and lets the other items be sent meanwhile. It may return early. */
  waitAside(waiting: PromiseLike<unknown>): Steps<void>;
  /** Takes the place of the attempts. It gets the item's computation. */
  runInChunk(computation: object): Steps<Computed<unknown>>;
}

export interface RequestHooks {
  /** The keys of the URLs to which a write outdates it. */
  readonly urlKeys: string[];
  readonly ttlFrom: InnerCall['ttlFrom'];
  /** Work that is done before the wait for `rateLimit`. */
  beforeAttempt(): Promise<void>;
  /** Called before a run that is compared with this entry. Its value then has the whole body. */
  beforeCheck(stored: Entry, value: unknown): void;
  /** For a download that was checked: the digests of the stored file and of the new one. */
  digests?(): (string | undefined)[];
  /** Looks for an entry of the same request with other headers. */
  findChange(effort: Effort): Steps<Miss | undefined>;
  /** Called when an entry's value is given to the caller. `key` is the one that it lies under. */
  onHit(header: EntryHeader, key: string): void;
  /** Called when an answer is not stored. */
  onUnstored(why: string): Awaitable<void>;
  /** Called before a background refresh, which must outlive its caller's signal. */
  dropSignal(): void;
  /** Whether an error is an answer, as a 404 is, so that a caller which catches it may still be stored. */
  isDefiniteFailure(error: unknown): boolean;
  adviseRetry(error: unknown): RetryAdvice;
}

/** Whether what an entry used of an inner function is still good. */
export interface InnerState {
  inner: UsedCall;
  expiresAt: number;
  isInvalid: boolean;
  /** Whether it has a mode of its own for this run, which a hit of its caller would skip. */
  mustBeReached?: boolean;
}
