import { basename, dirname, isAbsolute, relative, resolve, sep } from 'node:path';
import { type Steps, wait } from '../../async/steps.js';
import { stampOf } from '../../disk/digest.js';
import { isStricter, type Look, MISSING, namesState, stateOf, statOf } from '../../disk/file-state.js';
import type { FileAccess } from '../../disk/observe.js';
import { projectOf } from '../../disk/project.js';
import { attempt } from '../../errors/errors.js';
import { primitivesIn } from '../../objects/primitives.js';
import type { UsedFile } from '../../store/header.js';
import { sha256 } from '../../text/text.js';
import type { AskedStat } from './asked-stat.js';
import type { Folders } from './changed-files.js';
import { leftFiles } from './left-files.js';
import type { SeenFile } from './seen-file.js';
import { isTracked, isWithin } from './tracked-paths.js';

function hasWord(text: string, word: string): boolean {
  const parts = text.split(word);
  return parts.some(
    (before, index) => index < parts.length - 1 && !/\w/.test(before.slice(-1) + parts[index + 1]!.charAt(0)),
  );
}

/** A file's content tells neither its time nor where a link leads, so a path has a place for each. */
const placeOf = (path: string, look: Look): string =>
  look === 'size' || look === 'link' ? `${path}\0${look}` : path;

/** The files that one run has used and written, by their absolute paths. */
export class UsedFiles {
  /** Each use that told something new. A path can have several. */
  readonly seen = new Set<[path: string, file: SeenFile]>();
  /** `sizeBefore` is for a file that it appended to, and is -1 if there was none. */
  readonly written = new Map<string, { given: string; access: FileAccess; sizeBefore?: number }>();
  /** Those of them that an inner call has given as a result, or declared. They are never scratch. */
  readonly innerResults = new Set<string>();
  /** The paths that its own function declares as outputs. */
  declared: string[] = [];
  /** Whether it has changed a database, or the run of an inner call that hit had written files. */
  hasInnerWrites = false;
  /** The starts of the paths of temp folders, whose ends are not known yet. */
  private readonly tempPrefixes: string[] = [];
  private readonly removed = new Set<string>();
  private readonly byPlace = new Map<string, [path: string, file: SeenFile]>();
  private readonly asked = new Set<AskedStat>();

  /** Whether all that is in a file comes from the run. */
  private isOwn(path: string): boolean {
    const written = this.written.get(path);
    if (this.isTemporary(path) || (written && written.sizeBefore === undefined)) return true;
    for (let dir = dirname(path); this.written.size > 0 && dir !== dirname(dir); dir = dirname(dir))
      if (this.written.get(dir)?.access === 'make') return true;
    return false;
  }

  /** Also if it lies in a folder that the run has moved into place. */
  hasMade(path: string): boolean {
    for (let each = path; each !== dirname(each); each = dirname(each)) {
      const access = this.written.get(each)?.access;
      if (access && (each === path || access === 'write')) return true;
    }
    return false;
  }

  /** For what an output held before the run edited it. */
  addEarlier(path: string, state: string): void {
    this.byPlace.set(path, [path, { given: path, look: 'content', state }]);
  }

  /** A folder that the run has made is there in the next run, which then also lists what others have put into it. */
  private isKeptFolder(path: string, look: Look): boolean {
    const isListed = look === 'names' || look === 'tree';
    return (
      isListed &&
      this.written.get(path)?.access === 'make' &&
      !this.removed.has(path) &&
      !this.isTemporary(path) &&
      !this.isDeclared(path)
    );
  }

  private isWritten(path: string): boolean {
    return this.written.has(path) || this.isOwn(path);
  }

  /** Also with its folder. */
  hasRemoved(path: string): boolean {
    return this.removed.has(path) || (path !== dirname(path) && this.hasRemoved(dirname(path)));
  }

  hasListed(folder: string): boolean {
    return this.byPlace.get(folder)?.[1].names !== undefined;
  }

  wants(path: string, look: Look, isMarked = false): boolean {
    const known = this.byPlace.get(placeOf(path, look))?.[1];
    if (known && isMarked) return !known.isMarked;
    return (
      (!known || isStricter(look, known.look)) &&
      (isMarked || !this.isOwn(path) || this.isKeptFolder(path, look))
    );
  }

