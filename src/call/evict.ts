import { pause } from '../disk/file-system.js';
import type { OpenStore } from '../store/open.js';
import { isInUse, removeEntry } from '../store/remove.js';
import type { Store, Unlock, Usage } from '../store/types.js';
import type { Bound } from './settings.js';

export interface Evicted {
  name: string;
  id: string;
  size: number;
}

const LOCK_WAIT_MS = 5000;
/** Evictions in one store take turns within this process, rather than poll for the lock. */
const turns = new WeakMap<Store, Promise<unknown>>();

async function lock(store: Store): Promise<Unlock | undefined> {
  const deadline = performance.now() + LOCK_WAIT_MS;
  for (;;) {
    const unlock = await store.tryLock('eviction');
    if (unlock || performance.now() > deadline) return unlock;
    await pause(1 + 4 * Math.random());
  }
}

async function evictNow(
  storage: OpenStore,
  name: string | undefined,
  bound: Bound,
  sparedKey: string,
): Promise<Evicted[]> {
  const { store } = storage;
  const fits = ({ entries, bytes }: Usage): boolean =>
    entries <= (bound.maxEntries ?? Infinity) && bytes <= (bound.maxSize ?? Infinity);
  const evicted: Evicted[] = [];
  // If the lock cannot be had in time, the next write evicts for this one too.
  const unlock = await lock(store);
  if (!unlock) return evicted;
  try {
    if (fits(await store.usage(name))) return evicted;
    for await (const ref of store.leastUsed(name)) {
      const header = await store.header(ref);
      if (ref.key === sparedKey || isInUse(storage, ref, header)) continue;
      // The search for a candidate may have scanned the store, and corrected the totals.
      if (fits(await store.usage(name))) break;
      await removeEntry(storage, ref, header);
      evicted.push({ name: header?.meta.name ?? ref.name, id: ref.key, size: header?.size ?? 0 });
      if (fits(await store.usage(name))) break;
    }
    return evicted;
  } finally {
    await unlock();
  }
}

/** Removes the least recently used entries of one function, or of all, until the rest fits the bound. */
export function evict(
  storage: OpenStore,
  name: string | undefined,
  bound: Bound,
  sparedKey: string,
): Promise<Evicted[]> {
  const done = (turns.get(storage.store) ?? Promise.resolve()).then(() =>
    evictNow(storage, name, bound, sparedKey),
  );
  turns.set(
    storage.store,
    done.catch(() => undefined),
  );
  return done;
}
