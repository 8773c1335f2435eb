import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expiryOf, type FunctionRecord, readRecord, readTtlOverride } from '../call/record.js';
import { DATABASE } from '../disk/folder.js';
import { codeOf, messageOf, warnOnce } from '../errors.js';
import { type OpenStore, openStore, parseStore } from '../store/open.js';
import type { Listed, StoreOption } from '../store/types.js';
import type { EntryInfo } from './types.js';

/** What is known of one function in one store. */
export interface Notes {
  record: FunctionRecord;
  override: number | undefined;
  currentCodes: Set<string>;
}

export interface Item extends Listed {
  storage: OpenStore;
  notes: Notes;
  expiry: number;
  /** How long past its expiry it may still be served. */
  grace: number;
  superseded: boolean;
}

export async function findStores(dir: string, store: StoreOption | undefined): Promise<OpenStore[]> {
  const storages = [await openStore(dir, store ?? 'files')];
  if (store !== undefined || !existsSync(join(dir, DATABASE))) return storages;
  try {
    return [...storages, await openStore(dir, parseStore('sqlite'))];
  } catch (error) {
    warnOnce(dir, 'MISSING_PACKAGE', `${join(dir, DATABASE)} was left out. ${messageOf(error)}`);
    return storages;
  }
}

export async function readNotes({ store }: OpenStore, name: string): Promise<Notes> {
  const record = await readRecord(store, name);
  return {
    record,
    override: await readTtlOverride(store, name),
    currentCodes: new Set(Object.values(record.scripts).flat()),
  };
}

function judge(listed: Listed, storage: OpenStore, notes: Notes, now: number): Item {
  const { name, key, size, usedAt, header } = listed;
  const item = {
    name,
    key,
    size,
    usedAt,
    header,
    storage,
    notes,
    expiry: Infinity,
    grace: 0,
    superseded: false,
  };
  if (!header) return item;
  const { identity, code, grace = 0 } = header.meta;
  const { versions } = notes.record;
  const superseded = code !== undefined && notes.currentCodes.size > 0 && !notes.currentCodes.has(code);
  // Functions of one name may differ in TTL. An HTTP entry has no identity, and keeps the TTL of its request.
  const policy =
    identity === undefined
      ? undefined
      : (!superseded && versions.find(({ hash }) => hash.startsWith(identity))) || versions[0];
  const ttl = notes.override ?? policy?.ttl;
  item.expiry = ttl === undefined ? header.expiresAt : expiryOf(header, ttl, now);
  item.grace = policy?.grace ?? grace ?? Infinity;
  item.superseded = superseded;
  return item;
}

/** Every entry with its expiry, from the heads alone. A store that is corrupt as a whole goes to `onCorrupt`. */
export async function takeInventory(
  storages: OpenStore[],
  name: string | undefined,
  onCorrupt?: (storage: OpenStore, error: unknown) => void,
): Promise<Item[]> {
  const items: Item[] = [];
  const now = Date.now();
  for (const storage of storages) {
    const notesByName = new Map<string, Notes>();
    try {
      for (const listed of await storage.store.list(name)) {
        if (!notesByName.has(listed.name))
          notesByName.set(listed.name, await readNotes(storage, listed.name));
        items.push(judge(listed, storage, notesByName.get(listed.name)!, now));
      }
    } catch (error) {
      if (codeOf(error) !== 'DAMAGED_ENTRY') throw error;
      if (onCorrupt) onCorrupt(storage, error);
      else
        warnOnce(
          storage.folder.root,
          'DAMAGED_ENTRY',
          `${messageOf(error)} The next write, \`clear\` or \`prune\` starts it anew.`,
        );
    }
  }
  return items;
}

/** The latest time that a Date can hold. */
const LAST_DATE = 8.64e15;

export function infoOf({ key, name, size, usedAt, header, storage, expiry, superseded }: Item): EntryInfo {
  return {
    id: key,
    name,
    args: header?.meta.args ?? '',
    store: storage.store.label,
    kind: header?.meta.kind ?? 'value',
    size,
    createdAt: new Date(header?.createdAt ?? usedAt),
    expiresAt: expiry > LAST_DATE ? null : new Date(expiry),
    usedAt: new Date(usedAt),
    computeMs: Math.round((header?.computeMs ?? 0) * 100) / 100,
    expired: expiry <= Date.now(),
    superseded,
    damaged: !header,
  };
}
