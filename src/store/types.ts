import type { Folder } from '../disk/folder.js';
import type { Awaitable } from '../async/steps.js';
import type { EntryHeader } from './header.js';

/** Where an entry lives: its function's name and its SHA-256 key. */
export interface Ref {
  name: string;
  key: string;
}

/** How many names a process keeps anything for. A crawl has one for each host. */
export const MOST_NAMES = 4000;

export interface Entry {
  header: EntryHeader;
  body: Buffer;
}

export interface Listed extends Ref {
  size: number;
  usedAt: number;
  /** Absent when the entry is damaged or in an unknown format. */
  header?: EntryHeader;
}

export interface Usage {
  entries: number;
  bytes: number;
}

export type Unlock = () => void | Promise<void>;
/** A note is a short text that a store keeps for a name: the function's record, a TTL set with the CLI, or its invalidations. */
export type NoteKind = 'record' | 'ttl' | 'invalidations';

/** Goes through entries, as an async generator does. */
export interface Cursor {
  next(): Awaitable<{ value?: Ref | void }>;
}

/** For a store that holds its entries' files itself. */
export interface RemoteFiles {
  urlOf(ref: Ref, header: EntryHeader): string;
  check(ref: Ref, header: EntryHeader): Promise<'whole' | 'missing' | 'garbled'>;
  /** Removes the files that no entry names, and counts them. Without `isAll`, it spares the recent ones. */
  sweep(dryRun: boolean, isAll: boolean): Promise<number>;
}

/** Moves bytes and offers a lock. Keys, codecs and expiry live above it. */
export interface Store {
  /** `files`, `sqlite`, `keyv`, a bucket's URL, or a Redis URL without its password. */
  readonly label: string;
  /** The largest body, in bytes, that can be read back. */
  readonly maxBytes: number;
  /** Whether other machines may use it too. The file of a download may then be on one of those. */
  readonly shared: boolean;
  /** Whether it drops an entry by itself, `keepMs` after it was written or renewed. */
  readonly expires: boolean;
  readonly remoteFiles?: RemoteFiles;
  /**
   * Throws `DAMAGED_ENTRY` when a checksum or the format is wrong. A store that has a header before it reads a large
   * body may ask `skips`, and gives nothing if that says so.
   */
  read(ref: Ref, skips?: (header: EntryHeader) => boolean): Awaitable<Entry | undefined>;
  /** Reads no value. Damage counts as absence. */
  header(ref: Ref): Awaitable<EntryHeader | undefined>;
  /** All or nothing. */
  write(ref: Ref, header: EntryHeader, body: Uint8Array[], keepMs: number): Awaitable<void>;
  /** Replaces the header with one that differs only in its times. */
  renew(ref: Ref, header: EntryHeader, keepMs: number): Awaitable<void>;
  remove(ref: Ref): Awaitable<void>;
  /** Hands over the entries, a page at a time. `onPage` may remove those of its page. It may stop after `most`. */
  list(
    name: string | undefined,
    onPage: (page: Listed[]) => Awaitable<unknown>,
    most?: number,
  ): Awaitable<void>;
  /** Whether there may be entries under a name. For a store whose notes can be lost apart from its entries. */
  hasEntries?(name: string): boolean;
  /** Gives nothing while a live owner holds the lock. */
  tryLock(key: string): Awaitable<Unlock | undefined>;
  /** Marks an entry as just used. Never fails. */
  touch(ref: Ref): void;
  /** `usage` and `leastUsed` are called under the eviction lock. Without a name they cover the whole store. */
  usage(name?: string): Awaitable<Usage>;
  /** No less than the usage after this process's last write, if that is known without the lock. */
  peekUsage?(name?: string): Awaitable<Usage | undefined>;
  leastUsed(name?: string): Cursor;
  readNote(name: string, kind: NoteKind): Awaitable<string | undefined>;
  writeNote(name: string, kind: NoteKind, text: string | undefined): Awaitable<void>;
  /** For a store whose files change as it is read: asks it to leave them alone, until something is written. */
  avoidWriting?(): void;
  /** Gives free space back and drops what no entry refers to. */
  compact(): Awaitable<void>;
}

/** One kind of store. */
export interface Driver {
  /** How its `store` option is written, for an error message. */
  usage?: string;
  /** Set if it serves only `openCache`, and no calls. */
  isOnlyManaged?: boolean;
  /** The option in its normal form, or nothing if it names another kind of store. */
  parse(value: unknown): StoreOption | undefined;
  /** Throws when a package that it needs is missing. */
  assertInstalled?(): void;
  /** Why it cannot serve a synchronous call, if so. */
  whyAsync(): string | undefined;
  /** The file that shows a cache folder to hold such a store, so that the CLI finds it without `--store`. */
  local?: { option: StoreOption; file: string };
  open(folder: Folder, option: StoreOption): Awaitable<Store>;
}

/** The part of a Keyv instance, v5 or v6, that fetchkeep uses. A Map has it too. */
export interface KeyvLike {
  get(key: string): unknown;
  set(key: string, value: string, ttl?: number): unknown;
  delete(key: string): unknown;
}

export type StoreOption =
  'files' | 'sqlite' | `redis://${string}` | `rediss://${string}` | (string & {}) | KeyvLike;
