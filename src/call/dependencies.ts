// The only file that records what a run used, and checks it at a hit.
import { isAbsolute, relative, resolve } from 'node:path';
import { digestPath } from '../disk/digest.js';
import { type Steps, wait } from '../steps.js';
import type { EntryHeader, Meta, UsedFile } from '../store/header.js';
import { Computation } from './computation.js';
import type { Miss } from './events.js';
import { modeOf } from './mode.js';
import type { Call } from './types.js';

const MISSING = 'missing';

const digestOf = (call: Call<unknown>, path: string): Promise<string> =>
  digestPath(call.cache.storage.folder.root, resolve(path)).catch(() => MISSING);

/** The digests of the files that each computation has marked, by path. They cannot be in its key, so its entry lists them. */
const usedFiles = new WeakMap<Computation, Map<string, Promise<string>>>();

/** Starts the record anew, before each attempt. */
export function startRecording(computation: Computation): void {
  if (computation.call.scriptFolder !== undefined) usedFiles.set(computation, new Map());
}

/** Notes a file for the running function and for all its callers. */
export function recordFile(path: string): void {
  // Callers that share a cache folder share one reading of the file.
  const byFolder = new Map<string, Promise<string>>();
  for (let computation = Computation.current(); computation; computation = computation.parent) {
    const digests = usedFiles.get(computation);
    if (!digests || digests.has(path)) continue;
    const { root } = computation.call.cache.storage.folder;
    if (!byFolder.has(root)) byFolder.set(root, digestOf(computation.call, path));
    digests.set(path, byFolder.get(root)!);
  }
}

/** What the entry lists. An absolute path is kept relative to the script, so that the project can move. */
export function* recordedDependencies(computation: Computation): Steps<Pick<Meta, 'used'>> {
  const used: UsedFile[] = [];
  for (const [path, reading] of usedFiles.get(computation) ?? []) {
    const digest = yield* wait(reading);
    used.push(
      isAbsolute(path)
        ? ['script', relative(computation.call.scriptFolder!, path), digest]
        : ['cwd', path, digest],
    );
  }
  return { used: used.length > 0 ? used : undefined };
}

/** Says what has changed since the entry was written. If nothing has, the callers depend on the same things. */
export function* checkDependencies(call: Call<unknown>, header: EntryHeader): Steps<Miss | undefined> {
  const used = header.usedFiles;
  if (!used) return undefined;
  // An archive is often taken to a machine that does not have the input files.
  const mayBeMissing = modeOf(call.settings) === 'offline';
  const paths = used.map(([base, path]) => (base === 'script' ? resolve(call.scriptFolder!, path) : path));
  const changed: string[] = [];
  for (const [index, [, name, digest]] of used.entries()) {
    const now = yield* wait(digestOf(call, paths[index]!));
    if (now !== digest && !(mayBeMissing && now === MISSING)) changed.push(name);
  }
  if (changed.length > 0) return { reason: 'file', changed };
  paths.forEach(recordFile);
  return undefined;
}
