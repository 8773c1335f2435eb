import { pause } from '../disk/file-system.js';
import type { Head } from '../store/header.js';
import type { Shelf } from '../store/open.js';
import type { Ref, Store, Unlock, Usage } from '../store/types.js';
import type { Bound } from './settings.js';

export interface Evicted {
  name: string;
  id: string;
  size: number;
}

const LOCK_WAIT_MS = 5000;
const turns = new WeakMap<Store, Promise<unknown>>();

export function downloadPathOf({ downloads }: Shelf, ref: Ref, head: Head | undefined): string | undefined {
  const download = head?.meta.download;
  return download && downloads.pathOf(ref.key, download);
}

/** Whether a live process was handed this entry's file. */
export function isInUse(shelf: Shelf, ref: Ref, head: Head | undefined): boolean {
  const path = downloadPathOf(shelf, ref, head);
  return path !== undefined && shelf.downloads.isPinned(path);
}

export async function removeEntry(shelf: Shelf, ref: Ref, head: Head | undefined): Promise<void> {
  await shelf.store.remove(ref);
  const path = downloadPathOf(shelf, ref, head);
  if (path !== undefined) shelf.downloads.remove(path);
}

async function lock(store: Store): Promise<Unlock | undefined> {
  const deadline = performance.now() + LOCK_WAIT_MS;
  for (;;) {
    const unlock = await store.tryLock('eviction');
    if (unlock || performance.now() > deadline) return unlock;
    await pause(1 + 4 * Math.random());
  }
}

async function evictNow(
  shelf: Shelf,
  name: string | undefined,
  bound: Bound,
  sparedKey: string,
): Promise<Evicted[]> {
  const { store } = shelf;
  const fits = ({ entries, bytes }: Usage): boolean =>
    entries <= (bound.maxEntries ?? Infinity) && bytes <= (bound.maxSize ?? Infinity);
  const evicted: Evicted[] = [];
  // If someone keeps the lock this long, the next write catches up.
  const unlock = await lock(store);
  if (!unlock) return evicted;
  try {
    if (fits(await store.usage(name))) return evicted;
    for await (const ref of store.leastUsed(name)) {
      const head = await store.head(ref);
      if (ref.key === sparedKey || isInUse(shelf, ref, head)) continue;
      // Finding the candidate may have meant counting again.
      if (fits(await store.usage(name))) break;
      await removeEntry(shelf, ref, head);
      evicted.push({ name: head?.meta.name ?? ref.name, id: ref.key, size: head?.size ?? 0 });
      if (fits(await store.usage(name))) break;
    }
    return evicted;
  } finally {
    await unlock();
  }
}

/** Removes the least recently used entries of one function, or of all, until the rest fits the bound. */
export function evict(
  shelf: Shelf,
  name: string | undefined,
  bound: Bound,
  sparedKey: string,
): Promise<Evicted[]> {
  const done = (turns.get(shelf.store) ?? Promise.resolve()).then(() =>
    evictNow(shelf, name, bound, sparedKey),
  );
  turns.set(
    shelf.store,
    done.catch(() => undefined),
  );
  return done;
}
