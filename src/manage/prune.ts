import { isExpired } from '../call/lookup/expiry.js';
import type { OpenStore } from '../store/open.js';
import { isInUse } from '../store/remove.js';
import { Inventory, type Item } from './inventory.js';

/** An unfinished download is worth resuming for this long. */
const PARTIAL_LIFE_MS = 86_400_000;

/** The entries that were last used before `usedAt` go, and `bytes` of those that were used just then. */
interface Cutoff {
  usedAt: number;
  bytes: number;
}

const isRemovable = (item: Item): boolean => !isInUse(item.storage, item, item.header);

async function findCutoff(kept: Inventory, maxSize: number): Promise<Cutoff> {
  const cutoff = { usedAt: -Infinity, bytes: 0 };
  if (maxSize === Infinity) return cutoff;
  const [uses, sizes]: [number[], number[]] = [[], []];
  let excess = -maxSize;
  await kept.pages((items) => {
    for (const item of items) {
      excess += item.size;
      if (!isRemovable(item)) continue;
      uses.push(item.usedAt);
      sizes.push(item.size);
    }
  });
  for (const index of Uint32Array.from(uses.keys()).sort((a, b) => uses[a]! - uses[b]!)) {
    if (excess <= 0) break;
    if (uses[index] !== cutoff.usedAt) Object.assign(cutoff, { usedAt: uses[index], bytes: excess });
    excess -= sizes[index]!;
  }
  return cutoff;
}

/** Gives a function that makes the selection, which serves for one pass. */
export async function chooseForPruning(
  storages: OpenStore[],
  alsoSuperseded: boolean,
  maxSize: number,
): Promise<() => Inventory> {
  // An entry is not pruned for being unreadable, since a later version of fetchkeep may have written it.
  const isOutdated = (item: Item): boolean =>
    (isExpired(item.lifetime.expiresAt, item.lifetime.grace) || (alsoSuperseded && item.superseded)) &&
    isRemovable(item);
  const cutoff = await findCutoff(new Inventory(storages, undefined, (item) => !isOutdated(item)), maxSize);
  return () => {
    let { bytes } = cutoff;
    return new Inventory(storages, undefined, (item) => {
      if (isOutdated(item)) return true;
      if (item.usedAt > cutoff.usedAt || !isRemovable(item)) return false;
      return item.usedAt < cutoff.usedAt || (bytes -= item.size) + item.size > 0;
    });
  };
}

export async function sweepLeftovers(
  storages: OpenStore[],
  dryRun: boolean,
  partialLifeMs = PARTIAL_LIFE_MS,
): Promise<number> {
  const [{ folder, downloads, store }] = storages as [OpenStore];
  if (store.remoteFiles) return store.remoteFiles.sweep(dryRun, partialLifeMs === 0);
  let count = folder.sweep(dryRun) + downloads.sweepPartials(partialLifeMs, dryRun);
  for (const storage of storages) count += await storage.downloads.sweep(storage.store, dryRun);
  return count;
}
