// A file that a run has left must still be as it was, unless it is scratch: one that several calls of one process
// write. Only the last of those could find it unchanged. Their functions' records remember such a file.
import { relative, resolve } from 'node:path';
import { quietly, runEagerly, type Steps, wait } from '../../async/steps.js';
import { MISSING, stateOf } from '../../disk/file-state.js';
import { projectOf } from '../../disk/project.js';
import type { EntryHeader, UsedFile } from '../../store/header.js';
import type { NamedCache } from '../notes/named-cache.js';
import { updateRecord } from '../notes/record.js';
import type { Call } from '../types.js';
import { givenPathOf } from './changed-files.js';
import { leftFiles, noteLeft } from './left-files.js';

const MOST_RECORDED = 1000;

/** The scratch files for which a call has hit though they differ, each with the latest state that was excused. */
const excused = new Map<string, string>();

function locate({ asFunction }: Call<unknown>, file: UsedFile): { path: string; name: string } {
  const path = resolve(givenPathOf(file, asFunction!.scriptFolder));
  return { path, name: relative(projectOf(asFunction!.scriptFolder), path) };
}

/**
 * At the end, warns of each scratch file that is not as its last call would have left it, since the program may have
 * been run for that file. After a loop, any call's version will do, or none.
 */
async function warnIfStale(): Promise<void> {
  for (const path of excused.keys()) {
    const left = leftFiles.get(path);
    if (!left?.isHit) continue;
    const now = await runEagerly(stateOf(left.cache.storage.folder.root, path, 'content'));
    const { state, earlier, isAppended } = left;
    const isOfLoop =
      now === MISSING ? earlier.size > 0 : earlier.has(now) && !earlier.has(state) && !isAppended;
    if (now === state || isOfLoop) continue;
    left.cache.warn(
      'STALE_FILE',
      `${relative('', path)} is not as its last call would have left it, since that call hit. Declare the file in \`outputs\`, or if it is scratch, add it to \`ignore\` with file().`,
    );
  }
}

/** Asked for a file that differs. What a call has appended is lost once another has started the file anew. */
export function* isScratch(call: Call<unknown>, file: UsedFile): Steps<boolean> {
  const { path, name } = locate(call, file);
  const left = leftFiles.get(path);
  if (file[3]?.isAppended && left?.isRewritten) return false;
  if (!left?.isScratch && !(yield* call.cache.earlierRecord()).scratch?.includes(name)) return false;
  if (excused.size === 0) process.once('beforeExit', () => void warnIfStale());
  excused.set(path, file[2]);
  return true;
}

function remember({ storage, name }: NamedCache, file: string): unknown {
  return updateRecord(storage.store, name, (record) => {
    const { scratch = [] } = record;
    record.scratch = [file, ...scratch].slice(0, MOST_RECORDED);
    return !scratch.includes(file);
  });
}

/** Called for each entry that is stored or served. */
export function* noteLeftFiles(call: Call<unknown>, header: EntryHeader, isHit: boolean): Steps<void> {
  const { cache, key } = call;
  for (const file of header.dependencies?.used ?? []) {
    if (file[3]?.wrote !== 'left') continue;
    const [{ path, name }, state, isAppended] = [locate(call, file), file[2], file[3].isAppended];
    const before = leftFiles.get(path);
    const isOther = before !== undefined && before.key !== key && before.state !== state;
    const left = noteLeft(path, { cache, key, state, isHit }, !isHit && !isAppended);
    left.isScratch ||= isOther;
    left.isAppended = isAppended;
    left.isStale = isHit && excused.get(path) === state;
    if (!left.caches.has(cache)) left.caches.set(cache, false);
    for (const [each, isRecorded] of left.isScratch ? left.caches : []) {
      left.caches.set(each, true);
      if (!isRecorded) yield* wait(quietly(() => remember(each, name)));
    }
  }
}
