// Keys leave out where the project lies. This file notes what of an entry may not hold once the project has moved.
import { basename, dirname, resolve } from 'node:path';
import type { Steps } from '../../async/steps.js';
import { stateOf, statOf } from '../../disk/file-state.js';
import { projectOf, spellingsOf } from '../../disk/project.js';
import { load } from '../../platform/load.js';
import { uptimeMs } from '../../platform/uptime.js';
import type { Location } from '../../store/header.js';
import type { Folders } from './changed-files.js';
import { isInDatabase, isTracked, isWithin } from './tracked-paths.js';

/** A larger file is not hashed only for the sake of a move. */
const LARGEST_UNSEEN = 100e6;

function holds(chunks: Uint8Array[], texts: string[]): boolean {
  const forms = new Set(texts.flatMap((text) => [text, JSON.stringify(text).slice(1, -1)]));
  return chunks.some(({ buffer, byteOffset, length }) => {
    const bytes = Buffer.from(buffer, byteOffset, length);
    return [...forms].some((form) =>
      (['utf8', 'latin1', 'utf16le'] as const).some((encoding) => bytes.includes(form, 0, encoding)),
    );
  });
}

/** Whether the process has an addon, SQLite or a way to start a child, whose reads cannot be observed. */
function mayReadUnseen(): boolean {
  const { moduleLoadList } = process as { moduleLoadList?: string[] };
  const hasModule =
    moduleLoadList?.some((line) => /^NativeModule (child_process|sqlite)$/.test(line)) ?? true;
  return hasModule || load.loadedPaths().some((path) => path.endsWith('.node'));
}

/** `named` has the paths in the call's key, from the root. `observed` has those that the run was seen to use. */
export function* locationOf(
  { scriptFolder, cacheDir }: Folders,
  named: string[],
  observed: string[],
  chunks: Uint8Array[],
): Steps<Location | undefined> {
  const root = projectOf(scriptFolder);
  const [parent, name] = [dirname(root), basename(root)];
  const location: Location = { root };
  if (holds(chunks, spellingsOf(root))) return { root, shows: ['path'] };
  if (named.length === 0) return undefined;
  const shows: Location['shows'] = [];
  if (holds(chunks, spellingsOf(parent))) shows.push('parent');
  // Code that has the root itself can put its name anywhere. Of a file's path, the name is only a step.
  const hasRoot = named.some((path) => resolve(root, path) === root);
  if (holds(chunks, hasRoot ? [name] : [`"${name}"`, `"${name}/`, `/${name}/`])) shows.push('name');
  for (const path of mayReadUnseen() ? named : []) {
    const full = resolve(root, path);
    // A pattern such as `data/*.csv` stands for its folder.
    const stats = statOf(full.replace(/[^\\/]*[*?{].*/, ''));
    if (
      !stats ||
      !isTracked(full, root) ||
      isInDatabase(full, new Map()) ||
      observed.some((other) => isWithin(other, full))
    )
      continue;
    const isAtRest =
      stats.isFile() && stats.size <= LARGEST_UNSEEN && stats.mtimeMs < Date.now() - uptimeMs();
    if (isAtRest) (location.unseen ??= []).push([path, yield* stateOf(cacheDir, full, 'content')]);
    else if (stats.isFile() || observed.length === 0) return { root, shows: ['path'] };
  }
  if (shows.length > 0) location.shows = shows;
  return (location.shows ?? location.unseen) ? location : undefined;
}
