// A package can have thousands of files. `statSync` spends most of its time on the object that it returns, so this
// takes the numbers from Node's binding where there is one.
import { statSync } from 'node:fs';
import { attempt } from '../errors/errors.js';
import { bindingOf } from '../platform/binding.js';
import { IS_BUN, IS_DENO } from '../platform/runtime.js';

export const STAMP_LENGTH = 4;

type RawStat = (
  path: string,
  isBigInt: false,
  request: undefined,
  throwsIfMissing: false,
) => Float64Array | undefined;
type Reader = (path: string) => [inode: number, size: number, mtimeMs: number, ctimeMs: number] | undefined;

const readPublic: Reader = (path) => {
  const stats = statSync(path, { throwIfNoEntry: false });
  return stats && [stats.ino, stats.size, stats.mtimeMs, stats.ctimeMs];
};

/** The binding is no public API, so it must agree with `statSync` on a first path. Yarn PnP keeps packages in archives. */
function chooseReader(path: string): Reader {
  const stat =
    IS_BUN || IS_DENO || process.versions.pnp ? undefined : (bindingOf('fs')?.stat as RawStat | undefined);
  const readRaw: Reader = (each) => {
    const raw = stat!(each, false, undefined, false);
    return raw && [raw[7]!, raw[8]!, raw[12]! * 1e3 + raw[13]! / 1e6, raw[14]! * 1e3 + raw[15]! / 1e6];
  };
  return attempt(() => readRaw(path)!.join() === readPublic(path)!.join()) ? readRaw : readPublic;
}

let read: Reader | undefined;

/** Writes numbers that change whenever the path does, and gives the time of that change. A missing path writes none. */
export function writeStamp(path: string, into: Float64Array, at: number): number {
  const stamp = attempt(() => (read ??= chooseReader(path))(path));
  if (stamp) into.set(stamp, at);
  return stamp?.[3] ?? 0;
}
