import { constants, existsSync, mkdirSync, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { graceOf } from '../../call/lookup/expiry.js';
import { reportStoreFailure } from '../../call/report/report.js';
import { checkSize, enforceBounds } from '../../call/save/save.js';
import { isWithin } from '../../call/dependencies/tracked-paths.js';
import { sleep } from '../../call/run/wait.js';
import { PRIVATE_FILE, PRIVATE_FOLDER, renameWithRetries } from '../../disk/file-system.js';
import { attempt, codeOf, FetchkeepError, messageOf } from '../../errors/errors.js';
import { Semaphore } from '../../async/semaphore.js';
import { runAsync, type Steps, wait } from '../../async/steps.js';
import { mayBeGarbled } from '../../releases/index.js';
import type { EntryHeader, Meta } from '../../store/header.js';
import {
  type Manifest,
  manifestPathOf,
  readManifest,
  removeUnpacked,
  type UnpackedFile,
  unpackedFolderOf,
} from '../../store/unpacked.js';
import { describe, printable } from '../../text/text.js';
import { amend } from '../freshness/amend.js';
import type { HttpCall } from '../http-call.js';
import { shownUrl } from '../request/request.js';

// Unpacks a download once, for all callers and processes.

const LOCK_POLL_MS = 50;
/** An extraction holds two files open. */
const extractions = new Semaphore(4);

/** Whether unpacking it again would give the same names. */
function hasNamesFor(manifest: Manifest, charset: string | undefined): boolean {
  const { names } = manifest;
  return names ? names.charset === charset || !names.isGuessed : !mayBeGarbled(manifest, charset);
}

function intactManifest({ settings }: HttpCall<string>, archive: string): Manifest | undefined {
  const [manifest, folder] = [readManifest(archive), unpackedFolderOf(archive)];
  const isIntact = ([name, size, modifiedMs]: UnpackedFile): boolean => {
    const stats = attempt(() => statSync(join(folder, name)));
    return name.endsWith('/') ? stats !== undefined : stats?.size === size && stats.mtimeMs === modifiedMs;
  };
  return existsSync(folder) && manifest?.files.every(isIntact) && hasNamesFor(manifest, settings.charset)
    ? manifest
    : undefined;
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
  const [{ openArchive }, { Unpacking }] = await Promise.all([import('./formats.js'), import('./unpack.js')]);
  const url = shownUrl(call.request.url);
  try {
    const { charset } = call.settings;
    const opened = await openArchive(archive, charset);
    mkdirSync(temp, { recursive: true, mode: PRIVATE_FOLDER });
    const unpacking = new Unpacking(opened, statSync(archive).size, temp);
    const manifest = await unpacking.run();
    manifest.names!.charset = charset;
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
  const edit = ({ meta: { download } }: EntryHeader): Partial<Meta> | undefined =>
    download && download.unpacked !== unpacked ? { download: { ...download, unpacked } } : undefined;
  const header = yield* amend(storage.store, ref, edit, graceOf(call.settings));
  if (!header) return;
  if (checkSize(call, header)) {
    yield* wait(storage.store.remove(ref));
    return storage.downloads.release(storage.downloads.pathOf(key, header.meta.download!));
  }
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
        intactManifest(call, archive) ??
        (await extractions.run(() =>
          unpack(call, archive, folder.tempPath(attempt(() => downloads.makeWork()))),
        ))
      );
    } finally {
      unlock?.();
    }
  }
}

function warnOfNames(
  { cache, request }: HttpCall<string>,
  { misread, renamed }: Manifest['names'] & object,
): void {
  const [url, fix] = [shownUrl(request.url), "set `charset`, such as 'shift_jis', 'gbk', 'cp866' or 'cp437'"];
  if (misread)
    cache.warn(
      'UNKNOWN_CHARSET',
      `${url} does not say how its names are encoded. If ${describe(misread)} is wrong, ${fix}.`,
      url,
    );
  if (renamed)
    cache.warn(
      'NAME_TAKEN',
      `two names in ${url} lead to one path, so a file is called ${describe(renamed)}. If the names are garbled, ${fix}.`,
      url,
    );
}

/** Gives the folder with an archive's files, or the one file that was compressed. `key` is that of the archive's entry. */
export async function extract(call: HttpCall<string>, key: string, archive: string): Promise<string> {
  const { folder, isReadOnly } = call.cache.storage;
  const intact = intactManifest(call, archive);
  if (!intact && isReadOnly && isWithin(archive, folder.root)) {
    const copy = join(mkdtempSync(join(tmpdir(), 'fetchkeep-')), basename(archive));
    await copyFile(archive, copy, constants.COPYFILE_FICLONE);
    return extract(call, key, copy);
  }
  const { files, single = '', names } = intact ?? (await unpackOnce(call, archive));
  if (names) warnOfNames(call, names);
  const bytes = files.reduce((sum, [, size]) => sum + size, 0);
  if (call.mode !== 'off')
    await runAsync(recordUnpackedSize(call, key, bytes)).catch((error: unknown) =>
      reportStoreFailure(call, error),
    );
  return join(unpackedFolderOf(archive), single);
}
