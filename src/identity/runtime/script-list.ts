import { readFileSync, realpathSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { Memo } from '../../disk/memo.js';
import { attempt } from '../../errors/errors.js';
import { load } from '../../platform/load.js';
import { sha256 } from '../../text/text.js';
import { installedPackageAt, resolvePackage } from './packages.js';

// The debugger takes longer to start than all else in a hit, so what it said of a program is kept for the next run.
// That is used only where the same scripts must have been loaded:
// - the process was started the same way, and by this trace has compiled as many scripts and required the same files;
// - the user's scripts run as they are on disk, are unchanged, and import each other by fixed paths alone.

interface Listing {
  /** The user's scripts, with a hash of each one's text. */
  users: [path: string, hash: string][];
  /** The script of each package's function that was asked about, by the function's mark. */
  paths: Record<string, string | undefined>;
}

export interface Text {
  path: string;
  source: string;
}

const SPECIFIER = /\b(?:from|import|require\s*\()\s*['"]([^'"\n]+)['"]/g;
/** An `import()` of anything but Node's modules and fetchkeep, or one that a comment may hide. */
const LOADS_LATER = /\bimport\s*(?:\/[/*]|\((?!['"](?:node:[\w/]+|fetchkeep)['"]\)))/;

const read = (path: string): string | undefined => attempt(() => readFileSync(path, 'utf8'));
const real = (path: string): string | undefined => attempt(() => realpathSync.native(path));

function* specifiersIn(texts: Text[]): Generator<[specifier: string, folder: string]> {
  for (const { path, source } of texts)
    for (const [, specifier] of source.matchAll(SPECIFIER)) yield [specifier!, dirname(path)];
}

/** Whether each script is the main one, a required one, or imported by a fixed path. */
function areFixed(texts: Text[]): boolean {
  const reached = new Set([real(process.argv[1] ?? '')]);
  for (const [specifier, folder] of specifiersIn(texts))
    if (specifier.startsWith('.')) reached.add(real(resolve(folder, specifier)));
  return texts.every(
    ({ path, source }) => (reached.has(path) || load.isLoaded(path)) && !LOADS_LATER.test(source),
  );
}

/** Whether the user's imports still lead to the package of this script. An upgrade may have moved it. */
function isImported(path: string, texts: Text[]): boolean {
  const owner = installedPackageAt(path);
  if (!owner || load.isLoaded(path)) return owner !== undefined;
  const imported = [...specifiersIn(texts)].flatMap(([specifier, folder]) =>
    /^(\.|node:)/.test(specifier) ? [] : (resolvePackage(specifier, folder) ?? []),
  );
  const named = imported.filter(({ name }) => name === owner.name);
  return named.length > 0
    ? named.every((each) => each === owner)
    : imported.some((each) => each.dependsOn(owner)) ||
        imported.some((each) => each.withDependencies().has(owner));
}

/** Stands for how the process was started, and for what it has loaded so far. Imports finish in any order. */
export function programId(scriptCount: number, required: string[]): string {
  const { argv, execArgv, env, version } = process;
  return sha256(
    JSON.stringify([version, argv[1], execArgv, env.NODE_OPTIONS, scriptCount, required.toSorted()]),
  );
}

/** The scripts of this program at one point, as an earlier run found them there. */
export class ScriptList {
  private readonly memo: Memo<Listing>;
  private readonly id: string;
  /** Unset unless the earlier run's list holds. */
  readonly users: Text[] | undefined;
  /** What this run has tried to keep. */
  private offered?: { count: number; isKept: boolean; marks: Set<string> };

  /** `id` is from `programId`. */
  constructor(dir: string, id: string) {
    this.memo = Memo.open(dir, 'programs-1', 200);
    this.id = id;
    const listing = this.memo.get(id);
    const texts = listing?.users.map(([path]) => ({ path, source: read(path) ?? '' }));
    if (texts?.every(({ source }, index) => sha256(source) === listing!.users[index]![1]) && areFixed(texts))
      this.users = texts;
  }

  pathOf(mark: string): string | undefined {
    const path = this.users && this.memo.get(this.id)?.paths[mark];
    return path !== undefined && isImported(path, this.users!) ? path : undefined;
  }

  /** Keeps the debugger's list of the user's scripts, if a later run can rely on it. */
  keepUsers(texts: Text[]): void {
    if (this.offered?.count === texts.length) return;
    const isKept = texts.every(({ path, source }) => read(path) === source) && areFixed(texts);
    this.offered = { count: texts.length, isKept, marks: new Set() };
    const users = texts.map(({ path, source }): [string, string] => [path, sha256(source)]).sort();
    if (isKept && JSON.stringify(this.memo.get(this.id)?.users) !== JSON.stringify(users))
      this.memo.set(this.id, { users, paths: {} });
  }

  /** Keeps where a package's function lies, unless another script, such as a second copy of the package, holds it too. */
  keepPath(mark: string, { path, source }: Text, users: () => Text[], allPaths: () => string[]): void {
    if (this.offered?.isKept === false || this.offered?.marks.has(mark)) return;
    const texts = users();
    const listing = this.offered?.marks.add(mark) && this.offered.isKept ? this.memo.get(this.id) : undefined;
    if (!listing || listing.paths[mark] === path) return;
    const twins = allPaths().filter((other) => other !== path && basename(other) === basename(path));
    const isUnique = ![...texts.map((text) => text.source), ...twins.map(read)].some((text) =>
      text?.includes(source),
    );
    this.memo.set(this.id, { ...listing, paths: { ...listing.paths, [mark]: isUnique ? path : undefined } });
  }
}
