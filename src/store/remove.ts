import { skip } from '../disk/skip.js';
import { runAsync, type Steps, wait } from '../async/steps.js';
import type { EntryHeader } from './header.js';
import type { OpenStore } from './open.js';
import type { Listed, Ref } from './types.js';

export function downloadPathOf(
  storage: OpenStore,
  ref: Ref,
  header: EntryHeader | undefined,
): string | undefined {
  const download = header?.meta.download;
  return download && storage.downloads.pathOf(ref.key, download);
}

/** Whether a live process was handed this entry's file. */
export function isInUse(storage: OpenStore, ref: Ref, header: EntryHeader | undefined): boolean {
  const path = downloadPathOf(storage, ref, header);
  return path !== undefined && storage.downloads.isPinned(path);
}

/** False if the entry is out of reach. */
export function* removeEntry(storage: OpenStore, ref: Ref, header: EntryHeader | undefined): Steps<boolean> {
  try {
    yield* wait(storage.store.remove(ref));
  } catch (error) {
    return skip(error, 'removed') ?? false;
  }
  const path = downloadPathOf(storage, ref, header);
  if (path !== undefined) storage.downloads.remove(path);
  return true;
}

/** Removes entries with their files, and gives those that went. */
export async function removeAll<T extends Listed>(storage: OpenStore, listed: readonly T[]): Promise<T[]> {
  const removed: T[] = [];
  // In batches, so that the round trips to a remote store overlap.
  for (let start = 0; start < listed.length; start += 64) {
    await Promise.all(
      listed.slice(start, start + 64).map(async (entry) => {
        if (await runAsync(removeEntry(storage, entry, entry.header))) removed.push(entry);
      }),
    );
  }
  return removed;
}
