// Moves one entry between a local store and a bucket, for a call or for the command line.
import { utimesSync } from 'node:fs';
import { runAsync, type Steps, wait } from '../../async/steps.js';
import { rememberDigest } from '../../disk/digest.js';
import { removeFile } from '../../disk/file-system.js';
import { unobserved } from '../../disk/unobserved.js';
import { damaged, type EntryHeader } from '../../store/header.js';
import { mergeEntry } from '../../store/merge-entry.js';
import type { OpenStore } from '../../store/open.js';
import { downloadPathOf, removingUnusedFiles } from '../../store/remove.js';
import type { Bucket } from '../../store/s3/bucket.js';
import { filePath, recordPath, toBuffer } from '../../store/s3/layout.js';
import type { Upload } from '../../store/s3/upload.js';
import { callKeyOf, earlierStates, stateIn } from '../../store/states.js';
import type { Entry, Ref } from '../../store/types.js';
import { sha256 } from '../../text/text.js';
import { type Invalidations, invalidatedAt, shortKey } from '../notes/invalidations.js';
import {
  addToRecord,
  emptyRecord,
  type FunctionRecord,
  MOST_IDENTITIES,
  parseRecord,
} from '../notes/record.js';

const callOf = ({ name, key }: Ref, header: EntryHeader): Ref => ({ name, key: callKeyOf({ key, header }) });

/** Whether this machine has refreshed, deleted or cleared an entry since it was made. Its maker's clock may be ahead. */
export function isUnwanted(marks: Invalidations, ref: Ref, header: EntryHeader, modifiedAt: number): boolean {
  const { url, path, above = [] } = header.meta;
  const keys = [callOf(ref, header).key, url ?? [], path ?? [], above].flat().map(shortKey);
  // A server gives its time in whole seconds.
  return invalidatedAt(marks, Math.min(header.createdAt, modifiedAt + 1000) - 1, keys) !== undefined;
}

/** Whether the local store has this entry, or a newer one of its state. */
export function* isPresent({ store }: OpenStore, ref: Ref, header: EntryHeader): Steps<boolean> {
  const call = callOf(ref, header);
  const isAsGood = (local: EntryHeader | undefined): boolean =>
    local !== undefined && local.createdAt >= header.createdAt && stateIn(local) === stateIn(header);
  if (isAsGood(yield* wait(store.header(call)))) return true;
  return (
    stateIn(header) !== '' && (yield* earlierStates(store, call)).some((state) => isAsGood(state.header))
  );
}

/** A transfer that was killed goes on from its partial file. Gives the file's place, unless the bucket lacks it. */
async function fetchFile(
  bucket: Bucket,
  { folder, downloads }: OpenStore,
  call: Ref,
  { meta }: EntryHeader,
): Promise<string | undefined> {
  const download = meta.download!;
  const source = filePath(call, download);
  const partial = unobserved(() => downloads.partialOf(sha256(source)));
  const unlock = unobserved(() => folder.tryLock(partial.lock));
  const temp = unlock ? partial.path : folder.tempPath(downloads.makeWork());
  try {
    const verdict = await bucket.call('download', source, download, temp);
    if (verdict === 'garbled') throw damaged('its file fails the checksum');
    if (verdict === 'missing') return undefined;
    return unobserved(() => {
      // As for any download, so that an edit within the same tick of the clock shows.
      const past = Date.now() / 1000 - 3;
      utimesSync(temp, past, past);
      const path = downloads.keep(call, download, temp);
      rememberDigest(folder.root, path, download.sha256);
      return path;
    });
  } finally {
    unobserved(() => (unlock ? unlock() : removeFile(temp)));
  }
}

/** Adds an entry from the bucket to the local store, with its file. Says whether it has. */
export async function keepLocally(
  bucket: Bucket,
  storage: OpenStore,
  ref: Ref,
  entry: Entry,
): Promise<boolean> {
  const { header, body } = entry;
  const call = callOf(ref, header);
  if (body.length > storage.store.maxBytes) return false;
  if (!header.meta.download) return mergeEntry(storage.store, ref, entry);
  const path = await fetchFile(bucket, storage, call, header);
  if (path === undefined) return false;
  const merging = (function* () {
    return yield* wait(mergeEntry(storage.store, ref, entry));
  })();
  // A download that a program was handed stays until `prune`.
  return runAsync(header.meta.outputs ? removingUnusedFiles(storage, call, merging, path) : merging);
}

/** Says whether the bucket lacked it. */
export function send(
  bucket: Bucket,
  storage: OpenStore,
  { name, key }: Ref,
  { header, body }: Entry,
  how?: Partial<Upload>,
): Promise<boolean> {
  const file = downloadPathOf(storage, { name, key }, header);
  // A small Buffer is a view of a large pool, all of which would be copied to the thread.
  const [head, own] = [new Uint8Array(header.bytes), body.length < 1 << 16 ? new Uint8Array(body) : body];
  return bucket.call('upload', { name, key, head, body: own, file, ...how }, header.size);
}

export async function fetchRecord(bucket: Bucket, name: string): Promise<string | undefined> {
  const found = await bucket.call('get', recordPath(name));
  return found && toBuffer(found.bytes).toString();
}

/**
 * Adds what a function's record says to the bucket's: what was kept, and which code is current. If two machines do that
 * at once, what one has lost is added at its next push.
 */
export async function sendRecord(bucket: Bucket, name: string, local: FunctionRecord): Promise<void> {
  if (local.versions.length === 0) return;
  const before = await fetchRecord(bucket, name);
  const record = parseRecord(before) ?? emptyRecord(false);
  addToRecord(record, local);
  const isNew = ({ hash }: { hash: string }): boolean => local.versions.every((own) => own.hash !== hash);
  // The marks are hashes of single fields, which serve only to explain a miss.
  const versions = local.versions.map((version) => ({ ...version, marks: undefined }));
  record.versions = [...versions, ...record.versions.filter(isNew)].slice(0, MOST_IDENTITIES);
  Object.assign(record.scripts, local.scripts);
  const text = JSON.stringify(record);
  if (text !== before) await bucket.call('put', recordPath(name), Buffer.from(text));
}
