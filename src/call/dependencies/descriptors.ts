// What a run reads through a descriptor that it has not opened, or from a pipe, has no path to be checked at a hit.
import { type BigIntStats, fstatSync, readlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import { statOf } from '../../disk/file-state.js';
import { projectOf } from '../../disk/project.js';
import { attempt } from '../../errors/errors.js';
import { DISCARDS_INPUT } from '../../identity/rules/libraries.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import { callersOf } from '../../platform/stack.js';
import type { Computation } from '../run/computation.js';
import type { Call } from '../types.js';
import { addFile, dependenciesOf, recordsFrom } from './dependencies.js';
import { isIgnored, isInDatabase, isTracked } from './tracked-paths.js';
import type { UsedFiles } from './used-files.js';

/** Standard input by its names, a shell's `<(command)`, and the terminal. */
export const PIPES = /^\/(dev\/(stdin|tty|fd\/\d+)|proc\/(self|\d+)\/fd\/\d+)$/;

const idOf = ({ dev, ino }: BigIntStats): string => `${dev} ${ino}`;

/** The paths that each run has opened. Their inodes are looked up only once it uses a descriptor. */
const opened = new WeakMap<Computation, { latest: Set<string>; byId: Map<string, string> }>();

export function noteOpened(computation: Computation, given: string): void {
  getOrCreate(opened, computation, () => ({
    latest: new Set<string>(),
    byId: new Map<string, string>(),
  })).latest.add(given);
}

/** Keeps the result out of the cache, and its callers' too. */
export function refusePipe(computation: Computation, name: string): void {
  const { cache, settings } = computation.call;
  const why = `it read ${name}`;
  if (settings.trackFiles === false || dependenciesOf(computation)?.flaws.has(why)) return;
  if (callersOf(refusePipe, 20).some(({ path }) => DISCARDS_INPUT.test(path))) return;
  cache.warn(
    'UNSTORABLE',
    `${why}, so the result was returned but not stored. Read it outside the function, and pass in what was read.`,
  );
  for (const [, { flaws }] of recordsFrom(computation)) flaws.set(why, why);
}

/** Gives the path by which the run has opened the descriptor. If it has not, that is recorded. */
export function useDescriptor(computation: Computation, fd: number, isRead: boolean): string | undefined {
  // A program asks about its standard streams to see where they lead.
  if (fd <= 2) return void (isRead && refusePipe(computation, 'standard input'));
  const stats = fstatSync(fd, { bigint: true });
  if (stats.isFIFO() || stats.isSocket()) return void (isRead && refusePipe(computation, 'a pipe'));
  const [id, paths] = [idOf(stats), opened.get(computation)];
  for (const given of paths?.latest ?? []) {
    const found = statOf(given);
    if (found) paths!.byId.set(idOf(found), given);
  }
  paths?.latest.clear();
  if (paths?.byId.has(id) || !stats.isFile() || stats.nlink === 0n) return paths?.byId.get(id);
  // Linux tells the path. To record that would not do, since the next run may open another file under this number.
  const path = attempt(() => readlinkSync(`/proc/self/fd/${fd}`));
  const { asFunction, settings } = computation.call;
  if (path && (isIgnored(settings, path) || !isTracked(path, projectOf(asFunction!.scriptFolder))))
    return undefined;
  addFile(computation, `\0${id}`, 'kind', false, () => ({
    given: path ?? 'a file',
    look: 'kind',
    descriptor: id,
  }));
  return undefined;
}

/** Throws unless each file that was read through another's descriptor is also known by a path. */
export function assertNoForeignDescriptor({ asFunction, settings }: Call<unknown>, files: UsedFiles): void {
  const databases = new Map<string, boolean>();
  const foreign = [...files.seen].filter(
    ([, { descriptor, given }]) => descriptor && !isInDatabase(dirname(given), databases),
  );
  if (foreign.length === 0 || settings.trackFiles === false) return;
  const paths = [...files.seen].flatMap(([path, { look }]) => (look === 'content' ? path : []));
  const known = new Set(
    [...paths, ...files.written.keys(), ...asFunction!.inputFiles(), ...(settings.ignoredFiles ?? [])]
      .flatMap((path) => statOf(path) ?? [])
      .map(idOf),
  );
  const [, unknown] = foreign.find(([, { descriptor }]) => !known.has(descriptor!)) ?? [];
  if (unknown)
    throw new Error(
      `it read ${unknown.given} through a descriptor that was opened outside the call. Open it in the function, or put its file() in \`deps\``,
    );
}
