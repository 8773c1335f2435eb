// Decides which of the paths that a run touches count, and lists those for its entry.
import { dirname, resolve } from 'node:path';
import type { Steps } from '../../async/steps.js';
import { type Look, statOf } from '../../disk/file-state.js';
import type { FileAccess } from '../../disk/observe.js';
import { stillBeingWritten } from '../../disk/open-writes.js';
import { projectOf } from '../../disk/project.js';
import type { Meta } from '../../store/header.js';
import { Computation } from '../run/computation.js';
import type { Call } from '../types.js';
import { askStat } from './asked-stat.js';
import { addFile, addWrite, dependenciesOf, foldersOf, recordsFrom, usingNow } from './dependencies.js';
import { assertNoForeignDescriptor, noteOpened, PIPES, refusePipe, useDescriptor } from './descriptors.js';
import { type Left, leftFiles } from './left-files.js';
import { locationOf } from './location.js';
import { onNativeAccess } from './named-files.js';
import { seeFile, type SeenFile } from './seen-file.js';
import { isInDatabase, isTracked, isWithin } from './tracked-paths.js';
import type { UsedFiles } from './used-files.js';

const LOOK_OF: Partial<Record<FileAccess, Look>> = {
  read: 'content',
  readAll: 'content',
  follow: 'link',
  list: 'names',
  listAll: 'tree',
  stat: 'size',
  probe: 'kind',
};

/** For a path in the cache that a run is handed. If its result names the path, that must still be there at a hit. */
export function recordOutput(path: string): void {
  addWrite(Computation.current(), path, 'make');
}

export function onFileAccess(access: FileAccess, given: string | number): void {
  if (typeof given === 'number') return onDescriptor(access, given);
  const computation = usingNow();
  const { asFunction, cache } = computation?.call ?? {};
  if (!asFunction) return;
  if (access === 'command' || access === 'connect') return onNativeAccess(computation!, access, given);
  const [path, look] = [resolve(given), LOOK_OF[access]];
  if (access === 'read' && PIPES.test(path)) return onPipe(given);
  if (access === 'read' || access === 'write') noteOpened(computation!, given);
  if (!isTracked(path, projectOf(asFunction.scriptFolder))) return;
  const left = leftFiles.get(path);
  if (left?.isStale && access === 'read') refuseStale(computation!, given, left);
  if (left && access === 'write') left.isStale = false;
  const see = (look: Look): SeenFile | undefined => {
    const asked = access === 'stat' && askStat(path);
    if (asked) return { given, look, asked };
    const seen = seeFile(cache!.storage.folder.root, given, look, false, access === 'readAll');
    if (!seen && access === 'read' && statOf(path)?.isFIFO()) onPipe(given);
    return seen;
  };
  if (look) addFile(computation, path, look, false, () => see(look));
  // Making a folder that is there already makes nothing.
  else if (access !== 'make' || !statOf(path)) addWrite(computation, given, access);
}

function refuseStale(computation: Computation, given: string, { cache }: Left): void {
  for (const [, record] of recordsFrom(computation))
    record.objection ??= {
      cause: 'STALE_FILE',
      why: `it read ${given}, which is not as ${cache.name} would have left it, since that call hit`,
      advice: `Declare the file in the \`outputs\` of ${cache.name}.`,
    };
}

/** What code outside any call reads from a pipe or a descriptor is most often the program's own input. */
function onPipe(name: string): void {
  const computation = Computation.current();
  if (computation?.call.asFunction) refusePipe(computation, name);
}

function onDescriptor(access: FileAccess, fd: number): void {
  const computation = Computation.current();
  const { asFunction } = computation?.call ?? {};
  const given = asFunction && useDescriptor(computation!, fd, access === 'read');
  if (!given || access !== 'stat' || !isTracked(resolve(given), projectOf(asFunction.scriptFolder))) return;
  addFile(computation, resolve(given), 'size', false, () => {
    const asked = askStat(given, true);
    return asked && { given, look: 'size', asked };
  });
}

/** So many fit into an entry's header beside all else. */
const MOST_LEFT = 20_000;

/** Those of the files that a run has left which a hit can check. A warning names the others. */
function* reviewLeft(call: Call<unknown>, left: Map<string, SeenFile>): Steps<[string, SeenFile][]> {
  for (const path of yield* stillBeingWritten([...left.keys()].filter((path) => left.get(path)!.wrote))) {
    const { given } = left.get(path)!;
    left.set(path, { given, look: 'kind' });
    call.cache.warn(
      'UNFINISHED_FILE',
      `it returned while ${given} was still open for writing, so a hit cannot tell whether that is stale. Wait until it is closed. If it is a log, open it with the flag 'a'.`,
    );
  }
  if (left.size > MOST_LEFT)
    call.cache.warn(
      'UNTRACKED',
      `it wrote ${left.size} files, and a hit checks only ${MOST_LEFT}. Declare their folder in \`outputs\`.`,
      'written',
    );
  return [...left].slice(0, MOST_LEFT);
}

/** What an entry says of these files, or the name of one that changed while it was being used. */
export function* listFiles(
  call: Call<unknown>,
  files: UsedFiles,
  result: unknown,
): Steps<Pick<Meta, 'used' | 'ranIn' | 'wrote'> | { changed: string }> {
  if (files.seen.size + files.written.size === 0 && !files.hasInnerWrites) return {};
  files.addNative(call);
  assertNoForeignDescriptor(call, files);
  const folders = foldersOf(call);
  const { trackFiles = true, ignoredFiles = [] } = call.settings;
  const databases = new Map<string, boolean>();
  const counts = (path: string, { isMarked }: SeenFile): boolean =>
    (isMarked === true ||
      (trackFiles && !call.asFunction?.followsModule(path) && !isInDatabase(dirname(path), databases))) &&
    !ignoredFiles.some((ignored) => isWithin(path, ignored));
  const listed = yield* files.list(result, folders, counts, (left) => reviewLeft(call, left));
  if ('changed' in listed) return listed;
  const { used, wrote } = listed;
  const hasAbsolutePaths = used.some(([base, path]) => base === 'script' || resolve(path) === path);
  return {
    used: used.length > 0 ? used : undefined,
    wrote: wrote || undefined,
    ranIn: hasAbsolutePaths ? { script: folders.scriptFolder, cwd: process.cwd() } : undefined,
  };
}

/** What the entry says of the project's location. `chunks` is the encoded result. */
export function listLocation(computation: Computation, chunks: Uint8Array[]): Meta['location'] {
  const { call } = computation;
  const { files } = dependenciesOf(computation) ?? {};
  if (!call.asFunction || !files) return undefined;
  const observed = [...files.seen, ...files.written].flatMap(([path]) => (path.startsWith('\0') ? [] : path));
  const [folders, named] = [foldersOf(call), call.asFunction.projectPaths()];
  if (named.length > 0 && call.asFunction.identity.mayHashPaths)
    return { root: projectOf(folders.scriptFolder), shows: ['path'] };
  return locationOf(folders, named, observed, chunks, call.asFunction.identities[0]?.nativeUse !== undefined);
}
