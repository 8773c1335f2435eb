import { isExpired } from '../call/expiry.js';
import type { OpenStore } from '../store/open.js';
import { isInUse } from '../store/remove.js';
import type { Item } from './inventory.js';

/** An unfinished download is worth resuming for this long. */
const PARTIAL_LIFE_MS = 86_400_000;

export function chooseForPruning(items: Item[], alsoSuperseded: boolean, maxSize: number): Item[] {
  const removable = items
    .filter((item) => !isInUse(item.storage, item, item.header))
    .sort((a, b) => a.usedAt - b.usedAt);
  // An entry is not pruned for being unreadable, since a later version of fetchkeep may have written it.
  const chosen = new Set(
    removable.filter(
      ({ lifetime, superseded }) =>
        isExpired(lifetime.expiresAt, lifetime.grace) || (alsoSuperseded && superseded),
    ),
  );
  let size = items.reduce((sum, item) => sum + (chosen.has(item) ? 0 : item.size), 0);
  for (const item of removable) {
    if (size <= maxSize) break;
    if (!chosen.has(item)) size -= item.size;
    chosen.add(item);
  }
  return [...chosen];
}

export async function sweepLeftovers(
  storages: OpenStore[],
  dryRun: boolean,
  partialLifeMs = PARTIAL_LIFE_MS,
): Promise<number> {
  const [{ folder, downloads }] = storages as [OpenStore];
  let count = folder.sweep(dryRun) + downloads.sweepPartials(partialLifeMs, dryRun);
  for (const storage of storages) count += await storage.downloads.sweep(storage.store, dryRun);
  return count;
}
