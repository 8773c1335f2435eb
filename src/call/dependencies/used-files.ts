import { readFileSync } from 'node:fs';
import { basename, dirname, isAbsolute, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { types } from 'node:util';
import { SMALL_BYTES, stampOf, unsettledMs } from '../../disk/digest.js';
import {
  listNames,
  type Look,
  isPlain,
  isStricter,
  MISSING,
  namesState,
  plainState,
  stateOf,
  statOf,
} from '../../disk/file-state.js';
import type { FileAccess } from '../../disk/observe.js';
import { projectOf } from '../../disk/project.js';
import { unobserved } from '../../disk/unobserved.js';
import { attempt } from '../../errors/errors.js';
import { prototypeOf } from '../../objects/shapes.js';
import { runEagerly, type Steps, wait } from '../../async/steps.js';
import type { UsedFile } from '../../store/header.js';
import { sha256 } from '../../text/text.js';
import type { AskedStat } from './asked-stat.js';
import type { Folders } from './changed-files.js';
import { isWithin } from './tracked-paths.js';

/** A path as a run found it. All that can be known at once is taken before the run reads it. */
export interface SeenFile {
  /** As the program gave it. */
  given: string;
  look: Look;
  /** Unset until the content of a large file has been hashed. */
  state?: string | Promise<string>;
  stamp?: string;
  /** Whether the stamp is old enough to change with the file. */
  isSettled?: boolean;
  /** For a `stat`. What the run reads of the answer is known only at its end, and then takes the place of `look`. */
  asked?: AskedStat;
  names?: string[];
  except?: string[];
  /** Marked with `file()`, so that it counts wherever it lies. */
  isMarked?: boolean;
  /** The inner function that used it. */
  via?: string;
}

export const LOOK_OF: Partial<Record<FileAccess, Look>> = {
  read: 'content',
  list: 'names',
  listAll: 'tree',
  stat: 'size',
  probe: 'kind',
};

/** Nothing for a pipe or a device. */
export function seeFile(cacheDir: string, given: string, look: Look, isMarked = false): SeenFile | undefined {
  const path = resolve(given);
  const stats = statOf(path);
  if (stats && !stats.isFile() && !stats.isDirectory()) return undefined;
  const seen = { given, look, isMarked };
  if (!stats || isPlain(look)) return { ...seen, state: plainState(look, stats) };
  if (look !== 'content') return { ...seen, names: listNames(path, look, cacheDir) };
  if (stats.isDirectory())
    return { ...seen, state: isMarked ? runEagerly(stateOf(cacheDir, path, look)) : plainState(look, stats) };
  const state =
    stats.size <= SMALL_BYTES
      ? (attempt(() => sha256(unobserved(() => readFileSync(path)))) ?? MISSING)
      : undefined;
  return { ...seen, state, stamp: stampOf(stats), isSettled: unsettledMs(stats) <= 0 };
}

/** What an object holds. No code of its own is run: a getter may throw, or do work that the caller never asked for. */
function partsOf(value: object): unknown[] {
  if (types.isProxy(value) || ArrayBuffer.isView(value)) return [];
  if (types.isMap(value)) return [...Map.prototype.entries.call(value)];
  if (types.isSet(value)) return [...Set.prototype.values.call(value)];
  if (prototypeOf(value) === URL.prototype) return [attempt(() => fileURLToPath(value as URL))];
  return Object.keys(value).map((key): unknown => Object.getOwnPropertyDescriptor(value, key)?.value);
}

/** The texts in a result that could be paths, or hold one. */
function* textsIn(result: unknown): Generator<string> {
  const pending = new Set([result]);
  for (const value of pending) {
    if (typeof value === 'string' && value.length < 4096) yield value;
    if (typeof value === 'object' && value !== null && pending.size <= 1e6)
      for (const part of partsOf(value)) pending.add(part);
  }
}

/** The files that one run has used and written, by their absolute paths. */
export class UsedFiles {
  /** Each use that told something new. A path can have several. */
  readonly seen = new Set<[path: string, file: SeenFile]>();
  readonly written = new Map<string, { given: string; access: FileAccess }>();
  /** Whether the run of an inner call that hit had written files. */
  hasInnerWrites = false;
  /** The starts of the paths of temp folders, whose ends are not known yet. */
  private readonly tempPrefixes: string[] = [];
  private readonly removed = new Set<string>();
  private readonly byPath = new Map<string, SeenFile>();
  private readonly asked = new Set<AskedStat>();

  private isOwn(path: string): boolean {
    const isTemp = this.tempPrefixes.some(
      (start) => path.startsWith(start) && path.length >= start.length + 6,
    );
    if (isTemp || this.written.has(path)) return true;
    for (let dir = dirname(path); this.written.size > 0 && dir !== dirname(dir); dir = dirname(dir))
      if (this.written.get(dir)?.access === 'make') return true;
    return false;
  }

  wants(path: string, look: Look, isMarked = false): boolean {
    const known = this.byPath.get(path);
    if (known && isMarked) return !known.isMarked;
    return (!known || isStricter(look, known.look)) && (isMarked || !this.isOwn(path));
  }

  add(path: string, file: SeenFile): void {
    const { asked, look, isMarked } = file;
    if (asked ? this.asked.has(asked) || this.isOwn(path) : !this.wants(path, look, isMarked)) return;
    this.seen.add([path, file]);
    if (asked) this.asked.add(asked);
    else this.byPath.set(path, file);
  }

  /** The uses that an entry needs, now that it is known what was read of each `stat`. */
  private settled(): Map<string, SeenFile> {
    const settled = new Map(this.byPath);
    for (const [path, file] of this.seen) {
      const [known, use] = [settled.get(path), file.asked?.use()];
      if (use && (!known || isStricter(use.look, known.look))) settled.set(path, { ...file, ...use });
    }
    return settled;
  }

  noteWrite(path: string, given: string, access: FileAccess): void {
    if (access === 'makeTemp')
      return void this.tempPrefixes.push(given.endsWith(sep) ? path + sep : path.replace(/X{6}$/, ''));
    if (access === 'remove') return void this.removed.add(path);
    if (!this.written.has(path)) this.written.set(path, { given, access });
  }

  /** What it wrote and names in its result, or lies in a folder that it names. A hit would not write those again. */
  private *outputsIn(result: unknown): Generator<[string, SeenFile]> {
    if (this.written.size === 0) return;
    const texts = [...textsIn(result)];
    const named = new Set(texts.map((text) => resolve(text)));
    for (const [path, { given, access }] of this.written) {
      const isNamed =
        named.has(path) ||
        (texts.length * this.written.size < 1e6 && texts.some((text) => text.includes(basename(path))));
      const isInNamed = named.has(dirname(path)) && dirname(path) !== process.cwd();
      if ((isNamed || isInNamed) && statOf(path))
        yield [path, { given, look: access === 'write' ? 'content' : 'kind' }];
    }
  }

  private isInput(path: string, { look, state, isMarked }: SeenFile, project: string): boolean {
    if (isMarked) return true;
    // It only looked whether its own output was there yet, or went through the folders above the project.
    if (this.isOwn(path) && (look !== 'content' || state === MISSING)) return false;
    if (state === 'kind folder' && isWithin(project, path)) return false;
    // A file that it read and then removed is taken for the temporary output of a child process.
    return !this.removed.has(path) || (isWithin(path, project) && look === 'content');
  }

  /** The list for the entry, or the name of a file that changed while it was being used. */
  *list(
    result: unknown,
    folders: Folders,
    counts: (path: string, file: SeenFile) => boolean,
  ): Steps<{ used: UsedFile[]; wrote: boolean } | { changed: string }> {
    const project = projectOf(folders.scriptFolder);
    const inputs = [...this.settled()].filter(([path, file]) => this.isInput(path, file, project));
    const used: UsedFile[] = [];
    const outputs = new Map(this.outputsIn(result));
    for (const [path, file] of [...inputs, ...outputs]) {
      if (!counts(path, file)) continue;
      const { look, names, via, isMarked } = file;
      const isTouched = this.isOwn(path) || this.removed.has(path);
      const mustBeSame = file.stamp !== undefined && !(isTouched && file.state);
      if (mustBeSame && file.stamp !== attempt(() => stampOf(statOf(path)!))) return { changed: file.given };
      const written = names
        ? [...this.written.keys(), ...this.removed].filter(
            (other) => other !== path && isWithin(other, path) && this.isOwn(other),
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
      };
      used.push([...placed(file.given, folders.scriptFolder, project), state, details]);
    }
    const wrote = [...this.written].some(
      ([path, { given, access }]) =>
        access === 'write' && !outputs.has(path) && counts(path, { given, look: 'content' }) && statOf(path),
    );
    return { used, wrote: wrote || this.hasInnerWrites };
  }
}

/** An absolute path in the project is kept relative to the script, so that the project can move. */
function placed(given: string, scriptFolder: string, project: string): [UsedFile[0], string] {
  return isAbsolute(given) && isWithin(given, project)
    ? ['script', relative(scriptFolder, given)]
    : ['cwd', given];
}
