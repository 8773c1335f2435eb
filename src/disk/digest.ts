import { createHash, type Hash } from 'node:crypto';
import {
  type BigIntStats,
  createReadStream,
  readdirSync,
  readFileSync,
  realpathSync,
  statSync,
} from 'node:fs';
import { join } from 'node:path';
import { attempt, codeOf, FetchkeepError, messageOf } from '../errors.js';
import { load } from '../load.js';
import { sha256 } from '../text.js';
import { Memo } from './memo.js';

/** A file up to this size is hashed at each call, which is as quick as looking up its remembered digest. */
const SMALL_BYTES = 64 << 10;

const digestsOf = (dir: string): Memo<[stamp: string, digest: string]> => Memo.open(dir, 'files-1', 20_000);
const stampOf = (stats: BigIntStats): string => [stats.ino, stats.size, stats.mtimeNs, stats.ctimeNs].join();

let boot: string | undefined;

/** Changes when the machine restarts. What was written before may have been lost in a power cut. */
export function bootId(): string {
  const { uptime } = load('node:os') as typeof import('node:os');
  return (boot ??=
    attempt(() => readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim()) ??
    String(Math.round((Date.now() / 1000 - uptime()) / 120)));
}

export async function hashFile(path: string, hash = createHash('sha256')): Promise<Hash> {
  for await (const chunk of createReadStream(path, { highWaterMark: 1 << 20 })) hash.update(chunk as Buffer);
  return hash;
}

/** For a file that was hashed while it was written. */
export function rememberDigest(dir: string, path: string, digest: string): void {
  digestsOf(dir).set(sha256(path).slice(0, 32), [
    stampOf(statSync(path, { bigint: true })) + bootId(),
    digest,
  ]);
}

async function digestFile(dir: string, path: string, stats: BigIntStats): Promise<string> {
  if (stats.size <= SMALL_BYTES) return sha256(readFileSync(path));
  const id = sha256(path).slice(0, 32);
  const stamp = stampOf(stats);
  const known = digestsOf(dir).get(id);
  if (known && (known[0] === stamp || known[0] === stamp + bootId())) return known[1];

  // A second write within one tick of the file system's clock would leave the times as they are. So a digest is
  // remembered only if it was taken after that tick. A short tick is waited for.
  const tick = stats.ctimeNs % 1_000_000_000n === 0n ? 2100 : 25;
  const unsettled = Number(stats.ctimeMs) + tick - Date.now();
  if (unsettled > 0 && unsettled <= 25) await new Promise((resolve) => setTimeout(resolve, unsettled));
  const digest = (await hashFile(path)).digest('hex');
  if (unsettled <= 25) digestsOf(dir).set(id, [stamp, digest]);
  return digest;
}

async function digestAny(dir: string, path: string, ancestors: string[]): Promise<string> {
  const stats = statSync(path, { bigint: true, throwIfNoEntry: ancestors.length === 0 });
  if (stats?.isFile()) return digestFile(dir, path, stats);
  if (!stats?.isDirectory()) {
    if (ancestors.length === 0) throw new Error('it is neither a file nor a folder');
    return 'special';
  }
  const real = realpathSync(path);
  if (ancestors.includes(real)) return 'loop';
  const children: string[][] = [];
  for (const name of readdirSync(path).sort()) {
    // The cache may lie inside the folder, and changes with every miss.
    if (join(path, name) !== dir)
      children.push([name, await digestAny(dir, join(path, name), [...ancestors, real])]);
  }
  return `folder ${sha256(JSON.stringify(children))}`;
}

/** The SHA-256 of a file's content, or a hash over a folder's names and contents. `dir` is the cache folder. */
export async function digestPath(dir: string, path: string): Promise<string> {
  try {
    return await digestAny(dir, path, []);
  } catch (cause) {
    const problem =
      codeOf(cause) === 'ENOENT'
        ? 'does not exist. A relative path starts at the working folder'
        : `cannot be read: ${messageOf(cause)}`;
    throw new FetchkeepError('FILE_UNREADABLE', `file(): ${path} ${problem}.`, { path, cause });
  }
}
