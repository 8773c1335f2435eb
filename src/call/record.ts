import { attempt } from '../errors.js';
import type { EntryHeader } from '../store/header.js';
import type { Store } from '../store/types.js';
import type { Ttl } from './settings.js';

/** One identity of a function: its code with one set of captured values. */
export interface RecordedIdentity {
  hash: string;
  code: string;
  parts: Record<string, string>;
}

/** The expiry options that a function ran with. */
export interface ExpiryPolicy {
  ttl: Ttl;
  grace: number;
}

/** What a function last said about itself, for `explain`, `stats` and `prune`. */
export interface FunctionRecord {
  /** The latest first. */
  versions: (RecordedIdentity & ExpiryPolicy)[];
  /** The code that each script last ran. Other code is superseded. */
  scripts: Record<string, string[]>;
}

export const MOST_IDENTITIES = 24;

/** A record that is missing or garbled is an empty one. */
function parseRecord(text: string | undefined): FunctionRecord {
  const parsed = attempt(() => {
    const { versions, scripts } = JSON.parse(text ?? '') as FunctionRecord;
    // JSON has turned Infinity into null.
    return {
      versions: versions.map((version) => ({
        ...version,
        parts: { ...version.parts },
        ttl: version.ttl ?? Infinity,
        grace: version.grace ?? Infinity,
      })),
      scripts: Object.fromEntries(Object.entries(scripts).map(([script, codes]) => [script, [...codes]])),
    };
  });
  return parsed ?? { versions: [], scripts: {} };
}

export async function readRecord(store: Store, name: string): Promise<FunctionRecord> {
  return parseRecord(await store.readNote(name, 'record'));
}

export async function readTtlOverride(store: Store, name: string): Promise<number | undefined> {
  const text = await store.readNote(name, 'ttl');
  return text && Number(text) >= 0 ? Number(text) : undefined;
}

/** All that a store holds about one name, besides its entries. */
export interface Notes {
  record: FunctionRecord;
  /** The TTL that was set with `fetchkeep ttl`. */
  override: number | undefined;
  /** The code that any script ran last. */
  currentCodes: Set<string>;
}

export async function readNotes(store: Store, name: string): Promise<Notes> {
  const record = await readRecord(store, name);
  return {
    record,
    override: await readTtlOverride(store, name),
    currentCodes: new Set(Object.values(record.scripts).flat()),
  };
}

/** Whether the code that made an entry has been edited since. */
export function isSuperseded({ meta }: EntryHeader, { currentCodes }: Notes): boolean {
  return meta.code !== undefined && currentCodes.size > 0 && !currentCodes.has(meta.code);
}

/** Counts changes to notes made in this process, so that its wrappers see them at their next call. */
export const noteChanges = { count: 0 };

const codesRun = new WeakMap<Store, Map<string, Set<string>>>();
const updates = new WeakMap<Store, Promise<unknown>>();

async function update(
  store: Store,
  name: string,
  script: string,
  identity: RecordedIdentity & ExpiryPolicy,
): Promise<void> {
  const byScript = codesRun.get(store) ?? new Map<string, Set<string>>();
  const codes = (byScript.get(`${name}\0${script}`) ?? new Set<string>()).add(identity.code);
  codesRun.set(store, byScript.set(`${name}\0${script}`, codes));

  const { versions, scripts } = await readRecord(store, name);
  const known = versions.find(({ hash }) => hash === identity.hash);
  if (
    known?.ttl === identity.ttl &&
    known.grace === identity.grace &&
    Object.hasOwn(scripts, script) &&
    scripts[script]!.includes(identity.code)
  )
    return;
  const record = {
    versions: [identity, ...versions.filter((other) => other !== known)].slice(0, MOST_IDENTITIES),
    scripts: { ...scripts, [script]: [...codes] },
  };
  await store.writeNote(name, 'record', JSON.stringify(record));
}

/** Writes only when the record does not say so already. An update lost to another process is made again in the next run. */
export function updateRecord(
  store: Store,
  name: string,
  script: string,
  identity: RecordedIdentity & ExpiryPolicy,
): Promise<void> {
  const done = (updates.get(store) ?? Promise.resolve()).then(() => update(store, name, script, identity));
  updates.set(
    store,
    done.catch(() => undefined),
  );
  return done;
}
