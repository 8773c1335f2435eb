// Puts back those of an entry's outputs that differ. An entry may come from anywhere, so its paths are not trusted.
import { createHash, randomUUID } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { type Steps, wait } from '../../async/steps.js';
import { readRange, writeNew } from '../../disk/copy.js';
import { withOpenFile } from '../../disk/descriptors.js';
import { digestPath } from '../../disk/digest.js';
import { linkStatOf, lookOf, stateOf, statOf } from '../../disk/file-state.js';
import { removeAtExit, renameWithRetries } from '../../disk/file-system.js';
import { projectOf } from '../../disk/project.js';
import { unobserved } from '../../disk/unobserved.js';
import type { OutputFile, Outputs } from '../../store/header.js';
import { downloadPathOf } from '../../store/remove.js';
import { noteLeft } from '../dependencies/left-files.js';
import { isWithin } from '../dependencies/tracked-paths.js';
import type { Miss } from '../report/events.js';
import { Computation } from '../run/computation.js';
import type { Call, FoundEntry } from '../types.js';
import { find, isBeingMade } from './watch.js';

const projectOfCall = ({ asFunction }: Call<unknown>): string => projectOf(asFunction!.scriptFolder);

/** How an entry names a declared path. */
export function nameOfOutput(call: Call<unknown>, path: string): string {
  const project = projectOfCall(call);
  return isWithin(path, project) ? relative(project, path).replaceAll(sep, '/') : path;
}

interface Stored {
  declared: string;
  path: string;
  file: OutputFile;
  /** Where its content starts. */
  start: number;
}

function storedIn(call: Call<unknown>, outputs: Outputs | undefined): Stored[] {
  const starts = new Map<string, number>();
  let end = 0;
  return (outputs?.declared ?? []).flatMap(([name, files]) => {
    const declared = resolve(projectOfCall(call), name);
    return files.map((file) => {
      const [below, state, size] = file;
      if (size !== undefined && !starts.has(state)) starts.set(state, (end += size) - size);
      return { declared, path: join(declared, below), file, start: starts.get(state) ?? 0 };
    });
  });
}

/** The files that stand after a hit, as if the function had just written them. */
export function restoredPaths(call: Call<unknown>, outputs: Outputs): string[] {
  return storedIn(call, outputs).flatMap(({ path, file }) => (file[2] === undefined ? [] : path));
}

/** Called for each entry that is stored or served. `written` are those that were really written, if not all. */
export function noteOutputs(call: Call<unknown>, outputs: Outputs | undefined, written?: string[]): void {
  const [{ cache, key }, rewritten] = [call, written && new Set(written)];
  for (const { path, file } of storedIn(call, outputs))
    if (file[2] !== undefined)
      noteLeft(path, { cache, key, state: file[1], isHit: false }, rewritten?.has(path) ?? true).isStale =
        false;
}

/** What a function that empties its folders would remove. A hit deletes nothing. */
function* findSurplus(call: Call<unknown>, outputs: Outputs | undefined): Steps<string[]> {
  if (!(yield* call.cache.earlierRecord()).emptiesOutputs) return [];
  const stored = new Set(storedIn(call, outputs).map(({ path }) => path));
  const found = (call.asFunction?.outputs ?? []).flatMap((path) => [
    ...find(path, call.cache.storage.folder.root),
  ]);
  return found.flatMap(([path, stats]) => (stats.isFile() && !stored.has(path) ? path : []));
}

/** Those that are not as the entry's run left them. */
export function* differingOutputs(call: Call<unknown>, outputs: Outputs | undefined): Steps<Stored[]> {
  const { root } = call.cache.storage.folder;
  const differing: Stored[] = [];
  for (const stored of storedIn(call, outputs)) {
    const [{ path }, [, state, size]] = [stored, stored.file];
    const stats = statOf(path);
    const now =
      size === undefined
        ? yield* stateOf(root, path, lookOf(state))
        : stats?.isFile() && Number(stats.size) === size && (yield* digestPath(root, path, stats));
    if (now !== state) differing.push(stored);
  }
  return differing;
}

