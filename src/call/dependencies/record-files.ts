// Takes each file access that is observed, and records it for the running function if its path counts.
import { resolve } from 'node:path';
import { type Look, statOf } from '../../disk/file-state.js';
import type { FileAccess } from '../../disk/observe.js';
import { projectOf } from '../../disk/project.js';
import { Computation } from '../run/computation.js';
import { askStat } from './asked-stat.js';
import { addFile, addWrite, recordsFrom, usingNow } from './dependencies.js';
import { noteOpened, PIPES, refusePipe, useDescriptor } from './descriptors.js';
import { type Left, leftFiles } from './left-files.js';
import { onNativeAccess } from './named-files.js';
import { seeFile, type SeenFile } from './seen-file.js';
import { isTracked } from './tracked-paths.js';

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
