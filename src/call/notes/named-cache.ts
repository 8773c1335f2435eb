import { warnOnce } from '../../errors/errors.js';
import { type Awaitable, quietly, type Steps } from '../../async/steps.js';
import type { OpenStore } from '../../store/open.js';
import { readOnlyView } from '../../store/read-only.js';
import { printable } from '../../text/text.js';
import { graceOf } from '../lookup/expiry.js';
import { earlierRecord, recordIdentity } from './history.js';
import { type CurrentNotes, currentNotes } from './notes.js';
import { type FunctionRecord, MOST_IDENTITIES, noteChanges, type RecordedIdentity } from './record.js';
import { isBounded, type Settings } from '../settings/settings.js';

export interface Stats {
  hits: number;
  misses: number;
  /** The compute time of the entries that were hit, less the time that the hits took. It can be negative. */
  savedMs: number;
}

const MOST_TOUCHED = 10_000;

/** The entries under one name in one store: those of a wrapped function, or of an HTTP host. */
export class NamedCache {
  readonly name: string;
  readonly storage: OpenStore;
  readonly stats: Stats;
  readonly notes: CurrentNotes;
  /** How many of its results this process has handed out. */
  results = 0;
  private readonly script: string;
  private readonly settings: Settings;
  private readonly recorded = new Set<string>();
  private readonly touched = new Set<string>();
  private changesSeen = noteChanges.count;
  private view?: NamedCache;

  /** `script` is the file that wraps, relative to the cache folder. */
  constructor(name: string, storage: OpenStore, settings: Settings, script: string, stats: Stats) {
    this.name = name;
    this.storage = storage;
    this.settings = settings;
    this.script = script;
    this.stats = stats;
    this.notes = currentNotes(storage.store, name);
  }

  /** The same entries, for calls that must change nothing. */
  readOnly(): NamedCache {
    const { name, storage, settings, script, stats } = this;
    return (this.view ??= new NamedCache(name, readOnlyView(storage), settings, script, stats));
  }

  /** Warns once for each cause, or for each `subject` of one. */
  warn(cause: string, message: string, subject = ''): void {
    const { storage, name } = this;
    warnOnce(`${storage.folder.root}\0${name}\0${subject}`, cause, printable(`${name}: ${message}`));
  }

  earlierRecord(): Steps<FunctionRecord> {
    return earlierRecord(this.storage.store, this.name);
  }

  /** Notes which code and TTL are current. A failure is not reported, since a cache may well be read-only. */
  record(identity: RecordedIdentity | undefined): Awaitable<void> {
    if (this.changesSeen !== noteChanges.count) this.recorded.clear();
    this.changesSeen = noteChanges.count;
    if (!identity || this.recorded.has(identity.hash) || this.recorded.size >= MOST_IDENTITIES / 2)
      return undefined;
    this.recorded.add(identity.hash);
    const { hash, code, parts, causes } = identity;
    const policy = { ttl: this.settings.ttl, grace: graceOf(this.settings), hasTtl: this.settings.hasTtl };
    return quietly(() =>
      recordIdentity(this.storage.store, this.name, this.script, { hash, code, parts, causes, ...policy }),
    );
  }

  /** Marks an entry as used. Without a bound, only `prune --max-size` reads that mark, so once per process is enough. */
  touch(key: string, settings: Settings): void {
    if (!isBounded(settings) && !isBounded(settings.folderBound)) {
      if (this.touched.size >= MOST_TOUCHED || this.touched.has(key)) return;
      this.touched.add(key);
    }
    this.storage.store.touch({ name: this.name, key });
  }
}
