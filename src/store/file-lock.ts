import { closeSync, openSync, statSync, writeSync } from 'node:fs';
import { attempt, codeOf } from '../errors.js';
import { PRIVATE_FILE, readText, removeFile } from './disk.js';
import { holdLease, LEASE_MS, RENEW_MS } from './lease.js';
import { ownerId, ownerState } from './owner.js';

/** A lock is empty only between its creation and the write of its owner. */
const EMPTY_LOCK_MS = 700;
/** Beyond any plausible difference between two machines' clocks. */
const LONG_DEAD_MS = 15 * 60_000;

const sightings = new Map<string, { state: string; since: number }>();
let nextToken = 0;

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
    if (sightings.size > 10_000) sightings.clear();
    sightings.set(path, (sighting = { state, since: performance.now() }));
  }
  return performance.now() - sighting.since > (owner === '' ? EMPTY_LOCK_MS : LEASE_MS);
}

function create(path: string): (() => void) | undefined {
  const token = `${ownerId()}-${nextToken++}`;
  let fd: number;
  try {
    fd = openSync(path, 'wx', PRIVATE_FILE);
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return undefined;
    throw error;
  }
  try {
    writeSync(fd, token);
  } catch (error) {
    attempt(() => removeFile(path));
    throw error;
  } finally {
    closeSync(fd);
  }
  const since = performance.now();
  const endLease = holdLease({ file: path });
  return () => {
    endLease();
    // A lock held for long may have lapsed and gone to someone else.
    if (performance.now() - since < RENEW_MS || readText(path) === token) removeFile(path);
  };
}

/** Removes the lock if its owner is gone, and says whether the way is now free. */
export function breakIfAbandoned(path: string): boolean {
  const token = readText(path);
  if (token === undefined) return true;
  if (!isAbandoned(path, token)) return false;
  // Two waiters may judge alike. Without a lock of its own, the slower would remove the faster one's new lock.
  const unlock = tryFileLock(`${path}.break`);
  if (!unlock) return false;
  try {
    if (readText(path) === token && isAbandoned(path, token)) removeFile(path);
  } finally {
    unlock();
  }
  return true;
}

export function tryFileLock(path: string): (() => void) | undefined {
  return create(path) ?? (breakIfAbandoned(path) ? create(path) : undefined);
}
