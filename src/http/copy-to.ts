import { chmodSync, existsSync, mkdirSync, statSync, writeFileSync } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { basename, dirname, resolve } from 'node:path';
import { digestPath } from '../disk/digest.js';
import { replaceFile } from '../disk/file-system.js';
import { Memo } from '../disk/memo.js';
import { attempt, FetchkeepError, messageOf } from '../errors.js';
import { runAsync } from '../steps.js';
import { sha256 } from '../text.js';

/** The copy is the user's own file, so it gets the usual permissions rather than the cache's. */
async function copyAsNew(path: string, copy: string): Promise<void> {
  mkdirSync(dirname(copy), { recursive: true });
  writeFileSync(copy, '');
  const { mode } = statSync(copy);
  await copyFile(path, copy);
  chmodSync(copy, mode);
}

/** Copies a download to the user's path or into their folder. A copy that is already there is left alone. */
export async function copyTo(cacheDir: string, path: string, to: string): Promise<string> {
  const isFolder = /[\\/]$/.test(to) || attempt(() => statSync(to).isDirectory());
  const target = isFolder ? resolve(to, basename(path)) : resolve(to);
  const copies = Memo.open<string>(cacheDir, 'copies-1', 20_000);
  const id = sha256(target).slice(0, 32);
  try {
    const digest = await runAsync(digestPath(cacheDir, path));
    const present = existsSync(target) ? await runAsync(digestPath(cacheDir, target)) : undefined;
    // When `to` is a folder, the server chooses the file's name. So nothing is replaced but an earlier, unedited copy.
    if (isFolder && ![undefined, digest, copies.get(id)].includes(present))
      throw new Error('another file is there; name it in `to` to replace it');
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
