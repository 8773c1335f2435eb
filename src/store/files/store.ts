import { closeSync, existsSync, openSync, statSync, utimesSync, writeSync } from 'node:fs';
import { join, sep } from 'node:path';
import { BoundedMap } from '../../objects/bounded-map.js';
import { listFolder, readText, removeFile } from '../../disk/file-system.js';
import { type Folder, portableName } from '../../disk/folder.js';
import { orSkip } from '../../disk/skip.js';
import { useTime } from '../../disk/use-time.js';
import { attempt } from '../../errors/errors.js';
import { type Awaitable, eager, Pause, runEagerly, type Steps, wait } from '../../async/steps.js';
import { sha256 } from '../../text/text.js';
import { MAX_FILE_BODY, readEntryFile, readEntryHeader } from '../entry-file.js';
import { type EntryHeader, FIXED_BYTES } from '../header.js';
import {
  type Cursor,
  type Entry,
  type Listed,
  MOST_NAMES,
  type NoteKind,
  type Ref,
  type Store,
  type Unlock,
  type Usage,
} from '../types.js';
import { keysIn, unpackKeys } from './keys.js';
import { UsageIndex } from './usage-index.js';

/** One self-describing file per entry. Its modification time is its last use. */
export class FileStore implements Store {
  readonly label = 'files';
  readonly maxBytes = MAX_FILE_BODY;
  readonly shared = false;
  readonly expires = false;
  private madeIndex?: UsageIndex;
  private readonly prefixes = new BoundedMap<string, string>(MOST_NAMES);

  constructor(private readonly folder: Folder) {}

  /** A hit does without it. */
  private get usageIndex(): UsageIndex {
    return (this.madeIndex ??= new UsageIndex(this.folder, (name, onPage) => this.list(name, onPage)));
  }

  private pathOf({ name, key }: Ref): string {
    let prefix = this.prefixes.get(name);
    if (prefix === undefined)
      this.prefixes.set(name, (prefix = join(this.folder.root, portableName(name)) + sep));
    return `${prefix}${key}.fk`;
  }

  read(ref: Ref, skips?: (header: EntryHeader) => boolean): Awaitable<Entry | undefined> {
    return readEntryFile(this.pathOf(ref), ref.key, skips);
  }

  header(ref: Ref): EntryHeader | undefined {
    const path = this.pathOf(ref);
    // Each miss asks this, and `existsSync` is several times quicker than an `open` that throws.
    return existsSync(path) ? readEntryHeader(path, ref.key)?.header : undefined;
  }

  write(ref: Ref, header: EntryHeader, body: Uint8Array[]): Awaitable<void> {
    return this.folder.stage([header.bytes, ...body], (temp) => runEagerly(this.publish(ref, header, temp)));
  }

  private *publish(ref: Ref, header: EntryHeader, temp: string): Steps<void> {
    const path = this.pathOf(ref);
    const replaced = existsSync(path) ? readEntryHeader(path, ref.key) : undefined;
    yield* wait(this.folder.move(temp, path));
    this.usageIndex.note(ref.name, replaced ? 0 : 1, header.size - (replaced?.size ?? 0));
  }

  /** Overwrites the header in place. If that is cut short, or the entry was just replaced, a checksum fails: a miss. */
  renew(ref: Ref, header: EntryHeader): void {
    if (this.header(ref)?.bodyCrc !== header.bodyCrc) return;
    const fd = openSync(this.pathOf(ref), 'r+');
    try {
      writeSync(fd, header.bytes, 0, FIXED_BYTES, 0);
    } finally {
      closeSync(fd);
    }
  }

  remove(ref: Ref): void {
    const path = this.pathOf(ref);
    const removed = this.usageIndex.isKept() ? readEntryHeader(path, ref.key) : undefined;
    removeFile(path);
    if (removed) this.usageIndex.note(ref.name, -1, -removed.size);
  }

  readonly list = eager(function* (
    this: FileStore,
    name: string | undefined,
    onPage: (page: Listed[]) => Awaitable<unknown>,
    most: number = Infinity,
  ): Steps<void> {
    // `isDirectory` and `isFile` are false for links, so none is followed.
    for (const child of listFolder(this.folder.root)) {
      if (!child.isDirectory() || child.name !== portableName(child.name)) continue;
      // On a file system that ignores case, `Load` and `load` share a folder.
      if (name !== undefined && child.name.toLowerCase() !== portableName(name).toLowerCase()) continue;
      for (const [index, packed] of (yield* keysIn(join(this.folder.root, child.name), most)).entries()) {
        if (index > 0) yield new Pause(0);
        yield* wait(onPage(unpackKeys(packed).flatMap((key) => this.describe(child.name, key, name) ?? [])));
      }
    }
  });

  private describe(folder: string, key: string, name: string | undefined): Listed | undefined {
    const found = readEntryHeader(`${this.folder.root}${sep}${folder}${sep}${key}.fk`, key);
    const owner = found?.header?.meta.name;
    // An entry in a folder that is not its function's is a copy that the user made, and is left alone.
    if (owner !== undefined && owner !== folder && portableName(owner).toLowerCase() !== folder.toLowerCase())
      return undefined;
    return found && (name === undefined || (owner ?? name) === name)
      ? { name: owner ?? name ?? folder, key, header: found.header, size: found.size, usedAt: found.usedAt }
      : undefined;
  }

  hasEntries(name: string): boolean {
    return existsSync(join(this.folder.root, portableName(name)));
  }

  tryLock(key: string): Unlock | undefined {
    return this.folder.tryLock(key);
  }

  touch(ref: Ref): void {
    const seconds = useTime() / 1000;
    attempt(() => utimesSync(this.pathOf(ref), seconds, seconds));
  }

  usage(name?: string): Awaitable<Usage> {
    return this.usageIndex.usage(name);
  }

  leastUsed(name?: string): Cursor {
    return this.usageIndex.leastUsed(name, (ref) => attempt(() => statSync(this.pathOf(ref)).mtimeMs));
  }

  private notePath(name: string, kind: NoteKind): string {
    return join(this.folder.internal, 'notes', `${sha256(name).slice(0, 24)}.${kind}`);
  }

  readNote(name: string, kind: NoteKind): string | undefined {
    const path = this.notePath(name, kind);
    if (!existsSync(path)) return undefined;
    // A record only explains and saves time, and the next one replaces it. Without another note, a hit could be wrong.
    return kind === 'record' ? orSkip(path, 'read', () => readText(path)) : readText(path);
  }

  writeNote(name: string, kind: NoteKind, text: string | undefined): Awaitable<void> {
    const path = this.notePath(name, kind);
    return text === undefined ? removeFile(path) : this.folder.write(path, [Buffer.from(text)]);
  }

  compact(): void {
    this.usageIndex.forget();
  }
}
