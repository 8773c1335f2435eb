import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expiryOf, type FunctionRecord, readRecord, readTtlOverride } from '../call/record.js';
import { DATABASE } from '../disk/folder.js';
import { codeOf, messageOf, warnOnce } from '../errors.js';
import { openShelf, parseStore, type Shelf } from '../store/open.js';
import type { Listed, StoreOption } from '../store/types.js';
import type { EntryInfo } from './types.js';

/** What is known of one function in one store. */
export interface Notes {
  record: FunctionRecord;
  override: number | undefined;
  currentCodes: Set<string>;
}

export interface Item extends Listed {
  shelf: Shelf;
  notes: Notes;
  expiry: number;
  /** How long past its expiry it may still be served. */
  grace: number;
  superseded: boolean;
}

export async function findShelves(dir: string, store: StoreOption | undefined): Promise<Shelf[]> {
  const shelves = [await openShelf(dir, store ?? 'files')];
  if (store !== undefined || !existsSync(join(dir, DATABASE))) return shelves;
  try {
    return [...shelves, await openShelf(dir, parseStore('sqlite'))];
  } catch (error) {
    warnOnce(dir, 'MISSING_PACKAGE', `${join(dir, DATABASE)} was left out. ${messageOf(error)}`);
    return shelves;
  }
}

export async function readNotes({ store }: Shelf, name: string): Promise<Notes> {
  const record = await readRecord(store, name);
  return {
    record,
    override: await readTtlOverride(store, name),
    currentCodes: new Set(Object.values(record.scripts).flat()),
  };
}

function judge(listed: Listed, shelf: Shelf, notes: Notes, now: number): Item {
  const { name, key, size, usedAt, head } = listed;
  const item = { name, key, size, usedAt, head, shelf, notes, expiry: Infinity, grace: 0, superseded: false };
  if (!head) return item;
  const { identity, code, grace = 0 } = head.meta;
  const { versions } = notes.record;
  const superseded = code !== undefined && notes.currentCodes.size > 0 && !notes.currentCodes.has(code);
  // Functions of one name may differ in TTL. An HTTP entry has no identity, and keeps the TTL of its request.
  const policy =
    identity === undefined
      ? undefined
      : (!superseded && versions.find(({ hash }) => hash.startsWith(identity))) || versions[0];
  const ttl = notes.override ?? policy?.ttl;
  item.expiry = ttl === undefined ? head.expiresAt : expiryOf(head, ttl, now);
  item.grace = policy?.grace ?? grace ?? Infinity;
  item.superseded = superseded;
  return item;
}

/** Every entry with its expiry, from the heads alone. A store that is corrupt as a whole goes to `onCorrupt`. */
export async function takeInventory(
  shelves: Shelf[],
  name: string | undefined,
  onCorrupt?: (shelf: Shelf, error: unknown) => void,
): Promise<Item[]> {
  const items: Item[] = [];
  const now = Date.now();
  for (const shelf of shelves) {
    const notesByName = new Map<string, Notes>();
    try {
      for (const listed of await shelf.store.list(name)) {
        if (!notesByName.has(listed.name)) notesByName.set(listed.name, await readNotes(shelf, listed.name));
        items.push(judge(listed, shelf, notesByName.get(listed.name)!, now));
      }
    } catch (error) {
      if (codeOf(error) !== 'DAMAGED_ENTRY') throw error;
      if (onCorrupt) onCorrupt(shelf, error);
      else
        warnOnce(
          shelf.folder.root,
          'DAMAGED_ENTRY',
          `${messageOf(error)} The next write, \`clear\` or \`prune\` starts it anew.`,
        );
    }
  }
  return items;
}

/** The latest time that a Date can hold. */
const LAST_DATE = 8.64e15;

export function infoOf({ key, name, size, usedAt, head, shelf, expiry, superseded }: Item): EntryInfo {
  return {
    id: key,
    name,
    args: head?.meta.args ?? '',
    store: shelf.store.label,
    kind: head?.meta.kind ?? 'value',
    size,
    createdAt: new Date(head?.createdAt ?? usedAt),
    expiresAt: expiry > LAST_DATE ? null : new Date(expiry),
    usedAt: new Date(usedAt),
    computeMs: Math.round((head?.computeMs ?? 0) * 100) / 100,
    expired: expiry <= Date.now(),
    superseded,
    damaged: !head,
  };
}
