import { runAsync, type Steps, wait } from '../steps.js';
import type { EntryHeader } from './header.js';
import type { OpenStore } from './open.js';
import type { Listed, Ref, Usage } from './types.js';

export function downloadPathOf(
  { downloads }: OpenStore,
  ref: Ref,
  header: EntryHeader | undefined,
): string | undefined {
  const download = header?.meta.download;
  return download && downloads.pathOf(ref.key, download);
}

/** Whether a live process was handed this entry's file. */
export function isInUse(storage: OpenStore, ref: Ref, header: EntryHeader | undefined): boolean {
  const path = downloadPathOf(storage, ref, header);
  return path !== undefined && storage.downloads.isPinned(path);
}

export function* removeEntry(storage: OpenStore, ref: Ref, header: EntryHeader | undefined): Steps<void> {
  yield* wait(storage.store.remove(ref));
  const path = downloadPathOf(storage, ref, header);
  if (path !== undefined) storage.downloads.remove(path);
}

export function usageOf(listed: readonly { size: number }[]): Usage {
  return { entries: listed.length, bytes: listed.reduce((sum, entry) => sum + entry.size, 0) };
}

/** Removes entries with their files, and gives the space back. */
export async function removeAll(
  storage: OpenStore,
  listed: readonly Listed[],
  onEach?: () => void,
): Promise<Usage> {
  // In batches, so that the round trips to a remote store overlap.
  for (let start = 0; start < listed.length; start += 64) {
    await Promise.all(
      listed
        .slice(start, start + 64)
        .map((entry) => runAsync(removeEntry(storage, entry, entry.header)).then(onEach)),
    );
  }
  await storage.store.compact();
  return usageOf(listed);
}
