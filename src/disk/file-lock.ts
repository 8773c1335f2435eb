import { statSync } from 'node:fs';
import { BoundedMap } from '../objects/bounded-map.js';
import { attempt, codeOf } from '../errors/errors.js';
import { readText, removeFile } from './file-system.js';
import { holdLease, LEASE_MS, RENEW_MS } from './lease.js';
import { linkOwnerFile, writeOwner } from './lock-owner-file.js';
import { ownerId, ownerState } from './owner.js';

/** Without hard links, a lock is empty between its creation and the write of its owner. */
const EMPTY_LOCK_MS = 700;
/** A lease this old has ended, however far two machines' clocks may differ. */
const LONG_DEAD_MS = 15 * 60_000;

const RELEASE_RETRY_MS = 50;

const sightings = new BoundedMap<string, { state: string; since: number }>(10_000);
/** This thread's locks whose release has failed, as for lack of a descriptor. Others see a live owner, and wait. */
const unreleased = new Set<string>();

/** Whether the file at `path`, which `owner` keeps fresh while it lives, was left behind. */
export function isAbandoned(path: string, owner: string): boolean {
  const verdict = ownerState(owner);
  if (verdict !== 'unknown') return verdict === 'dead';
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) return false;
  if (Date.now() - stats.mtimeMs > LONG_DEAD_MS) return true;
  // Clocks differ between machines, so a lease ends when it was seen unchanged for its length, by our own clock.
  const state = `${owner} ${stats.ino} ${stats.mtimeMs}`;
  let sighting = sightings.get(path);
  if (sighting?.state !== state) {
    sightings.set(path, (sighting = { state, since: performance.now() }));
  }
  return performance.now() - sighting.since > (owner === '' ? EMPTY_LOCK_MS : LEASE_MS);
}

/** For file systems without hard links. */
function writeLock(path: string): () => void {
  writeOwner(path);
  return holdLease({ file: path });
}

function releaseIfOwn(path: string): void {
  if (readText(path) === ownerId()) removeFile(path);
  unreleased.delete(path);
}

function releaseLater(path: string): void {
  unreleased.add(path);
  const timer = setInterval(() => {
    if (unreleased.has(path)) attempt(() => releaseIfOwn(path));
    if (!unreleased.has(path)) clearInterval(timer);
  }, RELEASE_RETRY_MS).unref();
}

function create(path: string): (() => void) | undefined {
  let endLease: () => void;
  try {
    endLease = linkOwnerFile(path) ?? writeLock(path);
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return undefined;
    throw error;
  }
  const since = performance.now();
  return () => {
    endLease();
    try {
      // A lock held for long may have lapsed and gone to someone else.
      if (performance.now() - since < RENEW_MS) removeFile(path);
      else releaseIfOwn(path);
    } catch {
      releaseLater(path);
    }
  };
}

/** Removes the lock if its owner is gone, and says whether the way is now free. */
export function breakIfAbandoned(path: string): boolean {
  const token = readText(path);
  if (token === undefined) return true;
  if (!isAbandoned(path, token)) return false;
  // Two waiters may both find it abandoned. Without this second lock, the slower one would remove the lock that the
  // faster one has just taken.
  const unlock = tryFileLock(`${path}.break`);
  if (!unlock) return false;
  try {
    if (readText(path) === token && isAbandoned(path, token)) removeFile(path);
  } finally {
    unlock();
  }
  return true;
}

/** Gives the function that releases it, which never fails. */
export function tryFileLock(path: string): (() => void) | undefined {
  if (unreleased.has(path)) releaseIfOwn(path);
  return create(path) ?? (breakIfAbandoned(path) ? create(path) : undefined);
}
