import { chmodSync, existsSync, lstatSync, mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { openFiles } from '../../disk/descriptors.js';
import { digestPath } from '../../disk/digest.js';
import { Memo } from '../../disk/memo.js';
import { replaceFile } from '../../disk/replace-file.js';
import { attempt, FetchkeepError, messageOf } from '../../errors/errors.js';
import { runAsync } from '../../async/steps.js';
import { safeFileName } from '../../store/downloads.js';
import { sha256 } from '../../text/text.js';

/** The copy is the user's own file, so it gets the usual permissions rather than the cache's. */
async function copyAsNew(path: string, copy: string): Promise<void> {
  mkdirSync(dirname(copy), { recursive: true });
  writeFileSync(copy, '');
  const { mode } = statSync(copy);
  await openFiles.run(() => copyFile(path, copy));
  chmodSync(copy, mode);
}

const isFolder = (to: string): boolean =>
  /[\\/]$/.test(to) || attempt(() => statSync(to).isDirectory()) === true;

/** Where `to` puts a file of this name. */
export const targetOf = (to: string, name: string): string =>
  isFolder(to) ? resolve(to, safeFileName(name)) : resolve(to);

/** Copies a download, or what was unpacked from it, to the user's path or into their folder. */
export async function copyTo(cacheDir: string, path: string, to: string): Promise<string> {
  if (!attempt(() => statSync(path).isDirectory()))
    return copyOne(cacheDir, path, targetOf(to, basename(path)), !isFolder(to));
  for (const name of readdirSync(path, { recursive: true, encoding: 'utf8' }))
    if (lstatSync(join(path, name)).isFile())
      await copyOne(cacheDir, join(path, name), resolve(to, name), false);
    // Where a folder cannot be made, the copy of a file in it says so.
    else attempt(() => mkdirSync(resolve(to, name), { recursive: true }));
  return resolve(to);
}

/** A copy that is already there is left alone. `isNamed` is set if the user has chosen the file's name. */
async function copyOne(cacheDir: string, path: string, target: string, isNamed: boolean): Promise<string> {
  const copies = Memo.open<string>(cacheDir, 'copies-1', 20_000);
  const id = sha256(target).slice(0, 32);
  try {
    const digest = await runAsync(digestPath(cacheDir, path));
    const present = existsSync(target) ? await runAsync(digestPath(cacheDir, target)) : undefined;
    // Under a name that the server chose, nothing is replaced but an earlier, unedited copy.
    if (!isNamed && ![undefined, digest, copies.get(id)].includes(present))
      throw new Error('another file is there; move it away, or name it in `to` to replace it');
    if (present !== digest) await replaceFile(target, (temp) => copyAsNew(path, temp));
    if (copies.get(id) !== digest) copies.set(id, digest);
    return target;
  } catch (cause) {
    throw new FetchkeepError(
      'WRITE_FAILED',
      `The download cannot be copied to ${target}: ${messageOf(cause)}. It is at ${path}.`,
      { path: target, cause },
    );
  }
}
