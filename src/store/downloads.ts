import { appendFileSync, existsSync, renameSync, rmdirSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { BoundedMap } from '../objects/bounded-map.js';
import { openFiles } from '../disk/descriptors.js';
import { listFolder, PRIVATE_FILE, readText, removeAtExit, removeFile } from '../disk/file-system.js';
import type { Folder } from '../disk/folder.js';
import { holdLease } from '../disk/lease.js';
import { OWNER_PATTERN, ownerId, ownerState } from '../disk/owner.js';
import { orSkip } from '../disk/skip.js';
import { attempt, codeOf } from '../errors/errors.js';
import { load } from '../platform/load.js';
import { sha256 } from '../text/text.js';
import { type Download, isDamage } from './header.js';
import { earlierRefs } from './states.js';
import type { Ref, Store } from './types.js';
import { removeUnpacked } from './unpacked.js';

const MOST_PINS_HELD = 10_000;
const MARKER = '.fetchkeep.json';
const PARTIAL = /^([0-9a-f]{8}-[0-9a-f]{16})\.part(\.json)?$/;

/** A file name from a server or an archive, made safe on every system with its extension kept. */
export function safeFileName(name: string): string {
  const clean = name
    .replace(/^.*[\\/]/s, '')
    .replace(/[^ -~\xa0-\u2029\u202f-\uffff]|[<>:"|?*]/g, '_')
    .replace(/^[.\s]+|[.\s]+$/g, '')
    .replace(/^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))/i, '_')
    .toWellFormed();
  if (Buffer.byteLength(clean) <= 160) return clean || 'download';
  return [...clean].slice(0, 30).join('') + (/(\.\w{1,10}){1,2}$/.exec(clean)?.[0] ?? '');
}

const markerOf = (ref: Ref, path: string): Buffer =>
  Buffer.from(JSON.stringify({ ...ref, file: basename(path) }));

/** The downloaded files of one store, and its entries' outputs. Each has a folder of its own, with a marker that names its entry. */
export class Downloads {
  private readonly root: string;
  /** For unfinished files, where the downloads lie on another disk than the cache. */
  private readonly ownWork: string;
  private readonly storeId: string;
  /** The latest of the pins. The file has them all. */
  private readonly pinned = new BoundedMap<string, true>(MOST_PINS_HELD);
  /** This file exists while a download that no entry refers to waits for its users to end. */
  private readonly sweepDue: string;

  constructor(
    private readonly folder: Folder,
    storeLabel: string,
  ) {
    this.root = join(folder.root, '_downloads');
    this.ownWork = join(this.root, '.work');
    this.storeId = sha256(storeLabel).slice(0, 8);
    this.sweepDue = join(folder.work, `${this.storeId}.orphans`);
  }

  /** Where files wait to be renamed into place. That must be on their disk, which may not be the cache's. */
  private get work(): string {
    const [own, cache] = [this.root, this.folder.root].map((path) => attempt(() => statSync(path).dev));
    return own === undefined || own === cache ? this.folder.work : this.ownWork;
  }

  /** The folder for unfinished files, which is made if it is missing. */
  makeWork(): string {
    const { work } = this;
    if (!existsSync(work)) this.folder.make(work);
    return work;
  }

  /** The path is computed, not stored, so that no entry can point outside the cache. */
  pathOf(key: string, download: Download): string {
    return join(
      this.root,
      `${this.idOf(key)}-${sha256(download.sha256 + download.file).slice(0, 16)}`,
      safeFileName(download.file),
    );
  }

  private idOf(key: string): string {
    return `${this.storeId}-${key.slice(0, 16)}`;
  }

  /** Where an unfinished transfer waits for the next run, and the lock that guards it. */
  partialOf(key: string): { path: string; lock: string } {
    return { path: join(this.makeWork(), `${this.idOf(key)}.part`), lock: this.idOf(key) };
  }

  async place(ref: Ref, download: Download, from: string, isHandedOut = true): Promise<string> {
    const path = this.pathOf(ref.key, download);
    if (isHandedOut) this.pin(path);
    await this.folder.stage([markerOf(ref, path)], (temp) => this.move(temp, join(dirname(path), MARKER)));
    await this.move(from, path);
    return path;
  }

  /** As `place`, but synchronous, for a file from `makeWork()` that no program is handed. */
  keep(ref: Ref, download: Download, from: string): string {
    const path = this.pathOf(ref.key, download);
    this.folder.make(dirname(path));
    writeFileSync(join(dirname(path), MARKER), markerOf(ref, path), { mode: PRIVATE_FILE });
    renameSync(from, path);
    return path;
  }

  private async move(from: string, to: string): Promise<void> {
    try {
      return await this.folder.move(from, to);
    } catch (error) {
      if (codeOf(error) !== 'EXDEV') throw error;
    }
    const temp = this.folder.tempPath(this.ownWork);
    try {
      this.folder.make(this.ownWork);
      const { cp } = load('node:fs/promises') as typeof import('node:fs/promises');
      await openFiles.run(() => cp(from, temp, { preserveTimestamps: true }));
      await this.folder.move(temp, to);
      removeFile(from);
    } finally {
      removeFile(temp);
    }
  }

  /** Keeps eviction and `prune` away from a file for as long as this process lives. */
  pin(path: string): void {
    const id = basename(dirname(path));
    if (this.pinned.has(id)) return;
    const pins = join(this.folder.work, `${ownerId()}.pins`);
    attempt(() =>
      this.folder.within(this.folder.work, () => appendFileSync(pins, `${id}\n`, { mode: PRIVATE_FILE })),
    );
    if (this.pinned.size === 0) keepUntilExit(pins);
    this.pinned.set(id, true);
  }

  isPinned(path: string): boolean {
    const id = basename(dirname(path));
    return (
      this.pinned.has(id) ||
      listFolder(this.folder.work).some(
        ({ name }) =>
          name.endsWith('.pins') &&
          OWNER_PATTERN.test(name) &&
          ownerState(name.slice(0, -5)) !== 'dead' &&
          attempt(() => readText(join(this.folder.work, name))?.includes(id) ?? false) !== false,
      )
    );
  }

  /** The user may have put something beside the file, so only what fetchkeep wrote goes. */
  remove(path: string): void {
    orSkip(dirname(path), 'removed', () => {
      removeUnpacked(path);
      removeFile(path);
      removeFile(join(dirname(path), MARKER));
    });
    attempt(() => rmdirSync(dirname(path)));
  }

  /** For a file that no entry refers to any more: removes it now, or once its users have ended. */
  release(path: string): void {
    if (this.isPinned(path)) writeFileSync(this.sweepDue, '', { mode: PRIVATE_FILE });
    else this.remove(path);
  }

  async sweepIfDue(store: Store): Promise<void> {
    if (!existsSync(this.sweepDue)) return;
    removeFile(this.sweepDue);
    await this.sweep(store, false);
  }

  private async isReferredTo(store: Store, call: Ref, path: string): Promise<boolean> {
    for (const ref of [call, ...earlierRefs(call)]) {
      const header = await (async () => store.header(ref))().catch((error: unknown) =>
        isDamage(error) ? undefined : Promise.reject(error),
      );
      const download = header?.meta.download;
      if (download && this.pathOf(call.key, download) === path) return true;
    }
    return false;
  }

  /** Removes files that no entry refers to, and counts them. */
  async sweep(store: Store, dryRun: boolean): Promise<number> {
    let count = this.folder.sweep(dryRun, this.ownWork);
    for (const child of orSkip(this.root, 'read', () => listFolder(this.root)) ?? []) {
      if (!child.isDirectory() || !child.name.startsWith(`${this.storeId}-`)) continue;
      const marker = attempt(
        () => JSON.parse(readText(join(this.root, child.name, MARKER)) ?? '') as Ref & { file: string },
      );
      if (typeof marker?.file !== 'string' || !/^[0-9a-f]{64}$/.test(marker.key)) continue;
      const path = join(this.root, child.name, safeFileName(marker.file));
      if (await this.isReferredTo(store, marker, path)) continue;
      if (!this.isPinned(path)) count++;
      if (!dryRun) this.release(path);
    }
    return count;
  }

  /** Removes unfinished transfers that nobody has worked on for `idleMs`, and counts them. */
  sweepPartials(idleMs: number, dryRun: boolean): number {
    let count = 0;
    const { work } = this;
    for (const { name } of orSkip(work, 'read', () => listFolder(work)) ?? []) {
      const id = PARTIAL.exec(name)?.[1];
      const stats = id && statSync(join(work, name), { throwIfNoEntry: false });
      if (!id || !stats || (idleMs > 0 && Date.now() - stats.mtimeMs < idleMs)) continue;
      const unlock = this.folder.tryLock(id);
      if (!unlock) continue;
      try {
        if (!dryRun) removeFile(join(work, name));
      } finally {
        unlock();
      }
      count++;
    }
    return count;
  }
}

function keepUntilExit(path: string): void {
  removeAtExit(path);
  // Only a process on another machine needs the lease, and not within a minute. So a short script starts no thread.
  setTimeout(() => holdLease({ file: path }), 60_000).unref();
}
