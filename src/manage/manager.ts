import { existsSync, openAsBlob } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { isExpired, keepingTime, outlivesHeader, recordedTtl } from '../call/expiry.js';
import { invalidate, isOverwritten } from '../call/invalidations.js';
import { noteChanges, readNotes } from '../call/record.js';
import { decode } from '../codec/decode.js';
import { FetchkeepError } from '../errors.js';
import {
  expecting,
  parseBoolean,
  parseCount,
  parseFunction,
  parseText,
  parseWith,
} from '../options/parse.js';
import { parseDuration, parseSize } from '../options/units.js';
import { runAsync } from '../steps.js';
import { damaged } from '../store/header.js';
import type { OpenStore } from '../store/open.js';
import { downloadPathOf, removeAll, usageOf } from '../store/remove.js';
import type { StoreOption } from '../store/types.js';
import { describe, didYouMean, printable } from '../text.js';
import { makeResponse, type ResponseFields, unsealFields } from '../values/response.js';
import { exportArchive, importArchive } from './archive.js';
import { dependencyTree } from './dependency-tree.js';
import { findStores, infoOf, type Item, takeInventory } from './inventory.js';
import { keepLatestChange } from './keep.js';
import { chooseForPruning, sweepLeftovers } from './prune.js';
import {
  type Cache,
  type ClearOptions,
  type EntryInfo,
  type FunctionStats,
  type Kept,
  type ListOptions,
  type Moved,
  type Progressing,
  type Pruned,
  type PruneOptions,
  type Removed,
  SORT_ORDERS,
  type TtlInfo,
  type Verified,
} from './types.js';
import { readChecked, verify } from './verify.js';

const createdAt = (item: Item): number => item.header?.createdAt ?? item.usedAt;
const ORDERS: Record<(typeof SORT_ORDERS)[number], (a: Item, b: Item) => number> = {
  age: () => 0,
  size: (a, b) => b.size - a.size,
  time: (a, b) => (b.header?.computeMs ?? 0) - (a.header?.computeMs ?? 0),
  name: (a, b) => (a.name === b.name ? 0 : a.name < b.name ? -1 : 1),
  expiry: (a, b) => a.lifetime.expiresAt - b.lifetime.expiresAt,
  used: (a, b) => b.usedAt - a.usedAt,
};
const parseSort = expecting(
  (value) => SORT_ORDERS.some((order) => order === value),
  `Give one of ${SORT_ORDERS.join(', ')}.`,
);
const finite = (ms: number): number | null => (ms === Infinity ? null : ms);
const fold = (text: string): string => text.normalize().toLowerCase();

function matching(items: Item[], text: string | undefined): Item[] {
  return text === undefined
    ? items
    : items.filter(({ name, header }) => fold(`${name} ${header?.meta.args}`).includes(fold(text)));
}

function findById(items: Item[], id: string): Item {
  const prefix = parseText(id, 'id').trim().toLowerCase();
  const found = items.filter(({ key }) => key.startsWith(prefix));
  if (found.length === 0)
    throw new FetchkeepError(
      'NOT_FOUND',
      `No entry has the id ${describe(id)}. \`fetchkeep ls\` lists them.`,
    );
  if (found.some(({ key }) => key !== found[0]!.key)) {
    throw new FetchkeepError(
      'AMBIGUOUS_ID',
      `${found.length} entries start with ${describe(id)}. Give more of the id: ${found
        .slice(0, 3)
        .map(({ key }) => key.slice(0, 12))
        .join(', ')}.`,
    );
  }
  return found[0]!;
}

function statsOf(name: string, items: Item[]): FunctionStats {
  const { notes, header } = items.reduce((latest, item) =>
    createdAt(item) > createdAt(latest) ? item : latest,
  );
  return {
    name,
    entries: items.length,
    size: usageOf(items).bytes,
    ttl: finite(recordedTtl(notes, header)),
    ...(notes.override !== undefined && { override: finite(notes.override) }),
    expired: items.filter((item) => isExpired(item.lifetime.expiresAt)).length,
    superseded: items.filter((item) => item.superseded).length,
    computeMs: Math.round(items.reduce((sum, item) => sum + (item.header?.computeMs ?? 0), 0)),
  };
}

export class Manager implements Cache {
  readonly dir: string;
  private readonly storages: Promise<OpenStore[]>;

