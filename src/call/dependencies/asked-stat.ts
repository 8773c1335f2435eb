import { linkStatOf, type Look, plainState, statOf } from '../../disk/file-state.js';
import { watchStats } from '../../disk/watch-stats.js';
import type { SeenFile } from './used-files.js';

/** One `stat` of a file by a run. Its callers share this object, and so do later runs that use its memo. */
export interface AskedStat {
  /** What of the answer has been read so far. Where that cannot be seen, the size and the time count. */
  use(): { look: Look; state: string };
}

/** Nothing for a folder or a missing file, of which only that counts anyway. */
export function askStat(given: string): SeenFile | undefined {
  const own = linkStatOf(given);
  const isLink = own?.isSymbolicLink();
  const stats = isLink ? statOf(given) : own;
  if (!own || !stats?.isFile()) return undefined;
  const reads = watchStats(stats, isLink ? own : undefined);
  // A link's own size is not its file's.
  const look = (): Look => (reads.unseen > 0 || (isLink && reads.look === 'bytes') ? 'size' : reads.look);
  const asked = { use: () => ({ look: look(), state: plainState(look(), stats, isLink) }) };
  return { given, look: 'type', state: plainState('type', stats, isLink), asked };
}
