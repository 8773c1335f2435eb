import { readFileSync } from 'node:fs';
import { attempt } from '../errors/errors.js';
import { Semaphore } from '../async/semaphore.js';
import { isBlocking, type Steps, wait } from '../async/steps.js';
import { unobserved } from './unobserved.js';

// How many files and sockets fetchkeep keeps open at once. Further work waits its turn.

/** Where the system does not say. Node raises its own limit, on macOS and Windows to more than this. */
const ASSUMED_LIMIT = 2048;
/** Files are read and written by a pool of four threads, so more at once would be no faster. */
export const openFiles = new Semaphore(8);

/** For steps that keep a file open while they wait. A synchronous call has one open at most, and needs no turn. */
export function* withOpenFile<T>(work: Steps<T>): Steps<T> {
  if (isBlocking()) return yield* work;
  yield* wait(openFiles.acquire());
  try {
    return yield* work;
  } finally {
    openFiles.release();
  }
}

let limit: number | undefined;

/** A transfer may hold a socket and a file, and leave an idle socket behind. The program needs some too. */
export function mostTransfers(): number {
  limit ??= Number(
    /^Max open files +(\d+)/m.exec(
      attempt(() => unobserved(() => readFileSync('/proc/self/limits', 'latin1'))) ?? '',
    )?.[1] ?? ASSUMED_LIMIT,
  );
  return Math.max(2, Math.min(1000, Math.floor((limit - 48) / 6)));
}
