import type { MissReason } from '../call/report/events.js';
import type { Duration, Size } from '../options/units.js';

export interface EntryInfo {
  /** The entry's SHA-256 key. Any unique prefix names it. */
  id: string;
  name: string;
  /** The redacted view of the arguments. */
  args: string;
  store: string;
  kind: 'value' | 'generator' | 'response' | 'download';
  /** In bytes, with any downloaded file. */
  size: number;
  createdAt: Date;
  /** By the function's latest TTL, or else by those of its inner calls. `null` is never. */
  expiresAt: Date | null;
  usedAt: Date;
  computeMs: number;
  expired: boolean;
  /** Made by code that has since been edited. */
  superseded: boolean;
  /** The same call has since been stored for other contents of its files. This entry hits if they change back. */
  earlierState: boolean;
  /** Its header is unreadable. `verify` also finds damaged values. */
  damaged: boolean;
}

/** Something that an entry's run used. */
export interface Dependency {
  kind:
    | 'function'
    | 'host'
    | 'file'
    | 'folder'
    | 'missing file'
    | 'written file'
    | 'output'
    | 'shared files'
    | 'surroundings';
  name: string;
  /** When the oldest result that was used of it expires. `null` is never. */
  expiresAt: Date | null;
  dependencies: Dependency[];
}

export const SORT_ORDERS = ['age', 'size', 'time', 'name', 'expiry', 'used'] as const;

export interface ListOptions {
  name?: string;
  /** Only expired entries. */
  expired?: boolean;
  /** Text that the name or the arguments hold, in any case. */
  match?: string;
  /** The newest, largest, slowest, first by name, soonest to expire or last used come first. Default: `'age'`. */
  sort?: (typeof SORT_ORDERS)[number];
  limit?: number;
}

export interface TtlInfo {
  name: string;
  /** In milliseconds, as the code last gave it. `null` is for ever. */
  ttl: number | null;
  /** What `setTtl` put in its place, if anything. */
  override?: number | null;
}

export interface FunctionStats extends TtlInfo {
  entries: number;
  size: number;
  expired: number;
  superseded: number;
  /** The time that it took to compute the entries. */
  computeMs: number;
}

export interface Progressing {
  /** Called as the work goes through the entries. */
  onProgress?: (done: number, total: number) => void;
}

export interface ClearOptions extends Progressing {
  name?: string;
  id?: string;
  olderThan?: Duration;
  match?: string;
  dryRun?: boolean;
}

export interface PruneOptions extends Progressing {
  /** Also remove the entries of earlier code. */
  superseded?: boolean;
  /** Then remove the least recently used until the rest fits. */
  maxSize?: Size;
  dryRun?: boolean;
}

export interface Removed {
  entries: number;
  bytes: number;
  dryRun: boolean;
}

export interface Pruned extends Removed {
  /** Temp files, locks and downloads that nothing refers to. */
  leftovers: number;
}

export interface Verified {
  checked: number;
  damaged: { id: string; name: string; store: string; problem: string }[];
  repaired: boolean;
}

export interface Moved {
  entries: number;
  bytes: number;
  /** Damaged entries on export; on import, entries of which the cache has a newer one. */
  skipped: number;
}

export interface ShareOptions extends Progressing {
  /** The bucket, as `s3://bucket/prefix`. Default: `FETCHKEEP_REMOTE`. */
  remote?: string;
  /** Only this function's or host's entries. Default: all. */
  name?: string;
  dryRun?: boolean;
}

export interface Shared {
  entries: number;
  bytes: number;
  /** Entries that the other side has already, or that were refreshed, deleted or cleared here. */
  skipped: number;
  damaged: number;
  dryRun: boolean;
}

/** A function, a host, or a file that a function has read. */
export interface GraphNode {
  id: string;
  /** A `folder` was listed, or stands for many files in it. */
  kind: 'function' | 'host' | 'file' | 'folder';
  name: string;
  /** Its current entries, the time that they hold, and how many of them have expired. */
  entries: number;
  computeMs: number;
  expired: number;
  /** How many files it stands for, and how many files or listings have changed since they were last read. */
  files: number;
  changed: number;
  /** The ids of what it calls or reads, and of those whose results it gets as arguments. */
  uses: string[];
}

/** Why a function ran, followed down to what changed first. */
export interface Cause {
  /** The function, and then each function or host through which the change reached it. */
  chain: string[];
  /** What happened to the last of those: for a program, and as a sentence. */
  kind: MissReason | 'not stored' | 'failed';
  reason: string;
  /** The files, helpers, captured names, headers or the like that changed. */
  changed: string[];
  /** The redacted arguments of the first call to which that happened, if it has an entry. */
  args: string | undefined;
}

/** The latest run of a script in which something missed. */
export interface LatestRun {
  script: string;
  /** When it ended, or last said what it was doing. */
  at: Date;
  /** `false` if it is still going, or was killed. Its figures are then those so far. */
  hasEnded: boolean;
  /** What ran, in the order of the first calls, or with the one that was asked for first. A caller's time includes that of its inner calls. */
  functions: { name: string; kind: 'function' | 'host'; calls: number; computeMs: number; causes: Cause[] }[];
  /** The calls of the functions and hosts after the first 100. */
  otherCalls: number;
}

export interface Kept {
  name: string;
  /** The change that was declared harmless, as a sentence. */
  reason: string;
  /** The helpers, captured names or packages that changed. */
  changed: string[];
}

/** A whole cache, as the command line sees it. */
export interface Cache {
  /** The cache folder, as an absolute path. */
  readonly dir: string;
  /** The entries, without their values. */
  list(options?: ListOptions): Promise<EntryInfo[]>;
  /** An HTTP entry's value is a `Response`, a download's its path, and a generator's an array. */
  show(id: string): Promise<{ entry: EntryInfo; value: unknown; dependencies: Dependency[] }>;
  /** Figures for each function and host, the largest first. */
  stats(): Promise<FunctionStats[]>;
  /** Which function uses which other, which host and which file. With `name`, only what that one reaches. */
  graph(name?: string): Promise<GraphNode[]>;
  /** What ran in the latest run that missed, and why. With `name`, in the latest run in which that one ran. */
  why(name?: string): Promise<LatestRun | undefined>;
  /** Without options, removes every entry. */
  clear(options?: ClearOptions): Promise<Removed>;
  /** Removes expired entries and leftover files. */
  prune(options?: PruneOptions): Promise<Pruned>;
  /** The TTL of each function and host, or of one. */
  ttl(name?: string): Promise<TtlInfo[]>;
  /** Overrides the TTL in a function's code, or with `undefined` ends the override. */
  setTtl(name: string, ttl: Duration | undefined): Promise<void>;
  /** Declares a function's latest change harmless, so that the entries from before it hit again. */
  keep(name: string): Promise<Kept>;
  /** Checks every checksum. With `repair`, removes what is damaged. */
  verify(options?: { repair?: boolean } & Progressing): Promise<Verified>;
  /** Writes the entries to an archive. It replaces no file but an archive. */
  export(file: string, options?: { name?: string } & Progressing): Promise<Moved>;
  /** Adds the entries of an archive. Newer ones in the cache stay. */
  import(file: string, options?: Progressing): Promise<Moved>;
  /** Sends the entries that a bucket lacks. */
  push(options?: ShareOptions): Promise<Shared>;
  /** Fetches the entries of a bucket that this cache lacks. */
  pull(options?: ShareOptions): Promise<Shared>;
}