  constructor(dir: string, store: StoreOption | undefined) {
    this.dir = dir;
    this.storages = findStores(dir, store);
    // A method may refuse its options before it awaits this, which must not leave a rejection unhandled.
    this.storages.catch(() => undefined);
  }

  private async items(name?: string): Promise<Item[]> {
    return takeInventory(await this.storages, name);
  }

  private async unknownName(name: string): Promise<FetchkeepError> {
    const names = [...new Set((await this.items()).map((item) => item.name))];
    return new FetchkeepError(
      'NOT_FOUND',
      printable(
        `The cache holds nothing named ${describe(name)}.${didYouMean(name, names) || ' `fetchkeep stats` lists the names.'}`,
      ),
    );
  }

  private async remove(items: Item[], dryRun: boolean, { onProgress }: Progressing): Promise<Removed> {
    let done = 0;
    if (!dryRun) {
      for (const storage of await this.storages)
        await removeAll(
          storage,
          items.filter((item) => item.storage === storage),
          () => onProgress?.(++done, items.length),
        );
    }
    return { ...usageOf(items), dryRun };
  }

  /** Makes the callers of what was cleared miss. A function that is named is marked even if its entries were evicted. */
  private async invalidate(items: Item[], named: string | undefined, isPartial: boolean): Promise<void> {
    for (const storage of await this.storages) {
      const keysByName = new Map<string, string[]>(
        named !== undefined && !isPartial && (storage.store.shared || existsSync(this.dir))
          ? [[named, []]]
          : [],
      );
      for (const { name, key } of items.filter((item) => item.storage === storage)) {
        if (!keysByName.has(name)) keysByName.set(name, []);
        keysByName.get(name)!.push(key);
      }
      for (const [name, keys] of keysByName)
        await runAsync(invalidate(storage.store, name, isPartial ? keys : undefined));
    }
  }

  async list(options?: ListOptions): Promise<EntryInfo[]> {
    const {
      name,
      expired,
      match,
      sort = 'age',
      limit,
    } = parseWith<ListOptions>(
      { name: parseText, expired: parseBoolean, match: parseText, sort: parseSort, limit: parseCount },
      options,
    );
    const items = matching(await this.items(name), match).filter(
      (item) => !expired || isExpired(item.lifetime.expiresAt),
    );
    return items
      .sort((a, b) => ORDERS[sort](a, b) || createdAt(b) - createdAt(a) || b.usedAt - a.usedAt)
      .slice(0, limit)
      .map(infoOf);
  }

  async show(id: string): ReturnType<Cache['show']> {
    const item = findById(await this.items(), id);
    const checked = await readChecked(item);
    if (checked.tag === 'damaged') throw damaged(checked.problem);
    if (checked.tag === 'gone')
      throw new FetchkeepError(
        'NOT_FOUND',
        `The value of ${item.key.slice(0, 8)} has just been removed, or is a file on another machine.`,
      );
    const { entry } = checked;
    let value = decode(entry.header.codec, entry.body, {
      lenient: true,
      scriptFolder: dirname(item.storage.folder.root),
    });
    const { kind } = entry.header.meta;
    if (kind === 'generator') value = (value as { items: unknown[] }).items;
    if (kind === 'download') value = downloadPathOf(item.storage, item, entry.header);
    if (kind === 'response') {
      const { reply, body } = value as { reply: ResponseFields; body: Buffer };
      const path = downloadPathOf(item.storage, item, entry.header);
      value = makeResponse(
        unsealFields(reply, undefined),
        path === undefined ? body : (await openAsBlob(path)).stream(),
      );
    }
    return { entry: infoOf(item), value, dependencies: await dependencyTree(item) };
  }

  async stats(): Promise<FunctionStats[]> {
    const byName = new Map<string, Item[]>();
    for (const item of await this.items()) {
      if (!byName.has(item.name)) byName.set(item.name, []);
      byName.get(item.name)!.push(item);
    }
    return [...byName].map(([name, items]) => statsOf(name, items)).sort((a, b) => b.size - a.size);
  }

