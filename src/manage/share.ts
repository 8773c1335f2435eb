// `fetchkeep push` and `fetchkeep pull`. Each entry moves whole or not at all, so both go on where they were killed.
import { createHash } from 'node:crypto';
import { Semaphore } from '../async/semaphore.js';
import { runAsync } from '../async/steps.js';
import { isOverwritten } from '../call/notes/invalidations.js';
import {
  isBuiltOnReplaced,
  isMarked,
  isPresent,
  isUnwanted,
  keepLocally,
  send,
  sendRecord,
  takeRecord,
  withOwnMarks,
} from '../call/remote/transfer.js';
import { stateOf } from '../disk/file-state.js';
import { attempt } from '../errors/errors.js';
import { damaged, type EntryHeader, isDamage } from '../store/header.js';
import type { OpenStore } from '../store/open.js';
import { downloadPathOf } from '../store/remove.js';
import type { Bucket } from '../store/s3/bucket.js';
import { entriesOf, entryPath, filePath, FILES } from '../store/s3/layout.js';
import { S3Store } from '../store/s3/store.js';
import { callKeyOf } from '../store/states.js';
import type { Entry, Listed } from '../store/types.js';
import { type Inventory, type Item, NoteReader } from './inventory.js';
import type { Shared, ShareOptions } from './types.js';

/** Moves the entries of a page side by side, and counts them. */
class Tally {
  readonly shared: Shared;
  private readonly small = new Semaphore(64);
  private readonly large = new Semaphore(2);
  private done = 0;

  constructor(
    private readonly options: ShareOptions,
    private readonly total: number,
  ) {
    this.shared = { entries: 0, bytes: 0, skipped: 0, damaged: 0, dryRun: options.dryRun ?? false };
  }

  /** `move` says whether the other side lacked the entry. After a failure no further one is started. */
  async page<T extends Listed>(
    items: T[],
    move: (item: T, header: EntryHeader) => Promise<boolean>,
  ): Promise<void> {
    const { shared } = this;
    let failure: { error: unknown } | undefined;
    const moveOne = async (item: T): Promise<void> => {
      try {
        if (failure) return;
        if (!item.header) shared.damaged++;
        else if (await move(item, item.header)) {
          shared.entries++;
          shared.bytes += item.size;
        } else shared.skipped++;
      } catch (error) {
        if (isDamage(error)) shared.damaged++;
        else failure ??= { error };
      }
      this.options.onProgress?.(++this.done, Math.max(this.done, this.total));
    };
    await Promise.all(
      items.map((item) => (item.size > 4e6 ? this.large : this.small).run(() => moveOne(item))),
    );
    if (failure) throw failure.error;
  }
}

/** Each object below a prefix, with its ETag. */
async function listBelow(bucket: Bucket, prefix: string): Promise<Map<string, string>> {
  const etags = new Map<string, string>();
  for await (const page of bucket.pages(prefix))
    for (const { path, etag = '' } of page) etags.set(path, etag);
  return etags;
}

/** Most servers give an object's MD5 as its ETag, which spares a request. MD5 may be forbidden here, as under FIPS. */
const hasEtag = ({ header, body }: Entry, etag: string | undefined): boolean =>
  etag !== undefined &&
  etag === attempt(() => `"${createHash('md5').update(header.bytes).update(body).digest('hex')}"`);

export async function push(inventory: Inventory, bucket: Bucket, options: ShareOptions): Promise<Shared> {
  const { name, dryRun: isDry } = options;
  const [entries, files] = await Promise.all([listBelow(bucket, entriesOf(name)), listBelow(bucket, FILES)]);
  const tally = new Tally(options, options.onProgress ? (await inventory.usage()).entries : 0);
  const [reader, named] = [new NoteReader(), new Set<string>()];

  /** The marks that outdate an entry stay on this machine, so the entry must too. */
  async function isOutdated({ notes, storage }: Item, header: EntryHeader): Promise<boolean> {
    for (const inner of header.meta.inner ?? [])
      if ((await reader.expiryOf(inner, storage)).invalidAt !== Infinity) return true;
    return header.meta.url !== undefined && isOverwritten(notes.invalidations, header.meta.url, header);
  }

  // The states of one call take turns, since each looks for a free place.
  const turns = new Map<string, Promise<unknown>>();
  async function pushOne(item: Item, header: EntryHeader): Promise<boolean> {
    const call = { name: item.name, key: callKeyOf(item) };
    const [etag, { download }] = [entries.get(entryPath(call)), header.meta];
    const entry = (await isOutdated(item, header)) ? undefined : await item.storage.store.read(item);
    const hasFile = download && files.has(filePath(call, download));
    if (!entry || (hasEtag(entry, etag) && hasFile !== false)) return false;
    const path = hasFile === false && downloadPathOf(item.storage, item, header);
    if (path && (await runAsync(stateOf(item.storage.folder.root, path, 'content'))) !== download!.sha256)
      throw damaged('its file is gone or was changed');
    const how = {
      mayBeThere: etag !== undefined,
      hasFile,
      isMarked: isMarked(item.notes.invalidations, call.key),
      isDry,
    };
    const sending = Promise.resolve(turns.get(call.key)).then(() =>
      send(bucket, item.storage, item, entry, how),
    );
    turns.set(call.key, sending);
    return sending;
  }

  await inventory.pages(async (items) => {
    for (const { name, notes } of isDry ? [] : items)
      if (!named.has(name) && named.add(name)) await sendRecord(bucket, name, notes.record);
    await tally.page(items, pushOne);
    turns.clear();
  });
  return tally.shared;
}

export async function pull(storage: OpenStore, url: string, options: ShareOptions): Promise<Shared> {
  const { name, dryRun, onProgress } = options;
  const remote = new S3Store(url);
  const { bucket } = remote;
  const tally = new Tally(options, onProgress ? (await listBelow(bucket, entriesOf(name))).size : 0);
  const [reader, named] = [new NoteReader(), new Set<string>()];

  async function pullOne(item: Listed, header: EntryHeader): Promise<boolean> {
    const { invalidations } = await reader.notesOf(storage, item.name);
    if (
      isUnwanted(invalidations, item, header, item.usedAt) ||
      (await runAsync(isPresent(storage, item, header)))
    )
      return false;
    if (await isBuiltOnReplaced(bucket, header)) return false;
    const [ref, entry] = [{ name: item.name, key: item.key }, dryRun ? undefined : await remote.read(item)];
    return entry ? keepLocally(bucket, storage, ref, withOwnMarks(ref.key, entry)) : dryRun === true;
  }

  await remote.list(name, async (page) => {
    for (const { name, header } of dryRun ? [] : page)
      if (header?.meta.identity && !named.has(name) && named.add(name))
        await takeRecord(bucket, storage, name);
    // The states of one call take turns, since each may move the others.
    await tally.page(
      page.filter(({ header }) => !header?.meta.stateOf),
      pullOne,
    );
    for (const item of page.filter(({ header }) => header?.meta.stateOf)) await tally.page([item], pullOne);
  });
  return tally.shared;
}