/** Whether it can be written with no link followed, and nothing removed but the file that it replaces. */
function isFree({ cache }: Call<unknown>, { declared, path, file: [, state, size] }: Stored): boolean {
  const isFolder = state === 'kind folder';
  if (!isWithin(path, declared) || isWithin(path, cache.storage.folder.root)) return false;
  for (let each = path; ; each = dirname(each)) {
    const stats = linkStatOf(each);
    if (stats && !(each === path && !isFolder ? stats.isFile() : stats.isDirectory())) return false;
    if (each === declared) return isFolder || size !== undefined;
  }
}

/** All files are written and checked before the first takes its place. */
function* putBack(differing: Stored[], source: Buffer | string): Steps<void> {
  const staged: { temp: string; path: string; remove: () => void }[] = [];
  try {
    for (const { path, file, start } of differing) {
      const [, digest, size, mode = 0o666] = file;
      unobserved(() => mkdirSync(size === undefined ? path : dirname(path), { recursive: true }));
      if (size === undefined) continue;
      const [temp, hash] = [join(dirname(path), `.fetchkeep-${randomUUID()}.tmp`), createHash('sha256')];
      staged.push({ temp, path, remove: removeAtExit(temp) });
      yield* writeNew(temp, mode & 0o777, function* (append) {
        const onChunk = (chunk: Buffer): void => void (append(chunk), hash.update(chunk));
        if (typeof source === 'string') yield* readRange(source, start, size, onChunk);
        else onChunk(source.subarray(start, start + size));
      });
      if (hash.digest('hex') !== digest) throw new Error('The stored content is damaged');
    }
    for (const { temp, path } of staged) yield* wait(unobserved(() => renameWithRetries(temp, path)));
  } finally {
    for (const { remove } of staged) unobserved(remove);
  }
}

/** Gives the paths that it wrote, or why the function has to run. With `isDry`, it only finds that out. */
export function* restoreOutputs(
  call: Call<unknown>,
  { header, alias }: FoundEntry,
  isDry: boolean,
): Steps<Miss | string[]> {
  const { outputs } = header.meta;
  const declared = call.asFunction?.outputs ?? [];
  const miss = (output: Miss['output'], paths: string[]): Miss => ({
    reason: 'file',
    changed: paths.map((path) => relative('', path) || '.'),
    output,
  });
  const added = declared.filter(
    (path) => !outputs?.declared.some(([name]) => name === nameOfOutput(call, path)),
  );
  if (added.length > 0) return miss('not stored', added);

  const surplus = yield* findSurplus(call, outputs);
  if (surplus.length > 0) return miss('surplus', surplus);

  const differing = yield* differingOutputs(call, outputs);
  const pathsOf = (test: (stored: Stored) => boolean): string[] =>
    differing.filter(test).map(({ path }) => path);
  if (differing.length === 0) return [];
  const undeclared = pathsOf((stored) => !declared.includes(stored.declared));
  if (undeclared.length > 0) return miss('undeclared', undeclared);
  // With `concurrency: 1`, the function then waits for its turn.
  const isInUse = (path: string): boolean =>
    call.settings.concurrency === 1 && isBeingMade(call, path, Computation.current());
  const blocked = pathsOf((stored) => !isFree(call, stored) || isInUse(stored.path));
  if (blocked.length > 0) return miss('blocked', blocked);

  const paths = pathsOf(() => true);
  const pack = downloadPathOf(call.cache.storage, { name: call.name, key: alias?.key ?? call.key }, header);
  if (pack !== undefined && !statOf(pack)) return miss('not stored', paths);
  try {
    if (!isDry) yield* withOpenFile(putBack(differing, pack ?? Buffer.from(outputs!.data ?? '', 'base64')));
    return isDry ? [] : paths;
  } catch {
    return miss('blocked', paths);
  }
}
