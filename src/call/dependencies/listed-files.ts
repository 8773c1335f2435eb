// The files that an entry lists itself, at a hit.
import { resolve } from 'node:path';
import type { Steps } from '../../async/steps.js';
import { stampOf } from '../../disk/digest.js';
import { lookOf, statOf } from '../../disk/file-state.js';
import { attempt } from '../../errors/errors.js';
import type { EntryHeader, UsedFile } from '../../store/header.js';
import type { Miss } from '../report/events.js';
import { modeOf } from '../settings/mode.js';
import type { Call } from '../types.js';
import { checkLocation, givenPathOf, hasChanged } from './changed-files.js';
import { foldersOf } from './dependencies.js';
import { isScratch } from './scratch.js';
import type { FileUse } from './seen-file.js';
import { isWithin } from './tracked-paths.js';

/** Names the files of an entry that have changed. */
export function* checkOwnFiles(call: Call<unknown>, header: EntryHeader): Steps<Miss | undefined> {
  const { used = [], ranIn, location } = header.dependencies ?? {};
  const folders = foldersOf(call);
  const isOffline = (used.length > 0 || location !== undefined) && modeOf(call) === 'offline';
  const moved = location && checkLocation(location, folders);
  if (moved) return moved;
  const { trackFiles = true, ignoredFiles = [] } = call.settings;
  const [changed, written]: [string[], string[]] = [[], []];
  for (const file of used) {
    const [, name, , details] = file;
    if (!trackFiles && details && !details.isMarked) continue;
    if (ignoredFiles.some((ignored) => isWithin(resolve(givenPathOf(file, folders.scriptFolder)), ignored)))
      continue;
    if (isOffline && details?.wrote && !statOf(givenPathOf(file, folders.scriptFolder)))
      call.cache.warn(
        'STALE_FILE',
        `${name}, which it wrote, is gone, and offline it cannot run. Declare the file in its \`outputs\`, also if an inner call does.`,
      );
    if (!(yield* hasChanged(file, folders, ranIn, isOffline))) continue;
    if (!details?.wrote) changed.push(name || '.');
    else if (details.wrote === 'result' || !(yield* isScratch(call, file))) written.push(name);
  }
  if (changed.length > 0) return { reason: 'file', changed };
  return written.length > 0 ? { reason: 'file', changed: written, output: 'undeclared' } : undefined;
}

/** A file of an entry that hit, as its caller would have seen it. */
export function seenAgain(call: Call<unknown>, file: UsedFile, isOwn = false): FileUse {
  const [, , state, details = { isMarked: true }] = file;
  const [given, look] = [givenPathOf(file, foldersOf(call).scriptFolder), lookOf(state)];
  const { stamp, except, isMarked = false, via = isOwn ? undefined : call.name } = details;
  // The stamp may be that of another copy of the file, so it is passed on only if it holds here.
  const isCurrent = stamp !== undefined && stamp === attempt(() => stampOf(statOf(given)!));
  return [
    resolve(given),
    { given, look, state, except, isMarked, via, ...(isCurrent && { stamp, isSettled: true }) },
  ];
}