  add(path: string, file: SeenFile): void {
    const { asked, look, isMarked } = file;
    if (asked ? this.asked.has(asked) || this.isOwn(path) : !this.wants(path, look, isMarked)) return;
    const use: [string, SeenFile] = [path, this.beforeAppending(path, file)];
    this.seen.add(use);
    if (asked) this.asked.add(asked);
    else this.byPlace.set(placeOf(path, look), use);
  }

  /** A run that reads what it has appended depends on the file as it was before, which a rerun will not find. */
  private beforeAppending(path: string, file: SeenFile): SeenFile {
    const { sizeBefore } = this.written.get(path) ?? {};
    if (sizeBefore === undefined || file.look !== 'content' || file.isMarked) return file;
    const { given, look, via } = file;
    if (Number(statOf(path)?.size ?? 0) > Math.max(sizeBefore, 0))
      return { given, look, via, state: sizeBefore < 0 ? MISSING : 'appended to' };
    // The flag 'a+' is about to make it.
    return file.state === MISSING ? { ...file, state: sha256('') } : file;
  }

  /** Adds what native code has used. What it has written is no input, unless it was seen to be read before. */
  addNative(listing: object): void {
    const all = [...this.seen].flatMap(([, { native, via }]) => (native ? { ...native(listing), via } : []));
    for (const { given, kind, stamp } of all.flatMap(({ written }) => written)) {
      const path = resolve(given);
      if (this.isWritten(path) || this.removed.has(path)) continue;
      this.noteUnseenWrite(
        path,
        given,
        statOf(path)?.isDirectory() ? 'make' : kind === 'file' ? 'write' : 'append',
        stamp,
      );
      this.hasInnerWrites ||= kind === 'database';
    }
    for (const { used, via } of all)
      for (const file of used)
        if (!this.written.has(resolve(file.given))) this.add(resolve(file.given), { ...file, via });
  }

  /** For a write that was found by its traces. `stamp` is from before the run: a read with another came after the write. */
  noteUnseenWrite(path: string, given: string, access: FileAccess, stamp: string | undefined): void {
    if (this.written.has(path)) return;
    this.written.set(path, { given, access });
    const known = this.byPlace.get(path)?.[1];
    if (known && !known.isMarked && (!stamp || known.stamp !== stamp)) this.byPlace.delete(path);
  }

  /** The uses that an entry needs, now that it is known what was read of each `stat`. */
  private settled(): [path: string, file: SeenFile][] {
    const settled = new Map(this.byPlace);
    for (const [path, file] of this.seen) {
      const use = file.asked?.use(this.byPlace.get(path)?.[1].look === 'content');
      const known = use && settled.get(placeOf(path, use.look))?.[1];
      if (use && (!known || isStricter(use.look, known.look)))
        settled.set(placeOf(path, use.look), [path, { ...file, ...use }]);
    }
    return [...settled.values()].filter(
      ([path, { look }]) =>
        !path.startsWith('\0') && !(isStricter('size', look) && settled.has(placeOf(path, 'size'))),
    );
  }

  noteWrite(path: string, given: string, access: FileAccess): void {
    if (access === 'makeTemp')
      return void this.tempPrefixes.push(given.endsWith(sep) ? path + sep : path.replace(/X{6}$/, ''));
    if (access === 'remove') return void this.removed.add(path);
    const known = this.written.get(path);
    if (known && (access === 'append' || known.sizeBefore === undefined)) return;
    const keepsOld = access === 'append' && !this.removed.has(path);
    this.written.set(path, {
      given,
      access: access === 'append' && !keepsOld ? 'write' : access,
      sizeBefore: keepsOld ? Number(statOf(path)?.size ?? -1) : undefined,
    });
  }

  private isDeclared(path: string): boolean {
    return this.declared.some((declared) => isWithin(path, declared));
  }

  private isTemporary(path: string): boolean {
    return this.tempPrefixes.some((start) => path.startsWith(start) && path.length >= start.length + 6);
  }

