import { readFileSync, realpathSync } from 'node:fs';
import { dirname, isAbsolute, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Memo } from '../disk/memo.js';
import { attempt } from '../errors.js';
import { OWN_FILE } from '../runtime.js';
import { sourceOf } from '../shapes.js';
import { sha256 } from '../text.js';
import { type Inspector, isBuiltInUrl, type Location } from './inspector.js';
import { locateModule } from './modules.js';
import { type InstalledPackage, installedPackageAt } from './packages.js';
import { syntax } from './syntax/load.js';
import type { ScriptReader } from './syntax/script.js';

/** Where fetchkeep's own files lie. They may be outside `node_modules`, as in a workspace. */
const OWN_FOLDER = OWN_FILE && dirname(OWN_FILE);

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

const loaded = new Map<string, Script>();

/** The scripts of this process. All but `holding` need the debugger, which takes tens of milliseconds to start. */
export class Scripts {
  private readonly inspector: Inspector;
  private readonly answers: Memo<unknown>;
  private readonly wrappingPath: string | undefined;
  private readonly home: string | undefined;

  constructor(inspector: Inspector, dir: string, wrappingPath: string | undefined) {
    this.inspector = inspector;
    // Count the number up whenever `ScriptReader` comes to say something else about the same text.
    this.answers = Memo.open(dir, 'scripts-1', 2000);
    this.wrappingPath = wrappingPath;
    this.home = installedPackageAt(wrappingPath ?? '')?.folder;
  }

  /** The installed package that a script belongs to. That of the script that wraps is the user's own code. */
  packageOf(scriptId: string): InstalledPackage | undefined {
    const found = installedPackageAt(pathOfUrl(this.inspector.urlOf(scriptId)));
    return found?.folder === this.home ? undefined : found;
  }

  private isUsers(scriptId: string): boolean {
    const path = pathOfUrl(this.inspector.urlOf(scriptId));
    return path !== '' && !isBuiltInUrl(path) && dirname(path) !== OWN_FOLDER && !this.packageOf(scriptId);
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
    return this.load(this.inspector.scriptIds().filter((id) => this.isUsers(id)));
  }

  /**
   * The files of the user's modules, but for the main script and the one that wraps. A module may have been loaded
   * without a read that could be observed: earlier, or by a compiler's thread.
   */
  loadedPaths(budgetMs: number): string[] {
    this.inspector.listAgain(budgetMs);
    const own = [this.wrappingPath, process.argv[1] && attempt(() => realpathSync(process.argv[1]!))];
    const paths = this.inspector
      .scriptIds()
      .filter((id) => this.isUsers(id))
      .map((id) => pathOfUrl(this.inspector.urlOf(id)));
    return paths.filter((path) => isAbsolute(path) && !own.includes(path));
  }

  /** The script that holds a function. If that is the wrapping script, run as it is on disk, it is read from there. */
  holding(fn: object, location: Location): Script | undefined {
    const { wrappingPath } = this;
    if (wrappingPath && !loaded.has(location.scriptId)) {
      const script = new Script(
        wrappingPath,
        attempt(() => readFileSync(wrappingPath, 'utf8')) ?? '',
        this.answers,
      );
      const [offset, text] = [script.offsetOf(location), sourceOf(fn)];
      const start = script.source.lastIndexOf(text, offset);
      if (start >= 0 && offset < start + text.length) loaded.set(location.scriptId, script);
    }
    return this.load([location.scriptId])[0];
  }

  /** The loaded script that a relative specifier stands for. */
  importedBy(importer: Script, specifier: string): Script | undefined {
    const path = locateModule(specifier, importer.path) ?? resolve(dirname(importer.path), specifier);
    return this.users().find((script) => script.path === path);
  }
}
