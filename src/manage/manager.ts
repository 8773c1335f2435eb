import { resolve } from 'node:path';
import { isExpired } from '../call/lookup/expiry.js';
import { isOverwritten } from '../call/notes/invalidations.js';
import { noteChanges } from '../call/notes/record.js';
import { removeRuns } from '../disk/run-log.js';
import { FetchkeepError } from '../errors/errors.js';
import { invalidOption } from '../options/invalid.js';
import {
  expecting,
  parseBoolean,
  parseCount,
  parseFunction,
  parseText,
  parseWith,
} from '../options/parse.js';
import { parseDuration, parseSize } from '../options/units.js';
import type { OpenStore } from '../store/open.js';
import { removeAll } from '../store/remove.js';
import { openBucket } from '../store/s3/bucket.js';
import { parseBucketUrl } from '../store/s3/driver.js';
import { callKeyOf } from '../store/states.js';
import type { StoreOption } from '../store/types.js';
import { describe, didYouMean, printable } from '../text/text.js';
import { exportArchive, importArchive } from './archive.js';
import { dependencyTree } from './dependency-tree.js';
import { graphOf } from './graph.js';
import { invalidateCleared } from './invalidate-cleared.js';
import { addTo, findStores, infoOf, Inventory, type Item } from './inventory.js';
import { keepLatestChange } from './keep.js';
import { chooseForPruning, sweepLeftovers } from './prune.js';
import { findById, matches, ORDERS } from './select.js';
import { pull, push } from './share.js';
import { createdAt, statsOf } from './stats.js';
import { overrideTtl, ttlsOf } from './ttl.js';
import {
  type Cache,
  type ClearOptions,
  type EntryInfo,
  type FunctionStats,
  type GraphNode,
  type Kept,
  type LatestRun,
  type ListOptions,
  type Moved,
  type Progressing,
  type Pruned,
  type PruneOptions,
  type Removed,
  type Shared,
  type ShareOptions,
  SORT_ORDERS,
  type TtlInfo,
  type Verified,
} from './types.js';
import { readValue } from './value.js';
import { verify } from './verify.js';
import { latestRun } from './why.js';

const parseSort = expecting(
  (value) => SORT_ORDERS.some((order) => order === value),
  `Give one of ${SORT_ORDERS.join(', ')}.`,
);
const REMOVAL_PARSERS = { dryRun: parseBoolean, onProgress: parseFunction };

function parseSharing(options: unknown): ShareOptions & { remote: string } {
  const parsed = parseWith<ShareOptions>(
    { remote: parseBucketUrl, name: parseText, ...REMOVAL_PARSERS },
    options,
  );
  const { FETCHKEEP_REMOTE } = process.env;
  if (!parsed.remote && !FETCHKEEP_REMOTE)
    throw new FetchkeepError(
      'INVALID_OPTION',
      'Name the bucket with --remote s3://bucket/prefix, or in FETCHKEEP_REMOTE.',
    );
  return { ...parsed, remote: parsed.remote ?? parseBucketUrl(FETCHKEEP_REMOTE, 'FETCHKEEP_REMOTE') };
}

export class Manager implements Cache {
  private readonly storages: Promise<OpenStore[]>;

  constructor(
    readonly dir: string,
    store: StoreOption | undefined,
  ) {
    this.storages = findStores(dir, store);
    // A method may refuse its options before it awaits this, which must not leave a rejection unhandled.
    this.storages.catch(() => undefined);
  }

  private async inventory(name?: string, isWanted?: (item: Item) => boolean): Promise<Inventory> {
    return new Inventory(await this.storages, name, isWanted);
  }

  /** Refuses a bucket as the store. */
  private async assertLocal(): Promise<void> {
    const [{ store }] = (await this.storages) as [OpenStore];
    if (store.remoteFiles)
      throw invalidOption(
        'store',
        store.label,
        'A bucket takes only ls, show, stats, verify, prune and clear. To push or pull, give it as the remote.',
      );
  }

  /** The store that new entries go to. Where a folder holds only a database, that is the one in use. */
  private async target(): Promise<OpenStore> {
    await this.assertLocal();
    const [first, sqlite] = (await this.storages) as [OpenStore, OpenStore?];
    return sqlite && (await new Inventory([first]).usage()).entries === 0 ? sqlite : first;
  }

  private async unknownName(name: string): Promise<FetchkeepError> {
    const names = (await this.stats()).map((stats) => stats.name);
    return new FetchkeepError(
      'NOT_FOUND',
      printable(
        `The cache holds nothing named ${describe(name)}.${didYouMean(name, names) || ' `fetchkeep stats` lists the names.'}`,
      ),
    );
  }

  private async assertHasEntries(name: string | undefined): Promise<void> {
    if (name !== undefined && (await (await this.inventory(name)).usage()).entries === 0)
      throw await this.unknownName(name);
  }

  private async remove(
    select: () => Inventory,
    dryRun: boolean,
    options: Progressing,
    beforePage?: (items: Item[], storage: OpenStore) => Promise<void>,
  ): Promise<Removed> {
    if (dryRun) return { ...(await select().usage()), dryRun };
    const advance = await select().progress(options);
    const removed = { entries: 0, bytes: 0, dryRun };
    await select().pages(async (items, storage) => {
      await beforePage?.(items, storage);
      addTo(removed, await removeAll(storage, items));
      items.forEach(advance);
    });
    for (const { store } of await this.storages) await store.compact();
    return removed;
  }

