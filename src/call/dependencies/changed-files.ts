import { basename, dirname, isAbsolute, relative, resolve } from 'node:path';
import { logOf, stampOf } from '../../disk/digest.js';
import { globState, lookOf, MISSING, stateOf, statOf } from '../../disk/file-state.js';
import type { Steps } from '../../async/steps.js';
import { projectOf } from '../../disk/project.js';
import type { Location, Meta, UsedFile } from '../../store/header.js';
import type { Miss } from '../report/events.js';
import { isWithin } from './tracked-paths.js';

// Whether a file that an entry's run used has changed since.

export interface Folders {
  cacheDir: string;
  scriptFolder: string;
}

/** The path as the program would give it now. */
export function givenPathOf([base, path]: UsedFile, scriptFolder: string): string {
  return base === 'script' ? resolve(scriptFolder, path) : path;
}

/**
 * Where else the program may look for it. It is not known how an absolute path was made: it may have been written
 * out, and so stay behind when the project is copied, or have been resolved from the script's folder or the working folder.
 */
function otherPaths([base, path]: UsedFile, scriptFolder: string, ranIn: Meta['ranIn']): string[] {
  if (!ranIn || (base === 'cwd' && !isAbsolute(path))) return [];
  const [before, cwd] = [resolve(ranIn.script, path), process.cwd()];
  const others = [
    base === 'script' && ranIn.script !== scriptFolder && before,
    base === 'cwd' && ranIn.script !== scriptFolder && resolve(scriptFolder, relative(ranIn.script, before)),
    cwd !== ranIn.cwd && isWithin(before, ranIn.cwd) && resolve(relative(ranIn.cwd, before)),
  ];
  return others.filter((other): other is string => other !== false && statOf(other) !== undefined);
}

/** An archive is often taken to a machine that lacks the files, or has copies of them. `isLenient` allows both. */
export function* hasChanged(
  used: UsedFile,
  folders: Folders,
  ranIn: Meta['ranIn'],
  isLenient: boolean,
): Steps<boolean> {
  const [, , before, { stamp, except } = {}] = used;
  const look = lookOf(before);
  for (const path of new Set([
    resolve(givenPathOf(used, folders.scriptFolder)),
    ...otherPaths(used, folders.scriptFolder, ranIn),
  ])) {
    const stats = stamp === undefined ? undefined : statOf(path);
    if (stats && stampOf(stats) === stamp && !logOf(path, stats)) continue;
    const now = yield* stateOf(folders.cacheDir, path, look, except);
    const isCopy = look === 'size' && now.split(' ')[1] === before.split(' ')[1];
    const isMissing = now === (look === 'glob' ? globState(path, []) : MISSING);
    if (now !== before && !(isLenient && (isMissing || isCopy))) return true;
  }
  return false;
}

/** Gives a miss if the project has moved, and the stored result shows a part of its path that is now different. */
export function checkLocation({ root, shows = [] }: Location, { scriptFolder }: Folders): Miss | undefined {
  const here = projectOf(scriptFolder);
  if (here === root) return undefined;
  const differs = {
    path: true,
    parent: dirname(here) !== dirname(root),
    name: basename(here) !== basename(root),
  };
  return shows.some((part) => differs[part])
    ? { reason: 'file', changed: [here], hasMoved: true }
    : undefined;
}
