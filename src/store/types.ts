import type { EntryHeader } from './header.js';

/** Where an entry lives: its function's name and its SHA-256 key. */
export interface Ref {
  name: string;
  key: string;
}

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
export type NoteKind = 'record' | 'ttl';

/** Moves bytes and offers a lock. Keys, codecs and expiry live above it. */
export interface Store {
  /** `files`, `sqlite`, `keyv`, or a Redis URL without its password. */
  readonly label: string;
  /** The largest body, in bytes, that can be read back. */
  readonly maxBytes: number;
  /** Whether it drops an entry by itself after `keepMs`. Such a store may be shared between machines. */
  readonly expiresNatively?: boolean;
  /** Throws `DAMAGED_ENTRY` when a checksum or the format is wrong. */
  read(ref: Ref): Entry | undefined | Promise<Entry | undefined>;
  /** Reads no value. Damage counts as absence. */
  header(ref: Ref): Promise<EntryHeader | undefined>;
  /** All or nothing. A store with native expiry may drop the entry after `keepMs`. */
  write(ref: Ref, header: EntryHeader, body: Uint8Array[], keepMs: number): Promise<void>;
  /** Replaces the head with one that differs only in its times. */
  renew(ref: Ref, header: EntryHeader, keepMs: number): Promise<void>;
  remove(ref: Ref): Promise<void>;
  list(name?: string): Promise<Listed[]>;
  /** Resolves to nothing while a live owner holds the lock. */
  tryLock(key: string): Promise<Unlock | undefined>;
  /** Marks an entry as just used. Never fails. */
  touch(ref: Ref): void;
  /** `usage` and `leastUsed` are called under the eviction lock. Without a name they cover the whole store. */
  usage(name?: string): Promise<Usage>;
  leastUsed(name?: string): AsyncIterable<Ref>;
  readNote(name: string, kind: NoteKind): Promise<string | undefined>;
  writeNote(name: string, kind: NoteKind, text: string | undefined): Promise<void>;
  /** Gives free space back and drops what no entry refers to. */
  compact(): Promise<void>;
}

/** The part of a Keyv instance, v5 or v6, that fetchkeep uses. */
export interface KeyvLike {
  get(key: string): Promise<unknown>;
  set(key: string, value: string, ttl?: number): Promise<unknown>;
  delete(key: string): Promise<unknown>;
}

export type StoreOption =
  'files' | 'sqlite' | `redis://${string}` | `rediss://${string}` | (string & {}) | KeyvLike;
