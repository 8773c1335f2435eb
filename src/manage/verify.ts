import { hashFile } from '../disk/digest.js';
import { isOutOfReach } from '../disk/skip.js';
import { codeOf } from '../errors/errors.js';
import { isDamage } from '../store/header.js';
import type { OpenStore } from '../store/open.js';
import { downloadPathOf, removeAll } from '../store/remove.js';
import type { Entry } from '../store/types.js';
import { Inventory, type Item } from './inventory.js';
import type { Progressing, Verified } from './types.js';

export type Checked =
  | { tag: 'whole'; entry: Entry }
  | { tag: 'damaged'; problem: string }
  /** It was removed after it was listed, or its file is on another machine. */
  | { tag: 'gone' };

const damagedBy = (problem: string): Checked => ({ tag: 'damaged', problem });

/** Reads an entry, and checks every checksum, also that of its downloaded file. */
export async function readChecked(item: Item, checksFile = true): Promise<Checked> {
  const { storage } = item;
  try {
    const entry = await storage.store.read(item);
    if (!entry)
      return (await storage.store.header(item)) ? damagedBy('its value is missing') : { tag: 'gone' };
    const path = checksFile ? downloadPathOf(storage, item, entry.header) : undefined;
    const remote = path && (await storage.store.remoteFiles?.check(item, entry.header));
    if (remote) return remote === 'whole' ? { tag: 'whole', entry } : damagedBy(`its file is ${remote}`);
    const isWhole =
      path === undefined || (await hashFile(path)).digest('hex') === entry.header.meta.download?.sha256;
    return isWhole ? { tag: 'whole', entry } : damagedBy('its downloaded file was changed');
  } catch (error) {
    if (codeOf(error) === 'ENOENT')
      return storage.store.shared ? { tag: 'gone' } : damagedBy('its downloaded file is missing');
    if (isOutOfReach(error)) return damagedBy(`it cannot be read (${codeOf(error)})`);
    if (!isDamage(error)) throw error;
    return damagedBy(error.found);
  }
}

export async function verify(
  storages: OpenStore[],
  repair: boolean,
  options: Progressing,
): Promise<Verified> {
  const verified: Verified = { checked: 0, damaged: [], repaired: repair };
  const inventory = new Inventory(storages);
  const advance = await inventory.progress(options);
  await inventory.pages(
    async (items, storage) => {
      for (const item of items) {
        const checked = await readChecked(item);
        verified.checked++;
        advance();
        if (checked.tag !== 'damaged') continue;
        verified.damaged.push({
          id: item.key,
          name: item.name,
          store: storage.store.label,
          problem: checked.problem,
        });
        if (repair) await removeAll(storage, [item]);
      }
    },
    ({ store }, error) =>
      verified.damaged.push({ id: '', name: '', store: store.label, problem: error.found }),
  );
  for (const { store } of repair ? storages : []) await store.compact();
  return verified;
}
