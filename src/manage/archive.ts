import { createHash } from 'node:crypto';
import { createReadStream, createWriteStream, statSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { mergeRecord } from '../call/notes/record.js';
import { hashFile } from '../disk/digest.js';
import { PRIVATE_FILE } from '../disk/file-system.js';
import { assertReplaceable, type FileKind, writeOwnFile } from '../disk/own-file.js';
import { attempt, codeOf, FetchkeepError, messageOf } from '../errors/errors.js';
import { toEntry } from '../store/header.js';
import type { OpenStore } from '../store/open.js';
import { downloadPathOf } from '../store/remove.js';
import { callKeyOf } from '../store/states.js';
import type { Entry, Ref } from '../store/types.js';
import type { Inventory } from './inventory.js';
import { mergeEntry } from '../store/merge-entry.js';
import type { Moved, Progressing } from './types.js';
import { readChecked } from './verify.js';

// After the signature come frames: a 32-bit length, that much JSON, and the bytes that it announces.
// The SHA-256 of all before it ends the file.
const SIGNATURE = Buffer.from('fetchkeep archive 1\n');
const DIGEST_BYTES = 32;
const SLICE_BYTES = 1 << 26;

type Frame =
  | { type: 'record' | 'ttl'; name: string; text: string }
  | { type: 'entry'; key: string; head: number; body: number; file: number };

const badArchive = (path: string, problem: string, cause?: unknown): FetchkeepError =>
  new FetchkeepError('BAD_ARCHIVE', `${path} ${problem}.`, { path, cause });
const ARCHIVE: FileKind = { name: 'archive', signature: SIGNATURE, refuse: badArchive };

function frameBytes(frame: Frame): Buffer {
  const bytes = Buffer.from(`    ${JSON.stringify(frame)}`);
  bytes.writeUInt32LE(bytes.length - 4);
  return bytes;
}

/** Appends to a file in large writes, and hashes all of it. */
class ArchiveWriter {
  private readonly hash = createHash('sha256');
  private readonly buffer = Buffer.allocUnsafeSlow(1 << 20);
  private length = 0;

  constructor(private readonly handle: FileHandle) {}

  private async flush(): Promise<void> {
    const bytes = this.buffer.subarray(0, this.length);
    this.hash.update(bytes);
    await this.handle.writeFile(bytes);
    this.length = 0;
  }

  async write(...chunks: Buffer[]): Promise<void> {
    for (const chunk of chunks)
      for (let at = 0; at < chunk.length;) {
        const copied = chunk.copy(this.buffer, this.length, at);
        at += copied;
        if ((this.length += copied) === this.buffer.length) await this.flush();
      }
  }

  async end(): Promise<void> {
    await this.flush();
    await this.handle.writeFile(this.hash.digest());
  }
}

async function writeFrames(
  writer: ArchiveWriter,
  inventory: Inventory,
  options: Progressing,
): Promise<Moved> {
  const moved = { entries: 0, bytes: 0, skipped: 0 };
  const advance = await inventory.progress(options);
  const named = new Set<string>();
  await writer.write(SIGNATURE);
  await inventory.pages(async (items, storage) => {
    for (const item of items) {
      const checked = await readChecked(item);
      advance();
      if (checked.tag !== 'whole') {
        moved.skipped++;
        continue;
      }
      const { header, body } = checked.entry;
      for (const type of named.has(item.name) ? [] : (['record', 'ttl'] as const)) {
        const text = await storage.store.readNote(item.name, type);
        if (text !== undefined) await writer.write(frameBytes({ type, name: item.name, text }));
      }
      named.add(item.name);
      const sizes = { head: header.bytes.length, body: body.length, file: header.meta.download?.size ?? 0 };
      await writer.write(frameBytes({ type: 'entry', key: item.key, ...sizes }), header.bytes, body);
      const path = downloadPathOf(storage, item, header);
      if (path !== undefined)
        for await (const chunk of createReadStream(path, { highWaterMark: 1 << 20 }))
          await writer.write(chunk as Buffer);
      moved.entries++;
      moved.bytes += header.size;
    }
  });
  await writer.end();
  return moved;
}

async function readAt(handle: FileHandle, position: number, length: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(length);
  for (let done = 0; done < length;) {
    const slice = bytes.subarray(done, done + SLICE_BYTES);
    const { bytesRead } = await handle.read(slice, 0, slice.length, position + done);
    if (bytesRead === 0) return bytes.subarray(0, done);
    done += bytesRead;
  }
  return bytes;
}

const isArchive = async (handle: FileHandle): Promise<boolean> =>
  (await readAt(handle, 0, SIGNATURE.length)).equals(SIGNATURE);

export async function exportArchive(
  inventory: Inventory,
  path: string,
  options: Progressing,
): Promise<Moved> {
  await assertReplaceable(path, ARCHIVE, statSync(path, { throwIfNoEntry: false }));
  return writeOwnFile(path, ARCHIVE, async (temp) => {
    const file = await open(temp, 'wx', PRIVATE_FILE);
    return writeFrames(new ArchiveWriter(file), inventory, options).finally(() => file.close());
  });
}

class Importer {
  readonly moved = { entries: 0, bytes: 0, skipped: 0 };
  private position = SIGNATURE.length;
  private end = 0;

  constructor(
    private readonly storage: OpenStore,
    private readonly path: string,
    private readonly handle: FileHandle,
  ) {}

  private refuse(problem: string): never {
    throw badArchive(this.path, `${problem}. Nothing in the cache was lost. Export or copy it again`);
  }

  async check(): Promise<void> {
    const stats = await this.handle.stat();
    if (!stats.isFile() || !(await isArchive(this.handle)))
      this.refuse('is not an archive of this version of fetchkeep');
    this.end = Math.max(1, stats.size - DIGEST_BYTES);
    const hash = createHash('sha256');
    for await (const chunk of createReadStream(this.path, { end: this.end - 1, highWaterMark: 1 << 20 }))
      hash.update(chunk as Buffer);
    if (!hash.digest().equals(await readAt(this.handle, this.end, DIGEST_BYTES)))
      this.refuse('is damaged or cut short');
  }

  private skip(length: number): number {
    if (!Number.isSafeInteger(length) || length < 0 || this.position + length > this.end)
      this.refuse('is garbled');
    return (this.position += length) - length;
  }

  private take(length: number): Promise<Buffer> {
    return readAt(this.handle, this.skip(length), length);
  }

  async run({ onProgress }: Progressing): Promise<void> {
    const { store } = this.storage;
    while (this.position < this.end) {
      const text = await this.take((await this.take(4)).readUInt32LE());
      const frame = attempt(() => JSON.parse(text.toString()) as Frame);
      if (frame?.type === 'entry' && /^[0-9a-f]{64}$/.test(frame.key)) {
        const [header, body] = [await this.take(frame.head), await this.take(frame.body)];
        const entry = attempt(() => toEntry(frame.key, header, body));
        const name = attempt(() => entry?.header.meta.name);
        if (!entry || typeof name !== 'string') this.refuse('holds a damaged entry');
        await this.add({ name, key: frame.key }, entry, this.skip(frame.file), frame.file);
      } else if (
        (frame?.type === 'record' || frame?.type === 'ttl') &&
        typeof frame.name === 'string' &&
        typeof frame.text === 'string'
      ) {
        if ((await store.readNote(frame.name, frame.type)) === undefined)
          await store.writeNote(frame.name, frame.type, frame.text);
        else if (frame.type === 'record') await mergeRecord(store, frame.name, frame.text);
      } else {
        this.refuse('is garbled');
      }
      onProgress?.(this.position, this.end);
    }
  }

  private async add(ref: Ref, { header, body }: Entry, fileStart: number, fileLength: number): Promise<void> {
    const { store, folder, downloads } = this.storage;
    const { download } = header.meta;
    // Asked here too, so that a download is not put in place for nothing.
    const present = download && !header.meta.outputs && (await store.header(ref));
    if ((present && present.createdAt > header.createdAt) || body.length > store.maxBytes)
      return void this.moved.skipped++;
    if (download) {
      await folder.stage([], async (temp) => {
        if (fileLength > 0)
          await pipeline(
            createReadStream(this.path, { start: fileStart, end: fileStart + fileLength - 1 }),
            createWriteStream(temp),
          );
        if ((await hashFile(temp)).digest('hex') !== download.sha256) this.refuse('holds a damaged download');
        const call = { name: ref.name, key: callKeyOf({ key: ref.key, header }) };
        await downloads.place(call, download, temp, !header.meta.outputs);
      });
    }
    if (!(await mergeEntry(store, ref, { header, body }))) return void this.moved.skipped++;
    this.moved.entries++;
    this.moved.bytes += header.size;
  }
}

/** Checks the whole archive before it writes anything. */
export async function importArchive(storage: OpenStore, path: string, options: Progressing): Promise<Moved> {
  const handle = await open(path).catch((cause: unknown) => {
    const problem = codeOf(cause) === 'ENOENT' ? 'does not exist' : `cannot be read: ${messageOf(cause)}`;
    throw badArchive(path, `${problem}. Give a file made by \`fetchkeep export\``, cause);
  });
  try {
    const importer = new Importer(storage, path, handle);
    await importer.check();
    await importer.run(options);
    return importer.moved;
  } finally {
    await handle.close();
  }
}
