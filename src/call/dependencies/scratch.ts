// A file that a run has left must still be as it was, unless it is scratch: one that several calls of one process
// overwrite. Only the last of those could find it unchanged. Their functions' records remember such a file.
import { relative, resolve } from 'node:path';
import { quietly, runEagerly, type Steps, wait } from '../../async/steps.js';
import { MISSING, stateOf } from '../../disk/file-state.js';
import { projectOf } from '../../disk/project.js';
import { BoundedMap } from '../../objects/bounded-map.js';
import type { EntryHeader, UsedFile } from '../../store/header.js';
import type { NamedCache } from '../notes/named-cache.js';
import { updateRecord } from '../notes/record.js';
import type { Call } from '../types.js';
import { givenPathOf } from './changed-files.js';

const MOST_RECORDED = 1000;
const MOST_STATES = 10_000;

/** What the calls of this process have left at one path, or would have left had they not hit. */
interface Claims {
  latest: { cache: NamedCache; key: string; state: string; isHit: boolean; isRepeat: boolean };
  states: Set<string>;
  /** Each function that has left it, with whether its record says that it is scratch. */
  caches: Map<NamedCache, boolean>;
  isScratch: boolean;
}

const claimed = new BoundedMap<string, Claims>(50_000);
/** The scratch files for which a call has hit though they differ. */
const excused = new Set<string>();

function locate({ asFunction }: Call<unknown>, file: UsedFile): { path: string; name: string } {
  const path = resolve(givenPathOf(file, asFunction!.scriptFolder));
  return { path, name: relative(projectOf(asFunction!.scriptFolder), path) };
}

/** The last call's file may be what the program was run for. Calls that overlap end in any order, so any one's will do. */
async function warnIfStale(): Promise<void> {
  for (const path of excused) {
    const { latest, states } = claimed.get(path) ?? {};
    if (!latest?.isHit) continue;
    const now = await runEagerly(stateOf(latest.cache.storage.folder.root, path, 'content'));
    if (now === MISSING || now === latest.state || (states!.has(now) && !latest.isRepeat)) continue;
    latest.cache.warn(
      'STALE_FILE',
      `${relative('', path)} is not as its last call would have left it, since that call hit. Declare the file in \`outputs\`, or if it is scratch, add it to \`ignore\` with file().`,
    );
  }
}

export function* isScratch(call: Call<unknown>, file: UsedFile): Steps<boolean> {
  const { path, name } = locate(call, file);
  if (!claimed.get(path)?.isScratch && !(yield* call.cache.earlierRecord()).scratch?.includes(name))
    return false;
  if (excused.size === 0) process.once('beforeExit', () => void warnIfStale());
  excused.add(path);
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
    const [{ path, name }, state] = [locate(call, file), file[2]];
    const latest = { cache, key, state, isHit, isRepeat: false };
    const claims = claimed.obtain(path, () => ({
      latest,
      states: new Set(),
      caches: new Map(),
      isScratch: false,
    }));
    const isOther = claims.latest.key !== key && claims.latest.state !== state;
    claims.isScratch ||= isOther;
    claims.latest = { ...latest, isRepeat: isOther && claims.states.has(state) };
    if (claims.states.size < MOST_STATES) claims.states.add(state);
    if (!claims.caches.has(cache)) claims.caches.set(cache, false);
    for (const [each, isRecorded] of claims.isScratch ? claims.caches : []) {
      claims.caches.set(each, true);
      if (!isRecorded) yield* wait(quietly(() => remember(each, name)));
    }
  }
}