  /** What it wrote and a hit would not write again: in the project, or anywhere if its result names it or its folder. */
  private *leftBy(result: unknown, project: string): Generator<[string, SeenFile]> {
    if (this.written.size === 0) return;
    const texts = [...primitivesIn(result)].filter(
      (text): text is string => typeof text === 'string' && text.length < 4096,
    );
    const named = new Set(texts.map((text) => resolve(text)));
    for (const [path, { given, access }] of this.written) {
      if (this.declared.some((declared) => isWithin(path, declared) || isWithin(declared, path))) continue;
      const isResult =
        named.has(path) ||
        this.innerResults.has(path) ||
        (named.has(dirname(path)) && dirname(path) !== process.cwd()) ||
        (texts.length * this.written.size < 1e6 && texts.some((text) => hasWord(text, basename(path))));
      const isLeft =
        access === 'write' && isWithin(path, project) && isTracked(path, project) && !this.isTemporary(path);
      // A file that another call has started is no log.
      if (access === 'append' && leftFiles.has(path) && statOf(path)) {
        yield [path, { given, look: 'content', wrote: 'left', isAppended: true }];
        continue;
      }
      if (!(isResult || isLeft) || !statOf(path)) continue;
      yield [
        path,
        access === 'write'
          ? { given, look: 'content', wrote: isResult ? 'result' : 'left' }
          : { given, look: 'kind' },
      ];
    }
  }

  private isInput(path: string, { look, state, isMarked }: SeenFile, project: string): boolean {
    if (isMarked || (this.isKeptFolder(path, look) && isWithin(path, project) && statOf(path))) return true;
    // It only looked whether its own output was there yet, or went through the folders above the project.
    if (look === 'content' ? state === MISSING && this.isOwn(path) : this.isWritten(path)) return false;
    const isFolderTime = typeof state === 'string' && state.startsWith('size folder');
    if ((state === 'kind folder' || isFolderTime || look === 'link') && isWithin(project, path)) return false;
    // A hit makes the folders of its outputs.
    const isFolder = state === 'kind folder' || isFolderTime;
    if (isFolder && (this.isDeclared(path) || this.declared.some((declared) => isWithin(declared, path))))
      return false;
    // What it has put into a folder has changed that folder's time.
    if (isFolderTime && [...this.written.keys()].some((other) => dirname(other) === path)) return false;
    // A file that it read and then removed is taken for the temporary output of a child process.
    return !this.removed.has(path) || (isWithin(path, project) && look === 'content');
  }

  /** The list for the entry, or the name of a file that changed while it was being used. */
  *list(
    result: unknown,
    folders: Folders,
    counts: (path: string, file: SeenFile) => boolean,
    review: (left: Map<string, SeenFile>) => Steps<Iterable<[string, SeenFile]>>,
  ): Steps<{ used: UsedFile[]; wrote: boolean } | { changed: string }> {
    const project = projectOf(folders.scriptFolder);
    const inputs = this.settled().filter(([path, file]) => this.isInput(path, file, project));
    const used: UsedFile[] = [];
    const left = new Map([...this.leftBy(result, project)].filter((use) => counts(...use)));
    for (const [path, file] of [...inputs.filter((use) => counts(...use)), ...(yield* review(left))]) {
      const { look, names, via, isMarked } = file;
      const isTouched = this.isWritten(path) || this.removed.has(path);
      const mustBeSame = file.stamp !== undefined && !(isTouched && file.state);
      if (mustBeSame && file.stamp !== attempt(() => stampOf(statOf(path)!))) return { changed: file.given };
      const written = names
        ? [...this.written.keys(), ...this.removed].filter(
            (other) => other !== path && isWithin(other, path) && this.isWritten(other),
          )
        : [];
      const except = file.except ?? [...new Set(written.map((other) => relative(path, other)))];
      const state = names
        ? namesState(look, names, except)
        : yield* file.state ? wait(file.state) : stateOf(folders.cacheDir, path, look);
      const details = {
        stamp: file.isSettled ? file.stamp : undefined,
        except: except.length > 0 ? except : undefined,
        via,
        isMarked: isMarked || undefined,
        wrote: file.wrote,
        isAppended: file.isAppended,
      };
      used.push([...placed(file.given, folders.scriptFolder, project), state, details]);
    }
    const wrote = [...this.written].some(
      ([path, { given, access }]) =>
        access === 'write' &&
        left.get(path)?.wrote !== 'result' &&
        !this.isDeclared(path) &&
        counts(path, { given, look: 'content' }) &&
        statOf(path),
    );
    return {
      used,
      wrote: wrote || this.hasInnerWrites || [...left.values()].some(({ isAppended }) => isAppended),
    };
  }
}

/** An absolute path in the project is kept relative to the script, so that the project can move. */
function placed(given: string, scriptFolder: string, project: string): [UsedFile[0], string] {
  return isAbsolute(given) && isWithin(given, project)
    ? ['script', relative(scriptFolder, given)]
    : ['cwd', given];
}