  async clear(options?: ClearOptions): Promise<Removed> {
    const parsers = {
      name: parseText,
      id: parseText,
      olderThan: parseDuration,
      match: parseText,
      dryRun: parseBoolean,
      onProgress: parseFunction,
    };
    const {
      name,
      id,
      olderThan,
      match,
      dryRun = false,
    } = parseWith<ClearOptions & { olderThan: number }>(parsers, options);
    let items = await this.items(name);
    const key = id === undefined ? undefined : findById(items, id).key;
    items = matching(items, match).filter(
      (item) =>
        (key ?? item.key) === item.key &&
        (olderThan === undefined || Date.now() - createdAt(item) >= olderThan),
    );
    const removed = await this.remove(items, dryRun, options ?? {});
    const isPartial = [id, olderThan, match].some((filter) => filter !== undefined);
    if (!dryRun) await this.invalidate(items, name, isPartial);
    if (!dryRun && [name, id, olderThan, match].every((filter) => filter === undefined))
      await sweepLeftovers(await this.storages, false, 0);
    return removed;
  }

  async prune(options?: PruneOptions): Promise<Pruned> {
    const parsers = {
      superseded: parseBoolean,
      maxSize: parseSize,
      dryRun: parseBoolean,
      onProgress: parseFunction,
    };
    const {
      superseded = false,
      maxSize = Infinity,
      dryRun = false,
    } = parseWith<PruneOptions & { maxSize: number }>(parsers, options);
    const removed = await this.remove(
      chooseForPruning(await this.items(), superseded, maxSize),
      dryRun,
      options ?? {},
    );
    return { ...removed, leftovers: await sweepLeftovers(await this.storages, dryRun) };
  }

  async ttl(name?: string): Promise<TtlInfo[]> {
    const all = (await this.stats()).map(({ name, ttl, override }) => ({
      name,
      ttl,
      ...(override !== undefined && { override }),
    }));
    if (name === undefined) return all;
    const found = all.find((info) => info.name === name);
    if (found) return [found];
    // A function whose entries were cleared keeps its notes.
    for (const storage of await this.storages) {
      const notes = await readNotes(storage.store, name);
      const { record, override } = notes;
      if (override === undefined && record.versions.length === 0) continue;
      return [
        {
          name,
          ttl: finite(recordedTtl(notes, undefined)),
          ...(override !== undefined && { override: finite(override) }),
        },
      ];
    }
    throw await this.unknownName(name);
  }

  async setTtl(name: string, ttl: unknown): Promise<void> {
    const text = ttl === undefined ? undefined : String(parseDuration(ttl, 'ttl'));
    await this.ttl(parseText(name, 'name'));
    for (const { store } of await this.storages) await store.writeNote(name, 'ttl', text);
    noteChanges.count++;
    for (const item of await takeInventory(
      (await this.storages).filter(({ store }) => store.expires),
      name,
    )) {
      if (item.header && outlivesHeader(item.lifetime, item.header))
        await item.storage.store.renew(item, item.header, keepingTime(item.lifetime));
    }
  }

  async keep(name: string): Promise<Kept> {
    await this.ttl(parseText(name, 'name'));
    return keepLatestChange(await this.storages, name);
  }

  async verify(options?: { repair?: boolean } & Progressing): Promise<Verified> {
    const { repair = false } = parseWith<{ repair: boolean }>(
      { repair: parseBoolean, onProgress: parseFunction },
      options,
    );
    return verify(await this.storages, repair, options ?? {});
  }

  async export(file: string, options?: { name?: string } & Progressing): Promise<Moved> {
    const { name } = parseWith<{ name: string }>({ name: parseText, onProgress: parseFunction }, options);
    const items = await this.items(name);
    if (name !== undefined && items.length === 0) throw await this.unknownName(name);
    // The marks that writes leave do not go into an archive, so what they have outdated stays out too.
    const current = items.filter(
      ({ header, notes }) =>
        !header?.meta.url || !isOverwritten(notes.invalidations, header.meta.url, header),
    );
    return exportArchive(current, resolve(parseText(file, 'file')), options ?? {});
  }

  async import(file: string, options?: Progressing): Promise<Moved> {
    parseWith({ onProgress: parseFunction }, options);
    const [first, sqlite] = (await this.storages) as [OpenStore, OpenStore?];
    // Where a folder holds only a database, that is the store in use.
    const storage = sqlite && (await first.store.list()).length === 0 ? sqlite : first;
    return importArchive(storage, resolve(parseText(file, 'file')), options ?? {}).finally(
      () => noteChanges.count++,
    );
  }
}
