// Finds what a run has made below its declared outputs. Anyone may have written there, so it compares before and after.
import { type BigIntStats, readdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import { stampOf } from '../../disk/digest.js';
import { linkStatOf, statOf } from '../../disk/file-state.js';
import { unobserved } from '../../disk/unobserved.js';
import { dependenciesOf, recordsFrom } from '../dependencies/dependencies.js';
import { type Left, leftFiles } from '../dependencies/left-files.js';
import { isWithin } from '../dependencies/tracked-paths.js';
import type { Computation } from '../run/computation.js';
import type { Call } from '../types.js';

type Found = Map<string, BigIntStats>;

/** All at and below a path. Only the path itself may be a link that is followed. */
export function find(path: string, cacheDir: string, found: Found = new Map(), stats = statOf(path)): Found {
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
  /** Whether it has removed what a folder held. Unset if the run does not show that. */
  isEmptied?: boolean;
}

const running = new Set<OutputWatch>();
const watches = new WeakMap<Computation, OutputWatch>();

export const watchOf = (computation: Computation): OutputWatch | undefined => watches.get(computation);

/** The runs under way, but for the call's own update and its callers. */
const othersThan = (call: Call<unknown>, caller: Computation | undefined): OutputWatch[] =>
  [...running].filter(({ computation }) => computation.call !== call && !computation.contains(caller));

/** Tells the other runs under way that a hit has written these paths. */
export function noteRestored(call: Call<unknown>, paths: string[], caller: Computation | undefined): void {
  for (const watch of othersThan(call, caller)) if (watch.overlaps(paths)) watch.others.push(new Set(paths));
}

/** Whether another run under way is at work on this file. */
export const isBeingMade = (call: Call<unknown>, path: string, caller: Computation | undefined): boolean =>
  othersThan(call, caller).some((watch) => watch.has(path) || watch.declared.includes(path));

export class OutputWatch {
  readonly computation: Computation;
  /** What other calls have written at the same paths meanwhile. */
  readonly others: { has(path: string): boolean }[] = [];
  readonly declared: string[];
  private readonly before: Found = new Map();
  /** What other calls of this process had left there. */
  private readonly inherited = new Map<string, Pick<Left, 'cache' | 'state'>>();
  private readonly edited = new Map<string, string>();

  constructor(computation: Computation) {
    this.computation = computation;
    this.declared = computation.call.asFunction!.outputs!;
    for (const path of this.declared) find(path, this.cacheDir, this.before);
    for (const path of this.before.keys()) {
      const left = leftFiles.get(path);
      if (left && left.key !== computation.call.key) this.inherited.set(path, { ...left });
    }
    for (const other of running) {
      if (other.computation.contains(computation) || !other.overlaps(this.declared)) continue;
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
    return dependenciesOf(this.computation)?.files.hasMade(path) === true;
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

  /** `isAllSeen` says that a change which the run was not seen to make is someone else's. */
  private isMade(path: string, stats: BigIntStats, isAllSeen: boolean): boolean {
    const { before, others, declared } = this;
    const earlier = before.get(path);
    if (stats.isDirectory()) return !earlier && (others.length === 0 || this.has(path));
    if (others.length > 0 && (this.has(path) ? others.some((other) => other.has(path)) : this.mayWriteUnseen))
      throw new Error(
        `another call wrote to its output ${relative('', path)} at the same time. Give each call paths of its own, as in outputs: (name) => \`out/\${name}.svg\`, or set concurrency: 1`,
      );
    // A log that others append to as well would be cut back by a hit.
    const isLog = earlier && this.isAppended(path) && !leftFiles.has(path) && !declared.includes(path);
    if (this.has(path)) return !isLog;
    return others.length === 0 && !isAllSeen && (!earlier || stampOf(earlier) !== stampOf(stats));
  }

  private isAppended(path: string): boolean {
    return dependenciesOf(this.computation)!.files.written.get(path)?.access === 'append';
  }

  /** A run that appends to another call's file builds on it. So may a child that is given another function's. */
  private noteEdits(made: Found): void {
    const { call } = this.computation;
    const { files } = dependenciesOf(this.computation)!;
    for (const [path, { cache, state }] of this.inherited)
      if (made.has(path) && (this.isAppended(path) || (!this.has(path) && cache !== call.cache)))
        this.edited.set(path, state);
    for (const [path, state] of this.edited) files.addEarlier(path, state);
  }

  /** Throws if the run's files cannot be told from another call's. Its record and its callers' learn what it wrote. */
  findMade(): Made[] {
    const { before, computation } = this;
    const { files } = dependenciesOf(computation)!;
    files.declared = this.declared;
    // With a `version`, it is not known whether the function reaches native code.
    const seesAll = !this.mayWriteUnseen && computation.call.settings.version === undefined;
    return this.declared.map((declared) => {
      const found = [...find(declared, this.cacheDir)];
      const isAllSeen = seesAll && found.some(([path, stats]) => stats.isFile() && this.has(path));
      const made = new Map(found.filter(([path, stats]) => this.isMade(path, stats, isAllSeen)));
      const stale = [...made.keys()].find((path) => leftFiles.get(path)?.isStale);
      if (stale)
        throw new Error(
          `its output ${relative('', stale)} is not as an inner call that hit would have left it. Declare it there too`,
        );
      this.noteEdits(made);
      for (const [path, stats] of made)
        for (const [each, { files }] of stats.isFile() ? recordsFrom(computation) : []) {
          const earlier = before.get(path);
          files.noteUnseenWrite(path, path, 'write', earlier && stampOf(earlier));
          if (each !== computation) files.innerResults.add(path);
        }
      const untouched = found.flatMap(([path, stats]) => (made.has(path) || stats.isDirectory() ? [] : path));
      const old = [...before].filter(
        ([path, stats]) => path !== declared && isWithin(path, declared) && stats.isFile(),
      );
      const isRemoved = (path: string): boolean => files.hasRemoved(path) || !linkStatOf(path);
      const isEmptied = untouched.length === 0 && old.some(([path]) => isRemoved(path));
      return {
        declared,
        made,
        untouched,
        isEmptied: isEmptied || (untouched.length > 0 ? false : undefined),
      };
    });
  }
}
