// Finds what a run has made below its declared outputs. Anyone may have written there, so it compares before and after.
import { type BigIntStats, readdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import { stampOf } from '../../disk/digest.js';
import { linkStatOf, statOf } from '../../disk/file-state.js';
import { unobserved } from '../../disk/unobserved.js';
import { dependenciesOf, recordsFrom } from '../dependencies/dependencies.js';
import { isWithin } from '../dependencies/tracked-paths.js';
import type { Computation } from '../run/computation.js';

type Found = Map<string, BigIntStats>;

/** All at and below a path. Only the path itself may be a link that is followed. */
function find(path: string, cacheDir: string, found: Found = new Map(), stats = statOf(path)): Found {
  if (!stats || path === cacheDir) return found;
  found.set(path, stats);
  for (const name of stats.isDirectory() ? unobserved(() => readdirSync(path)).sort() : []) {
    const inner = linkStatOf(join(path, name));
    if (inner) find(join(path, name), cacheDir, found, inner);
  }
  return found;
}

/** What a run has made at one declared path, and what it has left as it was. */
export interface Made {
  declared: string;
  made: Found;
  untouched: string[];
}

const running = new Set<OutputWatch>();
const watches = new WeakMap<Computation, OutputWatch>();

export const watchOf = (computation: Computation): OutputWatch | undefined => watches.get(computation);

const isInside = (inner: Computation | undefined, outer: Computation): boolean =>
  inner !== undefined && (inner === outer || isInside(inner.parent, outer));

/** Tells the runs under way, but for `caller` and its callers, that a hit has written these paths. */
export function noteRestored(paths: string[], caller: Computation | undefined): void {
  for (const watch of running)
    if (!isInside(caller, watch.computation) && watch.overlaps(paths)) watch.others.push(new Set(paths));
}

export class OutputWatch {
  readonly computation: Computation;
  /** What other calls have written at the same paths meanwhile. */
  readonly others: { has(path: string): boolean }[] = [];
  private readonly declared: string[];
  private readonly before: Found = new Map();

  constructor(computation: Computation) {
    this.computation = computation;
    this.declared = computation.call.asFunction!.outputs!;
    for (const path of this.declared) find(path, this.cacheDir, this.before);
    for (const other of running) {
      if (isInside(computation, other.computation) || !other.overlaps(this.declared)) continue;
      this.others.push(other);
      other.others.push(this);
    }
    running.add(this);
    watches.set(computation, this);
  }

  private get cacheDir(): string {
    return this.computation.call.cache.storage.folder.root;
  }

  overlaps(paths: string[]): boolean {
    return paths.some((path) => this.declared.some((own) => isWithin(path, own) || isWithin(own, path)));
  }

  /** Whether the run was seen to write it. */
  has(path: string): boolean {
    return dependenciesOf(this.computation)?.files.written.has(path) === true;
  }

  end(): void {
    running.delete(this);
  }

  /** Whether native code or a child has worked for the run, whose writes are not seen. */
  get mayWriteUnseen(): boolean {
    const { call } = this.computation;
    const { seen } = dependenciesOf(this.computation)!.files;
    return call.settings.trackFiles === false || [...seen].some(([, { native }]) => native);
  }

  /** Throws if the run's files cannot be told from another call's. Its record and its callers' learn what it wrote. */
  findMade(): Made[] {
    const { before, others } = this;
    const isMade = (path: string, stats: BigIntStats): boolean => {
      const earlier = before.get(path);
      if (stats.isDirectory()) return !earlier && others.length === 0;
      if (
        others.length > 0 &&
        (this.has(path) ? others.some((other) => other.has(path)) : this.mayWriteUnseen)
      )
        throw new Error(
          `another call wrote to its output ${relative('', path)} at the same time. Give each call paths of its own, as in outputs: (name) => \`out/\${name}.svg\`, or set concurrency: 1`,
        );
      return this.has(path) || (others.length === 0 && (!earlier || stampOf(earlier) !== stampOf(stats)));
    };
    dependenciesOf(this.computation)!.files.declared = this.declared;
    return this.declared.map((declared) => {
      const found = [...find(declared, this.cacheDir)];
      const made = new Map(found.filter(([path, stats]) => isMade(path, stats)));
      for (const [path, stats] of made)
        for (const [each, { files }] of stats.isFile() ? recordsFrom(this.computation) : []) {
          files.noteUnseenWrite(
            path,
            path,
            'write',
            before.has(path) ? stampOf(before.get(path)!) : undefined,
          );
          if (each !== this.computation) files.innerResults.add(path);
        }
      const untouched = found.flatMap(([path, stats]) => (made.has(path) || stats.isDirectory() ? [] : path));
      return { declared, made, untouched };
    });
  }
}
