import { createHash, type Hash } from 'node:crypto';
import {
  type BigIntStats,
  closeSync,
  createReadStream,
  openSync,
  readdirSync,
  readFileSync,
  readSync,
  realpathSync,
  statSync,
} from 'node:fs';
import { join } from 'node:path';
import { attempt, codeOf, FetchkeepError, messageOf } from '../errors/errors.js';
import { load } from '../platform/load.js';
import { Pause, type Steps } from '../async/steps.js';
import { sha256 } from '../text/text.js';
import { openFiles, withOpenFile } from './descriptors.js';
import { Memo } from './memo.js';
import { unobserved } from './unobserved.js';

/** A file up to this size is read in one go. */
export const SMALL_BYTES = 64 << 10;
/** Hashing a large file lets other work run after this many bytes. */
const BYTES_PER_TURN = 16 << 20;
const SHORT_TICK_MS = 25;

const digestsOf = (dir: string): Memo<[stamp: string, digest: string]> => Memo.open(dir, 'files-1', 20_000);
const idOf = (path: string): string => sha256(path).slice(0, 32);

/** Changes whenever the file does, once `unsettledMs` has passed. */
export const stampOf = (stats: BigIntStats): string =>
  `${stats.ino},${stats.size},${stats.mtimeNs},${stats.ctimeNs}`;

/** A second write within one tick of the file system's clock would leave a file's times as they are. */
export function unsettledMs(stats: BigIntStats): number {
  const tick = stats.ctimeNs % 1_000_000_000n === 0n ? 2100 : SHORT_TICK_MS;
  return Number(stats.ctimeMs) + tick - Date.now();
}

let boot: string | undefined;

/** Changes when the machine restarts. What was written before may have been lost in a power cut. */
export function bootId(): string {
  const { uptime } = load('node:os') as typeof import('node:os');
  return (boot ??=
    attempt(() => readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim()) ??
    String(Math.round((Date.now() / 1000 - uptime()) / 120)));
}

export function hashFile(path: string, hash = createHash('sha256')): Promise<Hash> {
  return openFiles.run(async () => {
    for await (const chunk of createReadStream(path, { highWaterMark: 1 << 20 }))
      hash.update(chunk as Buffer);
    return hash;
  });
}

/** A file's digest by any algorithm, which is remembered for as long as its stamp stays. */
export async function digestWith(dir: string, path: string, algorithm: string): Promise<string> {
  const stats = statSync(path, { bigint: true });
  const [id, stamp, isSettled] = [idOf(`${algorithm} ${path}`), stampOf(stats), unsettledMs(stats) <= 0];
  const known = digestsOf(dir).get(id);
  if (known?.[0] === stamp) return known[1];
  const digest = (await hashFile(path, createHash(algorithm))).digest('hex');
  if (isSettled) digestsOf(dir).set(id, [stamp, digest]);
  return digest;
}

/** For a file that was hashed while it was written. */
export function rememberDigest(dir: string, path: string, digest: string): void {
  digestsOf(dir).set(idOf(path), [stampOf(statSync(path, { bigint: true })) + bootId(), digest]);
}

function* hashLarge(path: string): Steps<string> {
  const [hash, chunk] = [createHash('sha256'), Buffer.allocUnsafeSlow(1 << 20)];
  const fd = unobserved(() => openSync(path, 'r'));
  try {
    for (let count, sinceTurn = 0; (count = unobserved(() => readSync(fd, chunk))) > 0;) {
      hash.update(chunk.subarray(0, count));
      if ((sinceTurn += count) < BYTES_PER_TURN) continue;
      sinceTurn = 0;
      yield new Pause(0);
    }
    return hash.digest('hex');
  } finally {
    closeSync(fd);
  }
}

/** The SHA-256 of a file's content, which is remembered for as long as its stamp stays. `dir` is the cache folder. */
function* digestFile(dir: string, path: string, stats: BigIntStats): Steps<string> {
  const [id, stamp] = [idOf(path), stampOf(stats)];
  const known = unobserved(() => digestsOf(dir).get(id));
  if (known && (known[0] === stamp || known[0] === stamp + unobserved(bootId))) return known[1];

  const isSmall = stats.size <= SMALL_BYTES;
  let unsettled = unsettledMs(stats);
  if (!isSmall && unsettled > 0 && unsettled <= SHORT_TICK_MS) {
    yield new Pause(unsettled);
    unsettled = 0;
  }
  const digest = isSmall
    ? sha256(unobserved(() => readFileSync(path)))
    : yield* stats.size < BYTES_PER_TURN ? hashLarge(path) : withOpenFile(hashLarge(path));
  if (unsettled <= 0) digestsOf(dir).set(id, [stamp, digest]);
  return digest;
}

function* digestAny(dir: string, path: string, ancestors: string[]): Steps<string> {
  const stats = unobserved(() => statSync(path, { bigint: true, throwIfNoEntry: ancestors.length === 0 }));
  if (stats?.isFile()) return yield* digestFile(dir, path, stats);
  if (!stats?.isDirectory()) {
    if (ancestors.length === 0) throw new Error('it is neither a file nor a folder');
    return 'special';
  }
  const real = unobserved(() => realpathSync(path));
  if (ancestors.includes(real)) return 'loop';
  const children: string[][] = [];
  for (const name of unobserved(() => readdirSync(path)).sort()) {
    // The cache may lie inside the folder, and changes with every miss.
    if (join(path, name) !== dir)
      children.push([name, yield* digestAny(dir, join(path, name), [...ancestors, real])]);
  }
  return `folder ${sha256(JSON.stringify(children))}`;
}

/** The SHA-256 of a file's content, or a hash over a folder's names and contents. `dir` is the cache folder. */
export function* digestPath(dir: string, path: string, stats?: BigIntStats): Steps<string> {
  try {
    return yield* stats?.isFile() ? digestFile(dir, path, stats) : digestAny(dir, path, []);
  } catch (cause) {
    const problem =
      codeOf(cause) === 'ENOENT'
        ? 'does not exist. A relative path starts at the working folder'
        : `cannot be read: ${messageOf(cause)}`;
    throw new FetchkeepError('FILE_UNREADABLE', `file(): ${path} ${problem}.`, { path, cause });
  }
}

/** The write-ahead log beside a database of SQLite or DuckDB, if it holds anything. A database consists of whole pages. */
export function logOf(path: string, stats: BigIntStats | undefined): string | undefined {
  if (!stats?.isFile() || stats.size % 512n !== 0n) return undefined;
  // SQLite keeps it beside the file that a link leads to.
  const real = attempt(() => unobserved(() => realpathSync.native(path))) ?? path;
  return [`${real}-wal`, `${real}.wal`].find((log) =>
    attempt(() => unobserved(() => statSync(log, { throwIfNoEntry: false })?.size)),
  );
}

/** As `digestPath`, for a path that a function reads. A database's digest also covers its write-ahead log. */
export function* digestInput(dir: string, path: string): Steps<string> {
  const stats = attempt(() => unobserved(() => statSync(path, { bigint: true })));
  const log = logOf(path, stats);
  if (!log) return yield* digestPath(dir, path, stats);
  // The log goes when the last connection is closed.
  const logged = yield* digestAny(dir, log, [path]);
  return sha256((yield* digestPath(dir, path)) + logged);
}
