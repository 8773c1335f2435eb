// Moves one entry between a local store and a bucket, for a call or for the command line.
import { utimesSync } from 'node:fs';
import { runAsync, type Steps, wait } from '../../async/steps.js';
import { rememberDigest } from '../../disk/digest.js';
import { removeFile } from '../../disk/file-system.js';
import { unobserved } from '../../disk/unobserved.js';
import { BoundedMap } from '../../objects/bounded-map.js';
import { bytesOf } from '../../objects/shapes.js';
import { uptimeMs } from '../../platform/uptime.js';
import { damaged, EntryHeader } from '../../store/header.js';
import { mergeEntry } from '../../store/merge-entry.js';
import type { OpenStore } from '../../store/open.js';
import { downloadPathOf, removingUnusedFiles } from '../../store/remove.js';
import type { Bucket } from '../../store/s3/bucket.js';
import { filePath, recordPath, replacedPath } from '../../store/s3/layout.js';
import { parseReplaced, type Replaced } from '../../store/s3/replaced.js';
import type { Upload } from '../../store/s3/upload.js';
import { callKeyOf, earlierStates, stateIn } from '../../store/states.js';
import { type Entry, MOST_NAMES, type Ref } from '../../store/types.js';
import { sha256 } from '../../text/text.js';
import { type Invalidations, invalidatedAt, shortKey } from '../notes/invalidations.js';
import {
  addToRecord,
  emptyRecord,
  type FunctionRecord,
  mergeRecord,
  MOST_IDENTITIES,
  parseRecord,
} from '../notes/record.js';

const callOf = ({ name, key }: Ref, header: EntryHeader): Ref => ({ name, key: callKeyOf({ key, header }) });

/** Whether this machine has ever refreshed, deleted or cleared an entry with this key. */
export const isMarked = (marks: Invalidations, key: string): boolean =>
  invalidatedAt(marks, 0, [shortKey(key)]) !== undefined;

/** Whether this machine has refreshed, deleted or cleared an entry since it was made. Its maker's clock may be ahead. */
export function isUnwanted(marks: Invalidations, ref: Ref, header: EntryHeader, modifiedAt: number): boolean {
  const { url, path, above = [] } = header.meta;
  const keys = [callOf(ref, header).key, url ?? [], path ?? [], above].flat().map(shortKey);
  // A server gives its time in whole seconds.
  return invalidatedAt(marks, Math.min(header.createdAt, modifiedAt + 1000) - 1, keys) !== undefined;
}

/**
 * An entry says which marks it has seen, but those were another machine's. Here it has seen those that are older than
 * the inner results that it used.
 */
export function withOwnMarks(key: string, { header, body }: Entry): Entry {
  const inner = header.dependencies?.inner?.map((call) => ({ ...call, seen: call.since }));
  if (!inner) return { header, body };
  return {
    body,
    header: EntryHeader.create(key, { ...header.meta, inner }, header, header.computeMs, header.codec, [
      body,
    ]),
  };
}

const REPLACED_LIFE_MS = 60_000;
const replacements = new BoundedMap<string, { until: number; read: Promise<Replaced> }>(MOST_NAMES);

/** Whether the bucket has a refreshed result of an inner call that is newer than the entry. */
export async function isBuiltOnReplaced(
  bucket: Bucket,
  { dependencies, createdAt }: EntryHeader,
): Promise<boolean> {
  const checks = (dependencies?.inner ?? []).map(async ({ name, keys }) => {
    const id = `${bucket.url} ${name}`;
    if ((replacements.get(id)?.until ?? 0) < uptimeMs()) {
      const read = bucket.call('get', replacedPath(name)).then((found) => parseReplaced(found?.bytes));
      replacements.set(id, { until: uptimeMs() + REPLACED_LIFE_MS, read });
    }
    const replaced = await replacements.get(id)!.read;
    const times = keys?.map((key) => replaced.keys[key] ?? 0) ?? Object.values(replaced.keys);
    return Math.max(replaced.all, ...times) > createdAt;
  });
  return (await Promise.all(checks)).includes(true);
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

/** Adds the bucket's record of a function to the local one. */
export async function takeRecord(
  bucket: Bucket,
  { store }: OpenStore,
  name: string,
): Promise<FunctionRecord | undefined> {
  const text = await fetchRecord(bucket, name);
  const record = parseRecord(text);
  if (record && (await store.readNote(name, 'record')) === undefined)
    await store.writeNote(name, 'record', text);
  else if (record) await mergeRecord(store, name, text!);
  return record;
}

async function fetchRecord(bucket: Bucket, name: string): Promise<string | undefined> {
  const found = await bucket.call('get', recordPath(name));
  return found && bytesOf(found.bytes).toString();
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
