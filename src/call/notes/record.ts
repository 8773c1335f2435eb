import { attempt } from '../../errors/errors.js';
import { type Awaitable, runAsync, type Steps, wait } from '../../async/steps.js';
import { type Causes, RULES_VERSION } from '../../identity/identity.js';
import type { EntryHeader } from '../../store/header.js';
import type { Store } from '../../store/types.js';
import { type Invalidations, readInvalidations } from './invalidations.js';
import { Queue } from '../../async/queue.js';
import type { Ttl } from '../settings/settings.js';

/** One identity of a function: its code with one set of captured values. */
export interface RecordedIdentity {
  hash: string;
  code: string;
  parts: Record<string, string>;
  /** Short hashes of the fields of its captured values. `causes` gives them for a live identity. */
  marks?: Record<string, string>;
  causes?: Causes;
}

/** The expiry options that a function ran with. */
export interface ExpiryPolicy {
  ttl: Ttl;
  grace: number;
  /** Whether `ttl` was given, and is not only the default. */
  hasTtl?: boolean;
}

/** How an identity differs from the nearest one of an earlier run. */
export interface IdentityChange {
  from: { hash: string; code: string };
  to: { hash: string; code: string };
  /** Each part that differs, before and after. */
  parts: Record<string, [before: string | null, after: string | null]>;
  /** A hash of the script's time and its command line. */
  invocation: string;
}

/** The identity that has taken over the entries of one from an earlier release. */
export interface Adoption {
  by: string;
  byCode: string;
  /** The code of the adopted identity. */
  code: string;
  /** The rules that made the adopted identity. Release 5c0090d adopted only those of rules 1, and did not say so. */
  rules?: number;
  /** Set if the adopted identity held the project's location: a hash of that. Its results may show it. */
  at?: string;
  /** Entries that a later identity of the same run took over, by their key. */
  later?: Record<string, string>;
}

/** What a function last said about itself, for `explain`, `stats`, `prune` and `keep`. */
export interface FunctionRecord {
  /** The latest first, each with the rules that made it and an id of the process that added it. */
  versions: (RecordedIdentity & ExpiryPolicy & { rules: number; run?: string })[];
  /** The code that each script last ran. Other code is superseded. */
  scripts: Record<string, string[]>;
  /** There may be entries that were keyed by this version of the rules, or by any later one. */
  oldestRules: number;
  /** By the hash that the earlier release gave. */
  adopted: Record<string, Adoption>;
  change?: IdentityChange;
  /** The changes that were declared harmless, the latest first. */
  kept: IdentityChange[];
  /** Files that its calls and others overwrite within one run, from the project's root. */
  scratch?: string[];
  /** Set if it removes what its output folders hold before it writes there. */
  emptiesOutputs?: boolean;
  /** For a host: its latest requests whose answers were not stored, each by the start of its key, with why. */
  unstored?: (readonly [key: string, why: string])[];
  /** The changes that `confirm` asked about, the latest first. Unless the answer was to run, each has its cost in ms. */
  asked?: (readonly [mark: string, outcome: 'run' | number])[];
}

export const MOST_IDENTITIES = 24;

/** Nothing for a record that is missing or garbled. */
export function parseRecord(text: string | undefined): FunctionRecord | undefined {
  return attempt(() => {
    const stored = JSON.parse(text ?? '') as Pick<FunctionRecord, 'versions' | 'scripts'> &
      Partial<FunctionRecord & { hasFormat1: boolean }>;
    return {
      // JSON has turned Infinity into null.
      versions: stored.versions.map((version) => ({
        ...version,
        parts: { ...version.parts },
        rules: version.rules ?? (version.run === undefined ? 1 : 2),
        ttl: version.ttl ?? Infinity,
        grace: version.grace ?? Infinity,
      })),
      scripts: Object.fromEntries(Object.entries(stored.scripts).map(([path, codes]) => [path, [...codes]])),
      // Under rules 2, a record only said whether rules 1 had been used.
      oldestRules: Math.min(stored.oldestRules ?? (stored.hasFormat1 === false ? 2 : 1), RULES_VERSION),
      adopted: { ...stored.adopted },
      change: stored.change,
      kept: [...(stored.kept ?? [])],
      scratch: stored.scratch && [...stored.scratch],
      emptiesOutputs: stored.emptiesOutputs,
      unstored: stored.unstored?.map(([key, why]) => [key, why] as const),
      asked: stored.asked?.map(([mark, outcome]) => [mark, outcome] as const),
    };
  });
}

