import { closeSync, linkSync, openSync, writeSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { attempt, codeOf } from '../errors.js';
import { PRIVATE_FILE, removeAtExit, removeFile } from './file-system.js';
import { holdLease } from './lease.js';
import { ownerId } from './owner.js';

/** A file that names this thread. Its locks are hard links to it: one quick atomic step each, and one lease for all. */
interface Badge {
  path: string;
  links: number;
  idle: NodeJS.Timeout;
  retire(): void;
}

const IDLE_MS = 100;
const badges = new Map<string, Badge>();
const foldersWithoutLinks = new Set<string>();
let nextBadge = 0;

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

function makeBadge(folder: string): Badge {
  const path = join(folder, `${ownerId()}.${nextBadge++}.owner`);
  writeOwner(path);
  const endLease = holdLease({ file: path });
  const remove = removeAtExit(path);
  const retire = (): void => {
    if (badges.get(folder) === badge) badges.delete(folder);
    endLease();
    remove();
  };
  const badge: Badge = {
    path,
    links: 0,
    retire,
    idle: setTimeout(() => badge.links === 0 && retire(), IDLE_MS).unref(),
  };
  badges.set(folder, badge);
  return badge;
}

/** Gives what to call when the lock is given up, or nothing where no link can be made. Fails with `EEXIST`. */
export function linkBadge(lock: string): (() => void) | undefined {
  const folder = dirname(lock);
  if (foldersWithoutLinks.has(folder)) return undefined;
  const badge = badges.get(folder) ?? makeBadge(folder);
  try {
    linkSync(badge.path, lock);
  } catch (error) {
    if (codeOf(error) === 'EEXIST') throw error;
    if (codeOf(error) === 'ENOENT') badge.retire();
    else foldersWithoutLinks.add(folder);
    return undefined;
  }
  badge.links++;
  return () => void (--badge.links === 0 && badge.idle.refresh());
}
