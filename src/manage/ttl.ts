// Reads the TTL that each function last ran with, and overrides it.
import { keepingTime, outlivesHeader, recordedTtl } from '../call/lookup/expiry.js';
import { noteChanges, readNotes } from '../call/notes/record.js';
import type { OpenStore } from '../store/open.js';
import { Inventory } from './inventory.js';
import { finite, statsOf } from './stats.js';
import type { TtlInfo } from './types.js';

const toTtlInfo = ({ name, ttl, override }: TtlInfo): TtlInfo =>
  override === undefined ? { name, ttl } : { name, ttl, override };

/** Of every function and host, or of the one with `name`. Empty if the cache does not know that name. */
export async function ttlsOf(storages: OpenStore[], name: string | undefined): Promise<TtlInfo[]> {
  const all = (await statsOf(new Inventory(storages, name))).map(toTtlInfo);
  if (name === undefined) return all;
  const found = all.find((info) => info.name === name);
  if (found) return [found];
  // A function whose entries were cleared still has its TTL on record.
  for (const storage of storages) {
    const notes = await readNotes(storage.store, name);
    const { record, override } = notes;
    if (override === undefined && record.versions.length === 0) continue;
    const ttl = finite(recordedTtl(notes, undefined));
    return [toTtlInfo({ name, ttl, override: override && finite(override) })];
  }
  return [];
}

/** `text` is the TTL in milliseconds. Without it, the override ends. */
export async function overrideTtl(
  storages: OpenStore[],
  name: string,
  text: string | undefined,
): Promise<void> {
  for (const { store } of storages) await store.writeNote(name, 'ttl', text);
  noteChanges.count++;
  const expiring = storages.filter(({ store }) => store.expires);
  await new Inventory(expiring, name).pages(async (items, { store }) => {
    for (const item of items)
      if (item.header && outlivesHeader(item.lifetime, item.header))
        await store.renew(item, item.header, keepingTime(item.lifetime));
  });
}