export function* readRecord(store: Store, name: string): Steps<FunctionRecord> {
  const record = parseRecord(yield* wait(store.readNote(name, 'record')));
  // Entries may have been copied without the hidden folder that holds their record.
  return record ?? emptyRecord(store.hasEntries?.(name) ?? false);
}

export function emptyRecord(hasEntries: boolean): FunctionRecord {
  return { versions: [], scripts: {}, oldestRules: hasEntries ? 1 : RULES_VERSION, adopted: {}, kept: [] };
}

export function* readTtlOverride(store: Store, name: string): Steps<number | undefined> {
  const text = yield* wait(store.readNote(name, 'ttl'));
  return text && Number(text) >= 0 ? Number(text) : undefined;
}

/** All that a store holds about one name, besides its entries. */
export interface Notes {
  record: FunctionRecord;
  /** The TTL that was set with `fetchkeep ttl`. */
  override: number | undefined;
  invalidations: Invalidations;
  /** The code that any script ran last. */
  currentCodes: Set<string>;
  /** Those, and earlier code whose entries they have taken over. */
  usedCodes: Set<string>;
}

export async function readNotes(store: Store, name: string): Promise<Notes> {
  const record = await runAsync(readRecord(store, name));
  const currentCodes = new Set(Object.values(record.scripts).flat());
  const usedCodes = new Set(currentCodes);
  for (const code of usedCodes) {
    for (const { from, to } of record.kept) if (to.code === code) usedCodes.add(from.code);
    for (const adoption of Object.values(record.adopted))
      if (adoption.byCode === code) usedCodes.add(adoption.code);
  }
  return {
    record,
    override: await runAsync(readTtlOverride(store, name)),
    invalidations: await runAsync(readInvalidations(store, name)),
    currentCodes,
    usedCodes,
  };
}

/** Whether the code that made an entry has been edited since. */
export function isSuperseded({ meta }: EntryHeader, { usedCodes }: Notes): boolean {
  return meta.code !== undefined && usedCodes.size > 0 && !usedCodes.has(meta.code);
}

/** Counts changes to notes made in this process, so that its wrappers see them at their next call. */
export const noteChanges = { count: 0 };

const updates = new Queue<Store>();

/**
 * Reads a record, lets `edit` change it, and writes it if `edit` says so. Updates in one process are queued.
 * One that is lost to another process is made again in the next run.
 */
export function updateRecord(
  store: Store,
  name: string,
  edit: (record: FunctionRecord) => boolean,
): Awaitable<void> {
  function* update(): Steps<void> {
    const record = yield* readRecord(store, name);
    if (edit(record)) yield* wait(store.writeNote(name, 'record', JSON.stringify(record)));
  }
  return updates.take(store, update());
}

/** Adds what another cache's record says about earlier identities and written files. */
export function addToRecord(record: FunctionRecord, incoming: FunctionRecord): void {
  const isKnown = ({ from, to }: IdentityChange): boolean =>
    record.kept.some((other) => other.from.hash === from.hash && other.to.hash === to.hash);
  record.oldestRules = Math.min(record.oldestRules, incoming.oldestRules);
  record.adopted = { ...incoming.adopted, ...record.adopted };
  if (incoming.scratch) record.scratch = [...new Set([...(record.scratch ?? []), ...incoming.scratch])];
  record.emptiesOutputs ??= incoming.emptiesOutputs;
  record.kept.push(...incoming.kept.filter((change) => !isKnown(change)));
}

export function mergeRecord(store: Store, name: string, text: string): Awaitable<void> {
  const incoming = parseRecord(text);
  return updateRecord(store, name, (record) => {
    if (incoming) addToRecord(record, incoming);
    return incoming !== undefined;
  });
}
