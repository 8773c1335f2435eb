import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { appendFile, open } from 'node:fs/promises';
import { openFiles } from '../../disk/descriptors.js';
import { PRIVATE_FILE, removeAtExit } from '../../disk/file-system.js';
import type { Folder } from '../../disk/folder.js';
import { EDGE_BYTES } from '../freshness/failures.js';

/** A body that is to be stored goes to a file from this size on. */
const MEMORY_BYTES = 4 << 20;
const SLICE_BYTES = 1 << 20;

/** Opens the file for each slice, since a reader may abandon the body without cancelling it. */
export function readSlice(path: () => string, position: number, end: number): Promise<Buffer> {
  return openFiles.run(async () => {
    // The file may have been moved into place meanwhile.
    const handle = await open(path()).catch(() => open(path()));
    try {
      const slice = Buffer.allocUnsafeSlow(Math.min(SLICE_BYTES, end - position));
      const { bytesRead } = await handle.read(slice, 0, slice.length, position);
      if (bytesRead === 0) throw new Error('the file is cut short');
      return slice.subarray(0, bytesRead);
    } finally {
      await handle.close();
    }
  });
}

/** Holds a body while it arrives: its start in a file once it is large, and the rest in memory. One reader may follow. */
export class Spool {
  size = 0;
  /** How far the reader has come. */
  position = 0;
  /** Whether all of it is held. Otherwise what has been read is dropped. */
  isKept = true;
  /** Why the file could not be written. */
  failure?: unknown;
  path?: string;
  private readonly hash = createHash('sha256');
  private chunks: Buffer[] = [];
  /** The chunk that the reader comes to next, if it has read all of the file. */
  private next = 0;
  private onDisk = 0;
  private start: Buffer = Buffer.alloc(0);
  private end: Buffer = Buffer.alloc(0);
  private removeFile?: () => void;

  /** Without a folder, it stays in memory. */
  constructor(private readonly folder: Folder | undefined) {}

  write(chunk: Buffer): void | Promise<void> {
    this.chunks.push(chunk);
    this.size += chunk.length;
    if (this.folder && this.isKept && !this.failure && this.size - this.onDisk > MEMORY_BYTES)
      return this.flush();
  }

  /** Moves all that is in memory to the file. If that fails, it stays in memory. */
  async flush(): Promise<void> {
    const folder = this.folder!;
    const bytes = Buffer.concat(this.chunks);
    try {
      if (this.path === undefined) {
        const path = folder.tempPath();
        folder.within(folder.work, () => writeFileSync(path, '', { mode: PRIVATE_FILE, flag: 'wx' }));
        [this.path, this.removeFile] = [path, removeAtExit(path)];
        this.start = Buffer.from(bytes.subarray(0, EDGE_BYTES));
      }
      await openFiles.run(() => appendFile(this.path!, bytes));
    } catch (error) {
      this.failure = error;
      return;
    }
    this.hash.update(bytes);
    this.end = Buffer.concat([this.end, bytes.subarray(-EDGE_BYTES)]).subarray(-EDGE_BYTES);
    [this.onDisk, this.chunks, this.next] = [this.size, [], 0];
  }

  stopKeeping(): void {
    this.isKept = false;
    this.chunks.splice(0, this.next);
    this.next = 0;
  }

  /** The next bytes for the reader, which are its own to change. Call it only while `position < size`. */
  async read(): Promise<Uint8Array> {
    let bytes: Uint8Array;
    if (this.position < this.onDisk) bytes = await readSlice(() => this.path!, this.position, this.onDisk);
    else bytes = new Uint8Array(this.isKept ? this.chunks[this.next++]! : this.chunks.shift()!);
    this.position += bytes.length;
    if (!this.isKept && this.position >= this.onDisk) this.dispose();
    return bytes;
  }

  /** The whole body. */
  async bytes(): Promise<Buffer> {
    const parts: Buffer[] = [];
    for (let at = 0; at < this.onDisk; at += parts.at(-1)!.length)
      parts.push(await readSlice(() => this.path!, at, this.onDisk));
    return Buffer.concat([...parts, ...this.chunks]);
  }

  /** The two ends of a body that lies in its file. */
  edges(): Buffer {
    return Buffer.concat([this.start, this.end]);
  }

  /** The SHA-256 of its file. */
  digest(): string {
    return this.hash.digest('hex');
  }

  /** Removes its file, unless that has been moved away. */
  dispose(): void {
    this.removeFile?.();
  }
}
