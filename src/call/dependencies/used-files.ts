import { dirname, resolve, sep } from 'node:path';
import { isStricter, type Look, MISSING, statOf } from '../../disk/file-state.js';
import type { FileAccess } from '../../disk/observe.js';
import { sha256 } from '../../text/text.js';
import type { AskedStat } from './asked-stat.js';
import type { FileUse, SeenFile } from './seen-file.js';
import { isWithin } from './tracked-paths.js';

/** A use's key in `byPlace`. A file's content tells neither its time nor where a link leads, so those have their own. */
const placeOf = (path: string, look: Look): string =>
  look === 'size' || look === 'link' ? `${path}\0${look}` : path;

/** The files that one run has used and written, by their absolute paths. */
export class UsedFiles {
  /** Each use that told something new. A path can have several. */
  readonly seen = new Set<FileUse>();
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
  readonly removed = new Set<string>();
  private readonly byPlace = new Map<string, FileUse>();
  private readonly asked = new Set<AskedStat>();

  /** Whether all that is in a file comes from the run. */
  isOwn(path: string): boolean {
    const written = this.written.get(path);
    if (this.isTemporary(path) || (written && written.sizeBefore === undefined)) return true;
    for (let dir = dirname(path); this.written.size > 0 && dir !== dirname(dir); dir = dirname(dir))
      if (this.written.get(dir)?.access === 'make') return true;
    return false;
  }

  /** Whether the run has written it, or has moved a folder with it into place. */
  hasMade(path: string): boolean {
    for (let each = path; each !== dirname(each); each = dirname(each)) {
      const access = this.written.get(each)?.access;
      if (access && (each === path || access === 'write')) return true;
    }
    return false;
  }

  /** Makes the run depend on what an output held before the run edited it. */
  addEarlier(path: string, state: string): void {
    this.byPlace.set(path, [path, { given: path, look: 'content', state }]);
  }

  /** A folder that the run has made is there in the next run, which then also lists what others have put into it. */
  isKeptFolder(path: string, look: Look): boolean {
    const isListed = look === 'names' || look === 'tree';
    return (
      isListed &&
      this.written.get(path)?.access === 'make' &&
      !this.removed.has(path) &&
      !this.isTemporary(path) &&
      !this.isDeclared(path)
    );
  }

  isWritten(path: string): boolean {
    return this.written.has(path) || this.isOwn(path);
  }

  /** Whether the run has removed it, or a folder above it. */
  hasRemoved(path: string): boolean {
    return this.removed.has(path) || (path !== dirname(path) && this.hasRemoved(dirname(path)));
  }

  hasListed(folder: string): boolean {
    return this.byPlace.get(folder)?.[1].names !== undefined;
  }

  /** Whether a look at this path would tell something that is not recorded yet. */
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
    const use: FileUse = [path, this.beforeAppending(path, file)];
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
  settled(): FileUse[] {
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

  isDeclared(path: string): boolean {
    return this.declared.some((declared) => isWithin(path, declared));
  }

  isTemporary(path: string): boolean {
    return this.tempPrefixes.some((start) => path.startsWith(start) && path.length >= start.length + 6);
  }
}
