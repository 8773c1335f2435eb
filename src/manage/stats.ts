import { isExpired, recordedTtl } from '../call/lookup/expiry.js';
import { getOrCreate } from '../objects/bounded-map.js';
import type { Inventory, Item } from './inventory.js';
import type { FunctionStats } from './types.js';

export const createdAt = (item: Item): number => item.header?.createdAt ?? item.usedAt;
export const finite = (ms: number): number | null => (ms === Infinity ? null : ms);

export const totalOf = (
  stats: FunctionStats[],
  field: 'entries' | 'size' | 'computeMs' | 'expired',
): number => stats.reduce((sum, each) => sum + each[field], 0);

/** The largest function comes first. Its TTL is that of its latest entry. */
export async function statsOf(inventory: Inventory): Promise<FunctionStats[]> {
  const byName = new Map<string, { latestAt: number; stats: FunctionStats }>();
  await inventory.pages((items) => {
    for (const item of items) {
      const { name, notes, header } = item;
      const found = getOrCreate(byName, name, () => ({
        latestAt: -Infinity,
        stats: { name, entries: 0, size: 0, ttl: null, expired: 0, superseded: 0, computeMs: 0 },
      }));
      const { stats } = found;
      stats.entries++;
      stats.size += item.size;
      stats.expired += Number(isExpired(item.lifetime.expiresAt));
      stats.superseded += Number(item.superseded);
      stats.computeMs += header?.computeMs ?? 0;
      if (createdAt(item) <= found.latestAt) continue;
      found.latestAt = createdAt(item);
      stats.ttl = finite(recordedTtl(notes, header));
      if (notes.override !== undefined) stats.override = finite(notes.override);
    }
  });
  return [...byName.values()]
    .map(({ stats }) => ({ ...stats, computeMs: Math.round(stats.computeMs) }))
    .sort((a, b) => b.size - a.size);
}
