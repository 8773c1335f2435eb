import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { isExpired, type Lifetime, recordedLifetime } from '../call/expiry.js';
import { isSuperseded, type Notes, readNotes } from '../call/record.js';
import { messageOf, warnOnce } from '../errors.js';
import { DRIVERS } from '../store/drivers.js';
import { type Damage, isDamage } from '../store/header.js';
import { type OpenStore, openStore, parseStore } from '../store/open.js';
import type { Listed, StoreOption } from '../store/types.js';
import type { EntryInfo } from './types.js';

export interface Item extends Listed {
  storage: OpenStore;
  notes: Notes;
  lifetime: Lifetime;
  superseded: boolean;
}

/** The store that is named, or else the flat files and any other store that lies in the folder. */
export async function findStores(dir: string, store: StoreOption | undefined): Promise<OpenStore[]> {
  const storages = [await openStore(dir, store ?? 'files')];
  for (const { local } of store === undefined ? DRIVERS : []) {
    if (!local || !existsSync(join(dir, local.file))) continue;
    try {
      storages.push(await openStore(dir, parseStore(local.option)));
    } catch (error) {
      warnOnce(dir, 'MISSING_PACKAGE', `${join(dir, local.file)} was left out. ${messageOf(error)}`);
    }
  }
  return storages;
}

/** That of an entry whose header cannot be read. */
const UNKNOWN_LIFETIME: Lifetime = { expiresAt: Infinity, grace: 0 };

function toItem({ name, key, size, usedAt, header }: Listed, storage: OpenStore, notes: Notes): Item {
  const lifetime = header ? recordedLifetime(header, notes) : UNKNOWN_LIFETIME;
  const superseded = header !== undefined && isSuperseded(header, notes);
  return { name, key, size, usedAt, header, storage, notes, lifetime, superseded };
}

/** Every entry with its expiry, from the headers alone. A store that is corrupt as a whole goes to `onCorrupt`. */
export async function takeInventory(
  storages: OpenStore[],
  name: string | undefined,
  onCorrupt?: (storage: OpenStore, error: Damage) => void,
): Promise<Item[]> {
  const items: Item[] = [];
  for (const storage of storages) {
    const notesByName = new Map<string, Notes>();
    try {
      for (const listed of await storage.store.list(name)) {
        if (!notesByName.has(listed.name))
          notesByName.set(listed.name, await readNotes(storage.store, listed.name));
        items.push(toItem(listed, storage, notesByName.get(listed.name)!));
      }
    } catch (error) {
      if (!isDamage(error)) throw error;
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

export function infoOf({ key, name, size, usedAt, header, storage, lifetime, superseded }: Item): EntryInfo {
  const { expiresAt } = lifetime;
  return {
    id: key,
    name,
    args: header?.meta.args ?? '',
    store: storage.store.label,
    kind: header?.meta.kind ?? 'value',
    size,
    createdAt: new Date(header?.createdAt ?? usedAt),
    expiresAt: expiresAt > LAST_DATE ? null : new Date(expiresAt),
    usedAt: new Date(usedAt),
    computeMs: Math.round((header?.computeMs ?? 0) * 100) / 100,
    expired: isExpired(expiresAt),
    superseded,
    damaged: !header,
  };
}
