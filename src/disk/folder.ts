import {
  closeSync,
  existsSync,
  futimesSync,
  mkdirSync,
  openSync,
  rmSync,
  statSync,
  writeFile,
  writeFileSync,
  writevSync,
} from 'node:fs';
import { basename, dirname, join, sep } from 'node:path';
import { attempt, codeOf, FetchkeepError } from '../errors/errors.js';
import { type Awaitable, eager, isBlocking, type Steps, wait } from '../async/steps.js';
import { sha256 } from '../text/text.js';
import { withOpenFile } from './descriptors.js';
import { breakIfAbandoned, isAbandoned, tryFileLock } from './file-lock.js';
import {
  listFolder,
  PRIVATE_FILE,
  PRIVATE_FOLDER,
  readText,
  removeFile,
  renameWithRetries,
} from './file-system.js';
import { OWNER_PATTERN, ownerId, ownerState } from './owner.js';
import { orSkip } from './skip.js';
import { useTime } from './use-time.js';

/** Up to this size, I/O is synchronous: a trip through the thread pool would cost more than it saves. */
export const SYNC_BYTES = 4 << 20;
export const DATABASE = 'fetchkeep.sqlite';
const CACHEDIR_TAG =
  'Signature: 8a477f597d28d172789f06886806bc55\n# This folder is a cache made by fetchkeep. Backups can skip it.\n';
const RESERVED = /^(con|prn|aux|nul|com\d|lpt\d)(\.|$)|^cachedir\.tag$|^fetchkeep\.sqlite|^_downloads$/i;

/** A name that every file system takes and that stays inside its parent. A portable name maps to itself. */
export function portableName(name: string): string {
  if (/^\w([\w.-]{0,62}\w)?$/.test(name) && !RESERVED.test(name)) return name;
  return `${name.replace(/\W+/g, '_').slice(0, 40) || '_'}-${sha256(name).slice(0, 10)}`;
}

let nextTemp = 0;

function appendAsync(fd: number, chunk: Uint8Array): Promise<void> {
  return new Promise((resolve, reject) =>
    writeFile(fd, chunk, (error) => (error ? reject(error) : resolve())),
  );
}

/** The cache folder: makes it when first written to, and keeps its temp files and locks in one place. */
export class Folder {
  /** Everything but entries and downloads. */
  readonly internal: string;
  /** Temp files and locks. They lie apart from the entries, so that a sweep lists only a few files. */
  readonly work: string;
  private swept = false;

  constructor(readonly root: string) {
    this.internal = join(root, '.fetchkeep');
    this.work = join(this.internal, 'work');
  }

  /** A `dir` that is a file is a mistake in the program, not a failing cache, so it is an error. */
  assertUsable(): void {
    for (let path = this.root; path !== dirname(path); path = dirname(path)) {
      const stats = attempt(() => statSync(path, { throwIfNoEntry: false }));
      if (stats?.isDirectory()) break;
      if (!stats) continue;
      throw new FetchkeepError(
        'NOT_A_FOLDER',
        `The cache needs a folder, but ${path} is a file. Choose another dir, or move the file.`,
        { path },
      );
    }
  }

  make(path: string): void {
    if (mkdirSync(this.root, { recursive: true, mode: PRIVATE_FOLDER }) !== undefined) {
      writeFileSync(join(this.root, '.gitignore'), '*\n', { mode: PRIVATE_FILE });
      writeFileSync(join(this.root, 'CACHEDIR.TAG'), CACHEDIR_TAG, { mode: PRIVATE_FILE });
    }
    mkdirSync(path, { recursive: true, mode: PRIVATE_FOLDER });
  }

  /** Runs `work`, and again after making `path` if that was missing: it may be deleted at any time. */
  within<T>(path: string, work: () => T): T {
    try {
      return work();
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
      this.make(path);
      return work();
    }
  }

  tempPath(folder = this.work): string {
    return `${folder}${sep}${ownerId()}.${nextTemp++}.tmp`;
  }

  tryLock(id: string): (() => void) | undefined {
    if (!this.swept) attempt(() => this.sweep());
    return this.within(this.work, () => tryFileLock(`${this.work}${sep}${id}.lock`));
  }

  private *create(temp: string, chunks: Uint8Array[], size: number): Steps<void> {
    // The kernel stamps files by a coarse clock, which would not tell quick writes apart.
    const usedAt = useTime() / 1000;
    const fd = this.within(this.work, () => openSync(temp, 'wx', PRIVATE_FILE));
    try {
      if (size > SYNC_BYTES) {
        for (const chunk of chunks)
          if (isBlocking() || chunk.length <= SYNC_BYTES / 64) writeFileSync(fd, chunk);
          else yield appendAsync(fd, chunk);
      } else if (size > 0 && writevSync(fd, chunks) !== size) {
        throw Object.assign(new Error('ENOSPC: the disk took only part of a write'), {
          code: 'ENOSPC',
          syscall: 'write',
        });
      }
      // Where times cannot be set, only the order of eviction is coarser.
      attempt(() => futimesSync(fd, usedAt, usedAt));
    } finally {
      closeSync(fd);
    }
  }

  /** Writes a temp file and hands it to `publish`. Whatever fails, no partial file stays. */
  readonly stage = eager(function* (
    this: Folder,
    chunks: Uint8Array[],
    publish: (temp: string) => Awaitable<void>,
  ): Steps<void> {
    const temp = this.tempPath();
    const size = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
    const creating = this.create(temp, chunks, size);
    try {
      yield* size > SYNC_BYTES ? withOpenFile(creating) : creating;
      yield* wait(publish(temp));
    } catch (error) {
      attempt(() => removeFile(temp));
      throw error;
    }
  });

  move(from: string, to: string): Awaitable<void> {
    if (!existsSync(dirname(to))) this.make(dirname(to));
    return renameWithRetries(from, to);
  }

  write(path: string, chunks: Uint8Array[]): Awaitable<void> {
    return this.stage(chunks, (temp) => this.move(temp, path));
  }

  /** Removes the temp files, locks and pins of processes that are gone, and counts them. */
  sweep(dryRun = false, folder = this.work): number {
    this.swept ||= folder === this.work;
    const files = orSkip(folder, 'read', () => listFolder(folder)) ?? [];
    // A temp folder is an archive that was being unpacked.
    return files
      .filter((file) => file.isFile() || (file.isDirectory() && file.name.endsWith('.tmp')))
      .map((file) => join(folder, file.name))
      .filter((path) => orSkip(path, 'removed', () => removeIfLeftover(path, dryRun))).length;
  }
}

function removeIfLeftover(path: string, dryRun: boolean): boolean {
  const name = basename(path);
  if (/\.lock(\.break)*$/.test(name))
    return dryRun ? isAbandoned(path, readText(path) ?? '') : breakIfAbandoned(path);
  if (!OWNER_PATTERN.test(name) || !isLeftover(path, name)) return false;
  if (!dryRun) rmSync(path, { recursive: true, force: true });
  return true;
}

/** A temp file has no lease, so one from another machine counts as left over an hour after its last change. */
function isLeftover(path: string, name: string): boolean {
  const state = ownerState(name.slice(0, name.indexOf('.')));
  if (state !== 'unknown') return state === 'dead';
  return Date.now() - (statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? Infinity) > 3_600_000;
}
