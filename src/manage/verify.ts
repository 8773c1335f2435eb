import { hashFile } from '../disk/digest.js';
import { codeOf } from '../errors.js';
import { isDamage } from '../store/header.js';
import type { OpenStore } from '../store/open.js';
import { downloadPathOf, removeAll } from '../store/remove.js';
import type { Entry } from '../store/types.js';
import { type Item, takeInventory } from './inventory.js';
import type { Progressing, Verified } from './types.js';

export type Checked =
  | { tag: 'whole'; entry: Entry }
  | { tag: 'damaged'; problem: string }
  /** It was removed after it was listed, or its file is on another machine. */
  | { tag: 'gone' };

const damagedBy = (problem: string): Checked => ({ tag: 'damaged', problem });

/** Reads an entry, and checks every checksum, also that of its downloaded file. */
export async function readChecked(item: Item): Promise<Checked> {
  const { storage } = item;
  try {
    const entry = await storage.store.read(item);
    if (!entry)
      return (await storage.store.header(item)) ? damagedBy('its value is missing') : { tag: 'gone' };
    const path = downloadPathOf(storage, item, entry.header);
    const isWhole =
      path === undefined || (await hashFile(path)).digest('hex') === entry.header.meta.download?.sha256;
    return isWhole ? { tag: 'whole', entry } : damagedBy('its downloaded file was changed');
  } catch (error) {
    if (codeOf(error) === 'ENOENT')
      return storage.store.shared ? { tag: 'gone' } : damagedBy('its downloaded file is missing');
    if (!isDamage(error)) throw error;
    return damagedBy(error.found);
  }
}

export async function verify(
  storages: OpenStore[],
  repair: boolean,
  { onProgress }: Progressing,
): Promise<Verified> {
  const damaged: Verified['damaged'] = [];
  const items = await takeInventory(storages, undefined, ({ store }, error) =>
    damaged.push({ id: '', name: '', store: store.label, problem: error.found }),
  );
  const broken: Item[] = [];
  for (const [index, item] of items.entries()) {
    const checked = await readChecked(item);
    onProgress?.(index + 1, items.length);
    if (checked.tag !== 'damaged') continue;
    damaged.push({
      id: item.key,
      name: item.name,
      store: item.storage.store.label,
      problem: checked.problem,
    });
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
