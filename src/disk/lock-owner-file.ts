import { closeSync, linkSync, openSync, writeSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { attempt, codeOf } from '../errors/errors.js';
import { PRIVATE_FILE, removeAtExit, removeFile } from './file-system.js';
import { holdLease } from './lease.js';
import { ownerId } from './owner.js';

/**
 * A file that holds this thread's id. Each of the thread's locks is a hard link to it, so a lock appears with its
 * owner's id in one atomic step, and one lease covers them all. It is removed once no lock has needed it for a while.
 */
interface LockOwnerFile {
  path: string;
  links: number;
  idle: NodeJS.Timeout;
  remove(): void;
}

const IDLE_MS = 100;
const ownerFiles = new Map<string, LockOwnerFile>();
const foldersWithoutLinks = new Set<string>();
let nextOwnerFile = 0;

/** Creates a file that holds this thread's id, or fails with `EEXIST`. */
export function writeOwner(path: string): void {
  const fd = openSync(path, 'wx', PRIVATE_FILE);
  try {
    writeSync(fd, ownerId());
  } catch (error) {
    attempt(() => removeFile(path));
    throw error;
  } finally {
    closeSync(fd);
  }
}

function makeOwnerFile(folder: string): LockOwnerFile {
  const path = join(folder, `${ownerId()}.${nextOwnerFile++}.owner`);
  writeOwner(path);
  const endLease = holdLease({ file: path });
  const removeOnDisk = removeAtExit(path);
  const remove = (): void => {
    if (ownerFiles.get(folder) === ownerFile) ownerFiles.delete(folder);
    endLease();
    removeOnDisk();
  };
  const ownerFile: LockOwnerFile = {
    path,
    links: 0,
    remove,
    idle: setTimeout(() => ownerFile.links === 0 && remove(), IDLE_MS).unref(),
  };
  ownerFiles.set(folder, ownerFile);
  return ownerFile;
}

/** Takes a lock, or fails with `EEXIST`. Gives the function to call at its release, or nothing if links cannot be made. */
export function linkOwnerFile(lock: string): (() => void) | undefined {
  const folder = dirname(lock);
  if (foldersWithoutLinks.has(folder)) return undefined;
  const ownerFile = ownerFiles.get(folder) ?? makeOwnerFile(folder);
  try {
    linkSync(ownerFile.path, lock);
  } catch (error) {
    if (codeOf(error) === 'EEXIST') throw error;
    if (codeOf(error) === 'ENOENT') ownerFile.remove();
    else if (!/^(ENOSPC|EDQUOT|EMLINK)$/.test(codeOf(error) ?? '')) foldersWithoutLinks.add(folder);
    return undefined;
  }
  ownerFile.links++;
  return () => void (--ownerFile.links === 0 && ownerFile.idle.refresh());
}
