import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { BoundedMap } from '../objects/bounded-map.js';
import { isExpired, type Lifetime, recordedInnerExpiry, recordedLifetime } from '../call/lookup/expiry.js';
import { NO_INVALIDATIONS } from '../call/notes/invalidations.js';
import { emptyRecord, isSuperseded, type Notes, readNotes } from '../call/notes/record.js';
import { inFull, storageOf } from '../call/dependencies/used-calls.js';
import { skip } from '../disk/skip.js';
import { FetchkeepError, messageOf, warnOnce } from '../errors/errors.js';
import { type Awaitable, runAsync } from '../async/steps.js';
import { DRIVERS } from '../store/drivers.js';
import { type Damage, type InnerCall, isDamage } from '../store/header.js';
import { type OpenStore, openStore, parseStore } from '../store/open.js';
import { type Listed, MOST_NAMES, type StoreOption, type Usage } from '../store/types.js';
import { Top } from './top.js';
import type { EntryInfo, Progressing } from './types.js';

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
      parseStore(local.option);
    } catch (cause) {
      // To leave it out would pass a cache for empty, or for sound.
      const message = `${join(dir, local.file)} cannot be read: ${messageOf(cause)}`;
      throw new FetchkeepError('MISSING_PACKAGE', message, { cause });
    }
    storages.push(await openStore(dir, local.option));
  }
  return storages;
}

const UNREAD_NOTES: Notes = {
  record: emptyRecord(false),
  override: undefined,
  invalidations: NO_INVALIDATIONS,
  currentCodes: new Set(),
  usedCodes: new Set(),
};
/** For an entry whose header or notes cannot be read. */
const UNKNOWN_LIFETIME: Lifetime = { expiresAt: Infinity, grace: 0 };

/** Reads the notes of each function once. */
export class NoteReader {
  private readonly read = new Map<OpenStore, Map<string, Notes>>();

  async notesOf(storage: OpenStore, name: string): Promise<Notes> {
    const byName = this.read.get(storage) ?? new BoundedMap<string, Notes>(MOST_NAMES);
    if (!byName.has(name)) {
      const notes = await readNotes(storage.store, name).catch((error: unknown) => skip(error, 'read'));
      this.read.set(storage, byName.set(name, notes ?? UNREAD_NOTES));
    }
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

async function toItems(page: Listed[], storage: OpenStore, reader: NoteReader): Promise<Item[]> {
  const items: Item[] = [];
  let latest: { name: string; notes: Notes } | undefined;
  for (const { name, key, size, usedAt, header } of page) {
    if (latest?.name !== name) latest = { name, notes: await reader.notesOf(storage, name) };
    const { notes } = latest;
    const inner = [];
    for (const listed of header?.dependencies?.inner ?? [])
      inner.push(await reader.expiryOf(listed, storage));
    const lifetime =
      header && notes !== UNREAD_NOTES ? recordedLifetime(header, notes, inner) : UNKNOWN_LIFETIME;
    const superseded = header !== undefined && isSuperseded(header, notes);
    items.push({ name, key, size, usedAt, header, storage, notes, lifetime, superseded });
  }
  return items;
}

/** Some entries with their expiry, from the headers alone. Each use reads them anew, and holds only a page at a time. */
export class Inventory {
  constructor(
    readonly storages: OpenStore[],
    private readonly name?: string,
    private readonly isWanted: (item: Item) => boolean = () => true,
  ) {}

  /** A store that is corrupt as a whole goes to `onCorrupt`. */
  async pages(
    onPage: (items: Item[], storage: OpenStore) => Awaitable<unknown>,
    onCorrupt = warnOfCorrupt,
  ): Promise<void> {
    const reader = new NoteReader();
    for (const storage of this.storages) {
      try {
        await storage.store.list(this.name, async (page) =>
          onPage((await toItems(page, storage, reader)).filter(this.isWanted), storage),
        );
      } catch (error) {
        if (!isDamage(error)) throw error;
        onCorrupt(storage, error);
      }
    }
  }

  async usage(): Promise<Usage> {
    const usage = { entries: 0, bytes: 0 };
    await this.pages((items) => addTo(usage, items));
    return usage;
  }

  /** The first `limit` by an order. */
  async first(limit = Infinity, compare: (a: Item, b: Item) => number = () => 0): Promise<Item[]> {
    const top = new Top(limit, compare);
    await this.pages((items) => items.forEach((item) => top.add(item)));
    return top.items();
  }

  /** Gives the function to call for each entry that is done. The total takes a pass, so it is counted only for a listener. */
  async progress({ onProgress }: Progressing): Promise<() => void> {
    const total = onProgress ? (await this.usage()).entries : 0;
    let done = 0;
    return () => onProgress?.(++done, Math.max(done, total));
  }
}

export function addTo(usage: Usage, items: Item[]): void {
  usage.entries += items.length;
  for (const { size } of items) usage.bytes += size;
}

function warnOfCorrupt({ folder }: OpenStore, error: Damage): void {
  warnOnce(
    folder.root,
    'DAMAGED_ENTRY',
    `${messageOf(error)} The next write, \`clear\` or \`prune\` starts it anew.`,
  );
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
    earlierState: header?.meta.stateOf !== undefined,
    damaged: !header,
  };
}
