// Moves a file of any size to and from a bucket, in little memory. It runs in the thread that `bucket.ts` starts.
import { createHash } from 'node:crypto';
import { createReadStream, createWriteStream, rmSync, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import type { Fields } from '../../objects/shapes.js';
import type { Download } from '../header.js';
import type { Client } from './client.js';

/** All parts but the last have one size, as R2 demands. */
const PART_BYTES = 16 << 20;
const MOST_PARTS = 10_000;
const PARTS_AT_ONCE = 4;

/** Throws if the file changes meanwhile, before the bucket shows it. */
export async function uploadFile(
  client: Client,
  Key: string,
  from: string,
  { size }: Download,
): Promise<void> {
  const partBytes = Math.max(PART_BYTES, Math.ceil(size / MOST_PARTS));
  const file = await open(from);
  const { mtimeMs } = await file.stat();
  async function readPart(index: number, buffer: Buffer): Promise<Buffer> {
    const part = buffer.subarray(0, Math.min(partBytes, size - index * partBytes));
    await file.read(part, 0, part.length, index * partBytes);
    const now = await file.stat();
    if (now.size !== size || now.mtimeMs !== mtimeMs)
      throw Object.assign(new Error('The file has changed'), { code: 'ENOENT' });
    return part;
  }
  let upload: Fields | undefined;
  const parts: Promise<Fields>[] = [];
  try {
    if (size <= partBytes) return await client.put(Key, await readPart(0, Buffer.allocUnsafe(size)));
    upload = { Key, UploadId: (await client.send('CreateMultipartUpload', { Key })).UploadId };
    const buffers: Buffer[] = [];
    for (let index = 0; index * partBytes < size; index++) {
      await parts[index - PARTS_AT_ONCE];
      const Body = await readPart(index, (buffers[index % PARTS_AT_ONCE] ??= Buffer.allocUnsafe(partBytes)));
      const PartNumber = index + 1;
      parts.push(
        client.send('UploadPart', { ...upload, PartNumber, Body }).then(({ ETag }) => ({ ETag, PartNumber })),
      );
      parts[index]!.catch(() => undefined);
    }
    await client.send('CompleteMultipartUpload', {
      ...upload,
      MultipartUpload: { Parts: await Promise.all(parts) },
    });
  } catch (error) {
    if (upload) await client.send('AbortMultipartUpload', upload).catch(() => undefined);
    throw error;
  } finally {
    await file.close();
  }
}

/** Goes on from what an earlier run has left at `to`. Without `to`, it only checks the file. */
export async function downloadFile(
  client: Client,
  path: string,
  { size, sha256 }: Download,
  to?: string,
): Promise<'whole' | 'missing' | 'garbled'> {
  const hash = createHash('sha256');
  const start = (to && statSync(to, { throwIfNoEntry: false })?.size) || 0;
  if (start > 0)
    for await (const chunk of createReadStream(to!, { highWaterMark: 1 << 20 })) hash.update(chunk as Buffer);
  let received = start;
  async function* checked(body: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of body) {
      if ((received += chunk.length) > size) return;
      hash.update(chunk);
      yield chunk;
    }
  }
  async function read(_: Fields, body: AsyncIterable<Buffer>): Promise<true> {
    if (to)
      await pipeline(
        checked(body),
        createWriteStream(to, { flags: 'a', mode: 0o600, highWaterMark: 4 << 20 }),
      );
    else for (const chunks = checked(body); !(await chunks.next()).done;);
    return true;
  }
  const isThere =
    (start > 0 && start >= size) ||
    (await client.getObject(path, start > 0 ? `bytes=${start}-` : undefined, read));
  if (!isThere) return 'missing';
  if (received === size && hash.digest('hex') === sha256) return 'whole';
  if (to) rmSync(to, { force: true });
  return start > 0 ? downloadFile(client, path, { file: '', size, sha256 }, to) : 'garbled';
}