  async list(options?: ListOptions): Promise<EntryInfo[]> {
    const parsed = parseWith<ListOptions>(
      { name: parseText, expired: parseBoolean, match: parseText, sort: parseSort, limit: parseCount },
      options,
    );
    const { name, expired, match, sort = 'age', limit } = parsed;
    const inventory = await this.inventory(
      name,
      (item) => matches(item, match) && (!expired || isExpired(item.lifetime.expiresAt)),
    );
    const items = await inventory.first(
      limit,
      (a, b) => ORDERS[sort](a, b) || createdAt(b) - createdAt(a) || b.usedAt - a.usedAt,
    );
    return items.map(infoOf);
  }

  async show(id: string): ReturnType<Cache['show']> {
    const item = await findById(await this.storages, undefined, id);
    return { entry: infoOf(item), value: await readValue(item), dependencies: await dependencyTree(item) };
  }

  async stats(): Promise<FunctionStats[]> {
    return statsOf(await this.inventory());
  }

  async graph(name?: string): Promise<GraphNode[]> {
    await this.assertLocal();
    const nodes = await graphOf(await this.inventory(), this.dir, name && parseText(name, 'name'));
    if (name !== undefined && nodes.length === 0) throw await this.unknownName(name);
    return nodes;
  }

  async why(name?: string): Promise<LatestRun | undefined> {
    await this.assertLocal();
    const run = await latestRun(await this.storages, name && parseText(name, 'name'));
    // Throws, with a suggestion, when no function has this name.
    if (!run && name !== undefined) await this.ttl(name);
    return run;
  }

  async clear(options: ClearOptions = {}): Promise<Removed> {
    const parsed = parseWith<ClearOptions & { olderThan: number }>(
      { name: parseText, id: parseText, olderThan: parseDuration, match: parseText, ...REMOVAL_PARSERS },
      options,
    );
    const { name, id, olderThan, match, dryRun } = parsed;
    const storages = await this.storages;
    const key = id === undefined ? undefined : callKeyOf(await findById(storages, name, id));
    const isPartial = [id, olderThan, match].some((filter) => filter !== undefined);
    const isChosen = (item: Item): boolean =>
      (key === undefined || key === callKeyOf(item)) &&
      matches(item, match) &&
      (olderThan === undefined || Date.now() - createdAt(item) >= olderThan);
    const select = (): Inventory => new Inventory(storages, name, isChosen);
    if (dryRun) return this.remove(select, true, options);
    const removed = await invalidateCleared(storages, name, isPartial, (beforePage) =>
      this.remove(select, false, options, beforePage),
    );
    if (name !== undefined || isPartial) return removed;
    await sweepLeftovers(storages, false, 0);
    if (!storages[0]!.store.remoteFiles) removeRuns(storages[0]!.folder);
    return removed;
  }

  async prune(options: PruneOptions = {}): Promise<Pruned> {
    const parsers = { superseded: parseBoolean, maxSize: parseSize, ...REMOVAL_PARSERS };
    const parsed = parseWith<PruneOptions & { maxSize: number }>(parsers, options);
    const { superseded = false, maxSize = Infinity, dryRun = false } = parsed;
    const storages = await this.storages;
    const removed = await this.remove(await chooseForPruning(storages, superseded, maxSize), dryRun, options);
    return { ...removed, leftovers: await sweepLeftovers(storages, dryRun) };
  }

  async ttl(name?: string): Promise<TtlInfo[]> {
    const infos = await ttlsOf(await this.storages, name);
    if (name !== undefined && infos.length === 0) throw await this.unknownName(name);
    return infos;
  }

  async setTtl(name: string, ttl: unknown): Promise<void> {
    const text = ttl === undefined ? undefined : String(parseDuration(ttl, 'ttl'));
    await this.assertLocal();
    await this.ttl(parseText(name, 'name'));
    await overrideTtl(await this.storages, name, text);
  }

  async keep(name: string): Promise<Kept> {
    await this.assertLocal();
    await this.ttl(parseText(name, 'name'));
    return keepLatestChange(await this.storages, name);
  }

  async verify(options?: { repair?: boolean } & Progressing): Promise<Verified> {
    const parsers = { repair: parseBoolean, onProgress: parseFunction };
    const { repair = false } = parseWith<{ repair: boolean }>(parsers, options);
    return verify(await this.storages, repair, options ?? {});
  }

  async export(file: string, options?: { name?: string } & Progressing): Promise<Moved> {
    const { name } = parseWith<{ name: string }>({ name: parseText, onProgress: parseFunction }, options);
    await this.assertLocal();
    await this.assertHasEntries(name);
    // An archive holds no invalidations, so responses that a later PUT or POST has invalidated stay out.
    const current = await this.inventory(
      name,
      ({ header, notes }) =>
        !header?.meta.url || !isOverwritten(notes.invalidations, header.meta.url, header),
    );
    return exportArchive(current, resolve(parseText(file, 'file')), options ?? {});
  }

  async import(file: string, options?: Progressing): Promise<Moved> {
    parseWith({ onProgress: parseFunction }, options);
    return importArchive(await this.target(), resolve(parseText(file, 'file')), options ?? {}).finally(
      () => noteChanges.count++,
    );
  }

  async push(options?: ShareOptions): Promise<Shared> {
    const parsed = parseSharing(options);
    await this.assertLocal();
    await this.assertHasEntries(parsed.name);
    return push(await this.inventory(parsed.name), openBucket(parsed.remote), parsed);
  }

  async pull(options?: ShareOptions): Promise<Shared> {
    const parsed = parseSharing(options);
    return pull(await this.target(), parsed.remote, parsed).finally(() => noteChanges.count++);
  }
}
