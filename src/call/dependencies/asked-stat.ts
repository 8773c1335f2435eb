import { linkStatOf, type Look, plainState, statOf } from '../../disk/file-state.js';
import { watchStats } from '../../disk/watch-stats.js';

/** One `stat` of a file by a run. Its callers share this object, and so do later runs that use its memo. */
export interface AskedStat {
  path: string;
  /** The state of the least that a `stat` tells. */
  type: string;
  /** What of the answer has been read so far. Where that cannot be seen, the size and the time count. */
  use(): { look: Look; state: string };
}

/** Nothing for a folder or a missing file, of which only that counts anyway. */
export function askStat(path: string): AskedStat | undefined {
  const own = linkStatOf(path);
  const isLink = own?.isSymbolicLink();
  const stats = isLink ? statOf(path) : own;
  if (!own || !stats?.isFile()) return undefined;
  const reads = watchStats(stats, isLink ? own : undefined);
  // A link's own size is not its file's.
  const look = (): Look => (reads.unseen > 0 || (isLink && reads.look === 'bytes') ? 'size' : reads.look);
  return {
    path,
    type: plainState('type', stats, isLink),
    use: () => ({ look: look(), state: plainState(look(), stats, isLink) }),
  };
}
