import { stampOf } from '../../disk/digest.js';
import { linkStatOf, type Look, plainState, statOf } from '../../disk/file-state.js';
import { type StatReads, watchStats } from '../../disk/watch-stats.js';
import { IS_BUN, IS_DENO } from '../../platform/runtime.js';

/** One `stat` of a file by a run. Its callers share this object, and so do later runs that use its memo. */
export interface AskedStat {
  /** What of the answer has been read so far. `isRead` says that the file's content counts anyway. */
  use(isRead: boolean): { look: Look; state: string };
}

/** So that a file which is asked about in a loop is recorded once. */
const latest = new WeakMap<StatReads, { stamp: string; asked: AskedStat }>();

/**
 * Gives nothing for a missing file, since only its absence counts. With `isByDescriptor`, an answer that never reaches
 * the program does not count: Node makes such a `stat` for each descriptor that it reads.
 */
export function askStat(path: string, isByDescriptor = false): AskedStat | undefined {
  const own = linkStatOf(path);
  const isLink = own?.isSymbolicLink();
  const stats = isLink ? statOf(path) : own;
  if (!own || !(stats?.isFile() || stats?.isDirectory())) return undefined;
  const reads = watchStats(stats, isLink ? own : undefined, !isByDescriptor);
  const stamp = stampOf(own) + stampOf(stats);
  function use(isRead: boolean): { look: Look; state: string } {
    // An answer that was not seen went to Node itself, as to `cp`, or else this runtime shows none.
    const isHidden = reads.unseen > 0 && stats!.isFile() && (!isRead || IS_BUN || IS_DENO);
    // A link's own size is not its file's.
    const look = isHidden || (isLink && reads.look === 'bytes') ? 'size' : reads.look;
    return { look, state: plainState(look, stats, isLink) };
  }
  if (latest.get(reads)?.stamp !== stamp) latest.set(reads, { stamp, asked: { use } });
  return latest.get(reads)!.asked;
}
