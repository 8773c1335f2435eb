import { warnOnce } from '../errors.js';
import type { Shelf } from '../store/open.js';
import { printable } from '../text.js';
import { MOST_VERSIONS, noteChanges, readTtlOverride, updateRecord, type Version } from './record.js';
import { graceOf, type Settings } from './settings.js';

export interface Stats {
  hits: number;
  misses: number;
  /** The compute time of the entries that were hit. */
  savedMs: number;
}

/** How long a TTL set with the CLI may go unseen by a running process. */
const OVERRIDE_CHECK_MS = 25;
const MOST_TOUCHED = 10_000;

/** The first use of `performance` loads a dozen of Node's modules, which a hit can do without. */
const uptimeMs = (): number => process.uptime() * 1000;

/** What the calls of one wrapped function, or to one host, share. */
export class CachedFunction {
  readonly name: string;
  readonly shelf: Shelf;
  readonly stats: Stats;
  ttlOverride: number | undefined;
  private readonly script: string;
  private readonly settings: Settings;
  private readonly recorded = new Set<Version>();
  private readonly touched = new Set<string>();
  private checkedAt = -Infinity;
  private changesSeen = noteChanges.count;
  private check?: Promise<void>;

  /** `script` is the file that wraps, relative to the cache folder. */
  constructor(name: string, shelf: Shelf, settings: Settings, script: string, stats: Stats) {
    this.name = name;
    this.shelf = shelf;
    this.settings = settings;
    this.script = script;
    this.stats = stats;
  }

  warn(cause: string, message: string): void {
    warnOnce(`${this.shelf.folder.root}\0${this.name}`, cause, printable(`${this.name}: ${message}`));
  }

  /** Gives a promise only when `ttlOverride` is due to be read again. */
  checkOverride(): Promise<void> | undefined {
    if (this.changesSeen !== noteChanges.count) {
      this.changesSeen = noteChanges.count;
      this.recorded.clear();
    } else if (this.check || uptimeMs() - this.checkedAt < OVERRIDE_CHECK_MS) {
      return this.check;
    }
    return (this.check = readTtlOverride(this.shelf.store, this.name)
      .then((ttl) => void (this.ttlOverride = ttl))
      // The read of the entry meets the same failure, and reports it.
      .catch(() => undefined)
      .finally(() => {
        this.checkedAt = uptimeMs();
        this.check = undefined;
      }));
  }

  /** Notes which code and TTL are current. It may fail in silence: a read-only cache is healthy. */
  record(version: Version | undefined): Promise<void> | undefined {
    if (!version || this.recorded.has(version) || this.recorded.size >= MOST_VERSIONS / 2) return undefined;
    this.recorded.add(version);
    const { hash, code, parts } = version;
    const policy = { ttl: this.settings.ttl, grace: graceOf(this.settings) };
    return updateRecord(this.shelf.store, this.name, this.script, { hash, code, parts, ...policy }).catch(
      () => undefined,
    );
  }

  /** Without a bound, the order of use matters only to `prune --max-size`, and once per process is enough. */
  touch(key: string, isBounded: boolean): void {
    if (!isBounded) {
      if (this.touched.size >= MOST_TOUCHED || this.touched.has(key)) return;
      this.touched.add(key);
    }
    this.shelf.store.touch({ name: this.name, key });
  }
}
