import { isAbsolute, relative, resolve } from 'node:path';
import { digestPath } from '../disk/digest.js';
import { markInternal } from '../identity/registry.js';
import type { UsedFile } from '../store/header.js';
import { type FileArgument, toFileRef } from '../values/file.js';
import type { WrappedFunction } from '../wrap/wrapped-function.js';
import { Computation } from './computation.js';
import { Outdated } from './look-up.js';

const MISSING = 'missing';
const trackers = new WeakMap<Computation, UsedFiles>();

const digestOf = (target: WrappedFunction, path: string): Promise<string> =>
  digestPath(target.dir, resolve(path)).catch(() => MISSING);

/** The files that a function marks while it runs. They cannot be in its key, so its entry lists them. */
export class UsedFiles {
  private readonly target: WrappedFunction;
  private readonly digests = new Map<string, Promise<string>>();

  /** Tracks the computation that is running now. */
  constructor(target: WrappedFunction) {
    this.target = target;
    const computation = Computation.current();
    if (computation) trackers.set(computation, this);
  }

  /** Notes a file for the running function and for all its callers. */
  static note(path: string): void {
    // Callers that share a cache folder share one reading of the file.
    const byDir = new Map<string, Promise<string>>();
    for (let computation = Computation.current(); computation; computation = computation.parent) {
      const tracker = trackers.get(computation);
      if (!tracker || tracker.digests.has(path)) continue;
      const digest = byDir.get(tracker.target.dir) ?? digestOf(tracker.target, path);
      byDir.set(tracker.target.dir, digest);
      tracker.digests.set(path, digest);
    }
  }

  /** An absolute path is kept relative to the script, so that the project can move. */
  async list(): Promise<UsedFile[] | undefined> {
    const used: UsedFile[] = [];
    for (const [path, digest] of this.digests) {
      used.push(
        isAbsolute(path)
          ? ['script', relative(this.target.scriptFolder, path), await digest]
          : ['cwd', path, await digest],
      );
    }
    return used.length > 0 ? used : undefined;
  }
}

/** Throws unless each file is as it was. Offline, a file that is not on this machine does not stand in the way. */
export async function assertUnchanged(
  target: WrappedFunction,
  used: UsedFile[],
  isOffline: boolean,
): Promise<void> {
  const paths = used.map(([base, path]) => (base === 'script' ? resolve(target.scriptFolder, path) : path));
  const changed: string[] = [];
  for (const [index, [, name, digest]] of used.entries()) {
    const now = await digestOf(target, paths[index]!);
    if (now !== digest && !(isOffline && now === MISSING)) changed.push(name);
  }
  if (changed.length > 0) throw new Outdated({ reason: 'file', changed });
  for (const path of paths) UsedFiles.note(path);
}

/**
 * Marks a file or folder whose content a result depends on: as an argument, in `deps`, or inside the function.
 * It is checked at each call. A wrapped function receives the path as a string.
 */
export function file(path: string | URL): FileArgument {
  const marked = toFileRef(path);
  UsedFiles.note(String(marked));
  return marked as unknown as FileArgument;
}
markInternal(file);
