import { downloadPathOf } from '../call/evict.js';
import { hashFile } from '../disk/digest.js';
import { codeOf, messageOf } from '../errors.js';
import type { OpenStore } from '../store/open.js';
import { removeAll } from '../store/remove.js';
import type { Entry } from '../store/types.js';
import { type Item, takeInventory } from './inventory.js';
import type { Progressing, Verified } from './types.js';

/** The entry with every checksum checked, or what is wrong with it. Nothing when it has gone since it was listed. */
export async function readChecked(item: Item): Promise<Entry | string | undefined> {
  const { storage } = item;
  try {
    const entry = await storage.store.read(item);
    if (!entry) return (await storage.store.header(item)) && 'its value is missing';
    const path = downloadPathOf(storage, item, entry.header);
    const isWhole =
      path === undefined || (await hashFile(path)).digest('hex') === entry.header.meta.download?.sha256;
    return isWhole ? entry : 'its downloaded file was changed';
  } catch (error) {
    // In a shared store, the file may well be on another machine.
    if (codeOf(error) === 'ENOENT')
      return storage.store.expiresNatively ? undefined : 'its downloaded file is missing';
    if (codeOf(error) !== 'DAMAGED_ENTRY') throw error;
    return problemOf(error);
  }
}

const problemOf = (error: unknown): string => messageOf(error).replace(/^[^:]*: |\.$/g, '');

export async function verify(
  storages: OpenStore[],
  repair: boolean,
  { onProgress }: Progressing,
): Promise<Verified> {
  const damaged: Verified['damaged'] = [];
  const items = await takeInventory(storages, undefined, ({ store }, error) =>
    damaged.push({ id: '', name: '', store: store.label, problem: problemOf(error) }),
  );
  const broken: Item[] = [];
  for (const [index, item] of items.entries()) {
    const problem = await readChecked(item);
    onProgress?.(index + 1, items.length);
    if (typeof problem !== 'string') continue;
    damaged.push({ id: item.key, name: item.name, store: item.storage.store.label, problem });
    broken.push(item);
  }
  if (repair)
    for (const storage of storages)
      await removeAll(
        storage,
        broken.filter((item) => item.storage === storage),
      );
  return { checked: items.length, damaged, repaired: repair };
}
