import { existsSync } from 'node:fs';
import { quietly, runAsync } from '../async/steps.js';
import { invalidate, MOST_MARKS } from '../call/notes/invalidations.js';
import type { OpenStore } from '../store/open.js';
import { callKeyOf } from '../store/states.js';
import type { Item } from './inventory.js';

/**
 * Runs `remove`, and records what it removed, so that the entries which were computed from those miss too.
 * With `isPartial` only the removed keys are invalidated, and otherwise their whole functions.
 */
export async function invalidateCleared<T>(
  storages: OpenStore[],
  name: string | undefined,
  isPartial: boolean,
  remove: (beforePage: (items: Item[], storage: OpenStore) => Promise<void>) => Promise<T>,
): Promise<T> {
  const cleared = new Map(storages.map((storage) => [storage, new Map<string, string[]>()]));
  // A function that is named is invalidated even if its entries were evicted.
  for (const [{ store, folder }, keysByName] of cleared)
    if (name !== undefined && !isPartial && (store.shared || existsSync(folder.root)))
      keysByName.set(name, []);
  const removed = await remove(async (items, storage) => {
    const keysByName = cleared.get(storage)!;
    // The entries of an inner function may lie only in a bucket.
    for (const { header } of name === undefined && !isPartial ? items : [])
      for (const inner of header?.dependencies?.inner ?? [])
        if (inner.dir === undefined) keysByName.set(inner.name, []);
    for (const each of new Set(items.map((item) => item.name))) {
      const keys = items.flatMap((item) => (item.name === each ? callKeyOf(item) : []));
      // One key more than a note can hold invalidates the whole function.
      keysByName.set(each, [...(keysByName.get(each) ?? []), ...keys].slice(0, MOST_MARKS + 1));
      // Also before the removal, which may be interrupted. If this fails, the write after it reports why.
      await quietly(() => runAsync(invalidate(storage.store, each, isPartial ? keys : undefined)));
    }
  });
  for (const [{ store }, keysByName] of cleared)
    for (const [each, keys] of keysByName)
      await runAsync(invalidate(store, each, isPartial ? keys : undefined));
  return removed;
}
