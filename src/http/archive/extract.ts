import { constants, existsSync, mkdirSync, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { graceOf, keepingTime } from '../../call/lookup/expiry.js';
import { reportStoreFailure } from '../../call/report/report.js';
import { checkSize, enforceBounds } from '../../call/save/save.js';
import { isWithin } from '../../call/dependencies/tracked-paths.js';
import { sleep } from '../../call/run/wait.js';
import { PRIVATE_FILE, PRIVATE_FOLDER, renameWithRetries } from '../../disk/file-system.js';
import { attempt, codeOf, FetchkeepError, messageOf } from '../../errors/errors.js';
import { Semaphore } from '../../async/semaphore.js';
import { runAsync, type Steps, wait } from '../../async/steps.js';
import { EntryHeader } from '../../store/header.js';
import {
  type Manifest,
  manifestPathOf,
  readManifest,
  removeUnpacked,
  type UnpackedFile,
  unpackedFolderOf,
} from '../../store/unpacked.js';
import { describe, printable } from '../../text/text.js';
import type { HttpCall } from '../http-call.js';
import { shownUrl } from '../request/request.js';

// Unpacks a download once, for all callers and processes.

const LOCK_POLL_MS = 50;
/** An extraction holds two files open. */
const extractions = new Semaphore(4);

function intactManifest(archive: string): Manifest | undefined {
  const [manifest, folder] = [readManifest(archive), unpackedFolderOf(archive)];
  const isIntact = ([name, size, modifiedMs]: UnpackedFile): boolean => {
    const stats = attempt(() => statSync(join(folder, name)));
    return name.endsWith('/') ? stats !== undefined : stats?.size === size && stats.mtimeMs === modifiedMs;
  };
  return existsSync(folder) && manifest?.files.every(isIntact) ? manifest : undefined;
}

/** One rename, unless the user has put files of their own into the folder. */
async function publish(temp: string, archive: string, manifest: Manifest): Promise<void> {
  const folder = unpackedFolderOf(archive);
  removeUnpacked(archive);
  // The manifest is written first, so that the files can be removed even if the process is killed midway.
  writeFileSync(manifestPathOf(archive), JSON.stringify(manifest), { mode: PRIVATE_FILE });
  if (!existsSync(folder)) return renameWithRetries(temp, folder);
  for (const [name] of manifest.files)
    if (name.endsWith('/')) mkdirSync(join(folder, name), { recursive: true });
    else await renameWithRetries(join(temp, name), join(folder, name));
}

async function unpack(call: HttpCall<string>, archive: string, temp: string): Promise<Manifest> {
  const [{ formatOf }, { Unpacking }] = await Promise.all([
    import('./archive-readers.js'),
    import('./unpack.js'),
  ]);
  const url = shownUrl(call.request.url);
  try {
    const format = await formatOf(archive);
    if (!format) throw new Error('it is not a zip, tar, tar.gz or gz file');
    mkdirSync(temp, { recursive: true, mode: PRIVATE_FOLDER });
    const unpacking = new Unpacking(archive, format, temp);
    const manifest = await unpacking.run();
    if (unpacking.skipped.length > 0)
      call.cache.warn(
        'SKIPPED_LINK',
        `links in ${url} that lead to no file were left out, such as ${describe(unpacking.skipped[0])}.`,
      );
    await publish(temp, archive, manifest);
    return manifest;
  } catch (cause) {
    const code = /^(ENOSPC|EDQUOT|EROFS|EACCES|EMFILE|ENFILE)$/.test(codeOf(cause) ?? '')
      ? 'WRITE_FAILED'
      : 'BAD_ARCHIVE';
    const message = `${url} cannot be unpacked: ${messageOf(cause)}. Without \`extract\` you get the file itself, which is at ${archive}.`;
    throw new FetchkeepError(code, printable(message), { url, path: archive, cause });
  } finally {
    attempt(() => rmSync(temp, { recursive: true, force: true }));
  }
}

/** Adds the unpacked files to the size of their entry, and applies the bounds again. */
function* recordUnpackedSize(call: HttpCall<string>, key: string, unpacked: number): Steps<void> {
  const { storage } = call.cache;
  const ref = { name: call.name, key };
  const entry = yield* wait(storage.store.read(ref));
  const download = entry?.header.meta.download;
  if (!download || download.unpacked === unpacked) return;
  const { header: before, body } = entry;
  const header = EntryHeader.create(
    key,
    { ...before.meta, download: { ...download, unpacked } },
    before,
    before.computeMs,
    before.codec,
    [body],
  );
  if (checkSize(call, header)) {
    yield* wait(storage.store.remove(ref));
    return storage.downloads.release(storage.downloads.pathOf(key, download));
  }
  yield* wait(
    storage.store.write(
      ref,
      header,
      [body],
      keepingTime({ expiresAt: header.expiresAt, grace: graceOf(call.settings) }),
    ),
  );
  yield* enforceBounds(call);
}

async function unpackOnce(call: HttpCall<string>, archive: string): Promise<Manifest> {
  const { folder, downloads } = call.cache.storage;
  // The download lies in a temp folder of this process.
  if (!isWithin(archive, folder.root))
    return unpack(call, archive, `${archive}.${basename(folder.tempPath())}`);
  for (;;) {
    const unlock = attempt(() => folder.tryLock(`${basename(dirname(archive))}.unpack`) ?? false);
    if (unlock === false) {
      await sleep(LOCK_POLL_MS, call.signal);
      continue;
    }
    try {
      return (
        intactManifest(archive) ??
        (await extractions.run(() =>
          unpack(call, archive, folder.tempPath(attempt(() => downloads.makeWork()))),
        ))
      );
    } finally {
      unlock?.();
    }
  }
}

/** Gives the folder with an archive's files, or for gz the one file. `key` is that of the archive's entry. */
export async function extract(call: HttpCall<string>, key: string, archive: string): Promise<string> {
  const { folder, isReadOnly } = call.cache.storage;
  const intact = intactManifest(archive);
  if (!intact && isReadOnly && isWithin(archive, folder.root)) {
    const copy = join(mkdtempSync(join(tmpdir(), 'fetchkeep-')), basename(archive));
    await copyFile(archive, copy, constants.COPYFILE_FICLONE);
    return extract(call, key, copy);
  }
  const { files, single = '' } = intact ?? (await unpackOnce(call, archive));
  const bytes = files.reduce((sum, [, size]) => sum + size, 0);
  if (call.mode !== 'off')
    await runAsync(recordUnpackedSize(call, key, bytes)).catch((error: unknown) =>
      reportStoreFailure(call, error),
    );
  return join(unpackedFolderOf(archive), single);
}
