// Takes down how a path stands at the moment when a run uses it.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { runEagerly } from '../../async/steps.js';
import { logOf, SMALL_BYTES, stampOf, unsettledMs } from '../../disk/digest.js';
import {
  isPlain,
  linkState,
  listNames,
  type Look,
  MISSING,
  plainState,
  stateOf,
  statOf,
} from '../../disk/file-state.js';
import { unobserved } from '../../disk/unobserved.js';
import { attempt } from '../../errors/errors.js';
import { sha256 } from '../../text/text.js';
import type { AskedStat } from './asked-stat.js';

/** What native code or a child has done with the files that a run names. */
export interface NativeFiles {
  used: SeenFile[];
  /** Others go on changing a database or a log. `stamp` is from before the run. */
  written: { given: string; kind: 'file' | 'log' | 'database'; stamp?: string }[];
}

/** A path as a run found it. All that can be known at once is taken before the run reads it. */
export interface SeenFile {
  /** As the program gave it. */
  given: string;
  look: Look;
  /** Unset until the content of a large file has been hashed. */
  state?: string | Promise<string>;
  stamp?: string;
  /** Whether the stamp is old enough to change with the file. */
  isSettled?: boolean;
  /** For a `stat`. What the run reads of the answer is known only at its end, and then takes the place of `look`. */
  asked?: AskedStat;
  /** For a file that was read through a descriptor which the run has not opened: its device and inode. It has no path. */
  descriptor?: string;
  /** Stands for all the files that a run names, which are known only at its end. It has no path. `listing` is the call that asks. */
  native?: (listing: object) => NativeFiles;
  names?: string[];
  except?: string[];
  /** Marked with `file()`, so that it counts wherever it lies. */
  isMarked?: boolean;
  /** The inner function that used it. */
  via?: string;
  wrote?: 'result' | 'left';
  isAppended?: boolean;
}

export type FileUse = [path: string, file: SeenFile];

/** Nothing for a pipe or a device. `isWhole` says that all in a folder is read. */
export function seeFile(
  cacheDir: string,
  given: string,
  look: Look,
  isMarked = false,
  isWhole = isMarked,
): SeenFile | undefined {
  const path = resolve(given);
  const seen = { given, look, isMarked };
  if (look === 'link') return { ...seen, state: linkState(path) };
  const stats = statOf(path);
  if (stats && !stats.isFile() && !stats.isDirectory()) return undefined;
  if (!stats || isPlain(look)) return { ...seen, state: plainState(look, stats) };
  if (look !== 'content') return { ...seen, names: listNames(path, look, cacheDir) };
  // A stamp tells nothing of what is in a folder, or in a database's log.
  if (stats.isDirectory() ? isWhole : logOf(path, stats))
    return { ...seen, state: runEagerly(stateOf(cacheDir, path, look)) };
  if (stats.isDirectory()) return { ...seen, state: plainState(look, stats) };
  const state =
    stats.size <= SMALL_BYTES
      ? (attempt(() => sha256(unobserved(() => readFileSync(path)))) ?? MISSING)
      : undefined;
  return { ...seen, state, stamp: stampOf(stats), isSettled: unsettledMs(stats) <= 0 };
}
