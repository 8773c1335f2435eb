import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { isExpired, type Lifetime, recordedInnerExpiry, recordedLifetime } from '../call/expiry.js';
import { isSuperseded, type Notes, readNotes } from '../call/record.js';
import { inFull, storageOf } from '../call/used-calls.js';
import { messageOf, warnOnce } from '../errors.js';
import { runAsync } from '../steps.js';
import { DRIVERS } from '../store/drivers.js';
import { type Damage, type InnerCall, isDamage } from '../store/header.js';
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

/** Reads the notes of each function once. */
export class NoteReader {
  private readonly read = new Map<OpenStore, Map<string, Notes>>();

  async notesOf(storage: OpenStore, name: string): Promise<Notes> {
    const byName = this.read.get(storage) ?? new Map<string, Notes>();
    if (!byName.has(name)) this.read.set(storage, byName.set(name, await readNotes(storage.store, name)));
    return byName.get(name)!;
  }

  /** An inner function whose store cannot be opened from here goes by the TTL that it had. */
  async expiryOf(listed: InnerCall, outer: OpenStore): Promise<ReturnType<typeof recordedInnerExpiry>> {
    const storage = await runAsync(storageOf(inFull(listed, outer), outer)).catch(() => undefined);
    return recordedInnerExpiry(
      listed,
      storage && (await this.notesOf(storage, listed.name).catch(() => undefined)),
    );
  }
}

async function toItem(
  { name, key, size, usedAt, header }: Listed,
  storage: OpenStore,
  reader: NoteReader,
): Promise<Item> {
  const notes = await reader.notesOf(storage, name);
  const inner = [];
  for (const listed of header?.dependencies?.inner ?? []) inner.push(await reader.expiryOf(listed, storage));
  const lifetime = header ? recordedLifetime(header, notes, inner) : UNKNOWN_LIFETIME;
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
  const reader = new NoteReader();
  for (const storage of storages) {
    try {
      for (const listed of await storage.store.list(name)) items.push(await toItem(listed, storage, reader));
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

export const toDate = (expiresAt: number): Date | null =>
  expiresAt > LAST_DATE ? null : new Date(expiresAt);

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
    expiresAt: toDate(expiresAt),
    usedAt: new Date(usedAt),
    computeMs: Math.round((header?.computeMs ?? 0) * 100) / 100,
    expired: isExpired(expiresAt),
    superseded,
    damaged: !header,
  };
}
