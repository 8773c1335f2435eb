import { readFileSync, realpathSync } from 'node:fs';
import { dirname, isAbsolute, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { BoundedMap, getOrCreate } from '../../objects/bounded-map.js';
import { Memo } from '../../disk/memo.js';
import { attempt } from '../../errors/errors.js';
import { load } from '../../platform/load.js';
import { sourceOf } from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';
import type { Inspector, Location } from './inspector.js';
import { locateModule } from './modules.js';
import { ownerOf } from './origin.js';
import { type InstalledPackage, installedPackageAt } from './packages.js';
import { programId, ScriptList } from './script-list.js';
import { syntax } from '../syntax/load.js';
import type { ScriptReader } from '../syntax/script.js';

export function pathOfUrl(url: string): string {
  return url.startsWith('file:') ? (attempt(() => fileURLToPath(url)) ?? url) : url;
}

/** A script as the engine runs it, which is after any compiler. Its answers are remembered by its text. */
export class Script {
  readonly path: string;
  readonly source: string;
  private readonly answers: Memo<unknown>;
  private hash?: string;
  private reader?: ScriptReader | null;
  private lineStarts?: number[];

  constructor(path: string, source: string, answers: Memo<unknown>) {
    this.path = path;
    this.source = source;
    this.answers = answers;
  }

  offsetOf({ lineNumber, columnNumber }: Location): number {
    this.lineStarts ??= [
      0,
      ...Array.from(this.source.matchAll(/\r\n|[\n\r\u2028\u2029]/g), (end) => end.index + end[0].length),
    ];
    return (this.lineStarts[lineNumber] ?? NaN) + columnNumber;
  }

  /** Whether a function's text stands at its place in this script. */
  holds(fn: object, location: Location): boolean {
    const [text, offset] = [sourceOf(fn), this.offsetOf(location)];
    const start = this.source.lastIndexOf(text, offset);
    return start >= 0 && offset < start + text.length;
  }

  /** `undefined` when the text cannot be parsed. */
  ask<Question extends 'declarationOf' | 'exportOf' | 'whole' | 'settings'>(
    question: Question,
    ...args: Parameters<ScriptReader[Question]>
  ): ReturnType<ScriptReader[Question]> | undefined {
    const id = sha256(`${(this.hash ??= sha256(this.source))} ${question} ${args.join()}`).slice(0, 32);
    let answer = this.answers.get(id);
    if (answer === undefined) {
      if (this.reader === undefined)
        this.reader = attempt(() => new (syntax().ScriptReader)(this.source)) ?? null;
      answer = this.reader ? Reflect.apply(this.reader[question], this.reader, args) : undefined;
      if (answer !== undefined) this.answers.set(id, answer);
    }
    return answer as ReturnType<ScriptReader[Question]> | undefined;
  }
}

/** By V8's id. */
const loaded = new Map<string, Script>();
/** By V8's id: the paths that an earlier run's list has given. */
const recalledPaths = new Map<string, string>();
/** By path: those that were read from disk. */
const onDisk = new Map<string, Script>();
const lists = new BoundedMap<string, ScriptList>(200);

/** The scripts of this process. The debugger knows them, but takes tens of milliseconds to start, so it is asked last. */
export class Scripts {
  private readonly inspector: Inspector;
  private readonly dir: string;
  private readonly answers: Memo<unknown>;
  private readonly wrappingPath: string | undefined;
  private trace?: { required?: string[]; list?: ScriptList; users?: Script[] };

  constructor(inspector: Inspector, dir: string, wrappingPath: string | undefined) {
    this.inspector = inspector;
    this.dir = dir;
    // Count the number up whenever `ScriptReader` comes to say something else about the same text.
    this.answers = Memo.open(dir, 'scripts-3', 2000);
    this.wrappingPath = wrappingPath;
  }

  /** The program may have loaded more since the last trace. What a trace loads for itself is left out. */
  beginTrace(): void {
    this.trace = { required: load.loadedPaths() };
  }

  private get list(): ScriptList {
    const trace = (this.trace ??= {});
    if (trace.list) return trace.list;
    const id = programId(this.inspector.countScripts(), trace.required ?? load.loadedPaths());
    return (trace.list = lists.obtain(`${this.dir} ${id}`, () => new ScriptList(this.dir, id)));
  }

  private recallUsers(): Script[] | undefined {
    if (this.inspector.hasListed) return undefined;
    return this.list.users?.map(({ path, source }) => this.fromDisk(path, source));
  }

  private fromDisk(path: string, source?: string): Script {
    const read = (): string => source ?? attempt(() => readFileSync(path, 'utf8')) ?? '';
    return getOrCreate(onDisk, path, () => new Script(path, read(), this.answers));
  }

  private pathOf(scriptId: string): string {
    return recalledPaths.get(scriptId) ?? pathOfUrl(this.inspector.urlOf(scriptId));
  }

  /** The path of a function's script. `mark` stands for the function's text and its place. */
  locate(fn: object, location: Location, mark: string): string {
    const { scriptId } = location;
    const recalled = recalledPaths.get(scriptId) ?? (this.recallUsers() && this.list.pathOf(mark));
    if (recalled !== undefined) return recalledPaths.set(scriptId, recalled).get(scriptId)!;
    // After an edit no list holds, and most edits are to the file that wraps.
    const { wrappingPath, inspector } = this;
    if (wrappingPath && !inspector.hasListed && this.fromDisk(wrappingPath).holds(fn, location))
      return wrappingPath;
    const path = this.pathOf(scriptId);
    if (this.packageOf(scriptId))
      this.list.keepPath(
        mark,
        { path, source: sourceOf(fn) },
        () => this.users(),
        () => this.inspector.scriptIds().map((id) => this.pathOf(id)),
      );
    return path;
  }

  packageOf(scriptId: string): InstalledPackage | undefined {
    const owner = ownerOf(this.pathOf(scriptId), this.wrappingPath);
    return typeof owner === 'object' ? owner : undefined;
  }

  isInPackage({ path }: Script): boolean {
    return typeof ownerOf(path, this.wrappingPath) === 'object';
  }

  /** The file of a script, as it is on disk. */
  fileOf(scriptId: string): Script {
    return this.fromDisk(this.pathOf(scriptId));
  }

  private isUsers(scriptId: string): boolean {
    const owner = ownerOf(this.pathOf(scriptId), this.wrappingPath);
    return owner === 'user' || owner === 'linked';
  }

  private load(scriptIds: string[]): Script[] {
    const missing = scriptIds.filter((id) => !loaded.has(id));
    for (const [index, source] of this.inspector.sourcesOf(missing).entries())
      loaded.set(
        missing[index]!,
        new Script(pathOfUrl(this.inspector.urlOf(missing[index]!)), source, this.answers),
      );
    return scriptIds.flatMap((id) => loaded.get(id) ?? []);
  }

  users(): Script[] {
    return ((this.trace ??= {}).users ??= this.recallUsers() ?? this.listUsers());
  }

  private listUsers(): Script[] {
    this.inspector.bringUpToDate();
    const users = this.load(this.inspector.scriptIds().filter((id) => this.isUsers(id)));
    this.list.keepUsers(users);
    return users;
  }

  /**
   * The files of the user's modules, but for the main script and the one that wraps. A module may have been loaded
   * without a read that could be observed: earlier, or by a compiler's thread.
   */
  loadedPaths(): string[] {
    this.inspector.bringUpToDate();
    const own = [this.wrappingPath, process.argv[1] && attempt(() => realpathSync(process.argv[1]!))];
    const paths = this.inspector
      .scriptIds()
      .filter((id) => this.isUsers(id))
      .map((id) => pathOfUrl(this.inspector.urlOf(id)));
    // JSON is no script, but Node keeps it with the required modules, also when it was imported.
    const data = load.loadedPaths().filter((path) => path.endsWith('.json') && !installedPackageAt(path));
    return [...paths, ...data].filter((path) => isAbsolute(path) && !own.includes(path));
  }

  /** The script that holds a function. One that is known, and runs as it is on disk, is read from there. */
  holding(fn: object, location: Location): Script | undefined {
    const { scriptId } = location;
    const holds = (script: Script): boolean => script.holds(fn, location);
    if (!loaded.has(scriptId)) {
      const likely = recalledPaths.get(scriptId) ?? this.wrappingPath;
      const first = likely === undefined ? [] : [this.fromDisk(likely)].filter(holds);
      const found = first.length > 0 ? first : (this.recallUsers()?.filter(holds) ?? []);
      if (found.length === 1) loaded.set(scriptId, found[0]!);
    }
    return this.load([scriptId])[0];
  }

  /** The loaded script that a relative specifier stands for. */
  importedBy(importer: Script, specifier: string): Script | undefined {
    const path = locateModule(specifier, importer.path) ?? resolve(dirname(importer.path), specifier);
    return this.users().find((script) => script.path === path);
  }
}
