// The file that belongs to an entry: a download, or the body of a large response.
import { utimesSync } from 'node:fs';
import { runAsync } from '../async/steps.js';
import type { Call, Computed, FoundEntry } from '../call/types.js';
import { digestPath, rememberDigest } from '../disk/digest.js';
import type { Download } from '../store/header.js';
import { downloadPathOf } from '../store/remove.js';

/** Throws if the file is not the one that was stored. */
export async function fileOf(call: Call<unknown>, { header, alias }: FoundEntry): Promise<string> {
  const { downloads, folder } = call.cache.storage;
  const download = header.meta.download!;
  const path = downloads.pathOf(alias?.key ?? call.key, download);
  // Before the check, so that nothing evicts the file in between.
  downloads.pin(path);
  if ((await runAsync(digestPath(folder.root, path))) !== download.sha256)
    throw new Error('The stored file was changed');
  return path;
}

/** Moves a finished file to its place in the cache. */
export async function placeFile(
  call: Call<unknown>,
  from: string,
  download: Download,
  onMove?: (path: string) => void,
): Promise<Pick<Computed<string>, 'value' | 'meta' | 'afterSave'>> {
  const { storage } = call.cache;
  const { downloads, store, folder } = storage;
  // The file's time is set back, so that even an edit within the same tick of the clock changes it.
  const past = Date.now() / 1000 - 3;
  utimesSync(from, past, past);
  const header = await (async () => store.header(call))().catch(() => undefined);
  const earlier = downloadPathOf(storage, call, header);
  const path = await downloads.place({ name: call.name, key: call.key }, download, from);
  onMove?.(path);
  rememberDigest(folder.root, path, download.sha256);
  const afterSave = async (isStored: boolean): Promise<void> => {
    await downloads.sweepIfDue(store);
    const unused = isStored ? earlier : path;
    if (unused !== undefined && earlier !== path) downloads.release(unused);
  };
  return { value: path, meta: { download }, afterSave };
}
