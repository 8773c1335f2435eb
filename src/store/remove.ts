import { skip } from '../disk/skip.js';
import { runAsync, type Steps, wait } from '../async/steps.js';
import type { EntryHeader } from './header.js';
import type { OpenStore } from './open.js';
import { callKeyOf, earlierStates } from './states.js';
import type { Listed, Ref } from './types.js';

export function downloadPathOf(
  storage: OpenStore,
  ref: Ref,
  header: EntryHeader | undefined,
): string | undefined {
  const download = header?.meta.download;
  return download && storage.downloads.pathOf(callKeyOf({ key: ref.key, header }), download);
}

/** For work that replaces or removes a call's entries: then removes the files that none of them has. `added` is a new one. */
export function* removingUnusedFiles<T>(
  storage: OpenStore,
  call: Ref,
  work: Steps<T>,
  added?: string,
): Steps<T> {
  function* files(): Steps<string[]> {
    const { store } = storage;
    const newest = { name: call.name, key: call.key, header: yield* wait(store.header(call)) };
    return [newest, ...(yield* earlierStates(store, call))].flatMap(
      (each) => downloadPathOf(storage, each, each.header) ?? [],
    );
  }
  const before = (yield* files()).concat(added ?? []);
  try {
    return yield* work;
  } finally {
    const after = before.length > 0 ? yield* files() : [];
    for (const path of before) if (!after.includes(path)) storage.downloads.remove(path);
  }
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
