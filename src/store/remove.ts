import { removeEntry } from '../call/evict.js';
import type { OpenStore } from './open.js';
import type { Listed, Usage } from './types.js';

export function usageOf(listed: readonly { size: number }[]): Usage {
  return { entries: listed.length, bytes: listed.reduce((sum, entry) => sum + entry.size, 0) };
}

/** Removes entries with their files, and gives the space back. */
export async function removeAll(
  storage: OpenStore,
  listed: readonly Listed[],
  onEach?: () => void,
): Promise<Usage> {
  // A store that is a round trip away overlaps the removals of one batch.
  for (let start = 0; start < listed.length; start += 64) {
    await Promise.all(
      listed.slice(start, start + 64).map((entry) => removeEntry(storage, entry, entry.header).then(onEach)),
    );
  }
  await storage.store.compact();
  return usageOf(listed);
}
