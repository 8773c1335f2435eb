import { closeSync, fstatSync, openSync, read, readSync, statSync } from 'node:fs';
import { openFiles } from '../disk/descriptors.js';
import { ifPresent } from '../disk/file-system.js';
import { SYNC_BYTES } from '../disk/folder.js';
import { skip } from '../disk/skip.js';
import { attempt } from '../errors/errors.js';
import { isBlocking } from '../async/steps.js';
import { checksum, damaged, EntryHeader, isDamage, toEntry } from './header.js';
import type { Entry } from './types.js';

export const ENTRY_FILE = /^[0-9a-f]{64}\.fk$/;
/** Node 20 holds at most 4 GiB in a Buffer. */
export const MAX_FILE_BODY = 4e9;

const scratch = Buffer.allocUnsafeSlow(32 << 10);
const SLICE_BYTES = 4 << 20;

/** Reads the header, given that `scratch` holds the file's first `count` bytes. */
function headerFrom(fd: number, count: number, key: string): EntryHeader {
  const bytes = Buffer.allocUnsafe(EntryHeader.lengthOf(scratch.subarray(0, count)));
  const got = bytes.length <= count ? scratch.copy(bytes) : readSync(fd, bytes, 0, bytes.length, 0);
  if (got < bytes.length) throw damaged('it is cut short');
  return EntryHeader.parse(bytes, key);
}

function readSlice(fd: number, body: Buffer, start: number, base: number): Promise<Buffer> {
  const length = Math.min(SLICE_BYTES, body.length - start);
  return new Promise((resolve, reject) => {
    read(fd, body.subarray(start, start + length), 0, length, base + start, (error, count, slice) =>
      error ? reject(error) : resolve(slice.subarray(0, count)),
    );
  });
}

/** Computes the checksum of each slice while the thread pool reads the next. */
async function readLarge(fd: number, header: EntryHeader): Promise<Entry> {
  try {
    const body = Buffer.allocUnsafeSlow(header.bodyLength);
    let sum = 0;
    let done = 0;
    let next: Promise<Buffer> | undefined = readSlice(fd, body, 0, header.bytes.length);
    while (next) {
      const slice: Buffer = await next;
      if (slice.length === 0) throw damaged('it is cut short');
      done += slice.length;
      next = done < body.length ? readSlice(fd, body, done, header.bytes.length) : undefined;
      sum = checksum(slice, sum);
    }
    header.checkBody(body, sum);
    return { header, body };
  } finally {
    closeSync(fd);
  }
}

/** A small entry takes three system calls, and no promise. `hasTurn` is whether it may keep a file open while it waits. */
export function readEntryFile(
  path: string,
  key: string,
  skips?: (header: EntryHeader) => boolean,
  hasTurn = false,
): Entry | undefined | Promise<Entry | undefined> {
  const fd = ifPresent(() => openSync(path, 'r'));
  if (fd === undefined) return undefined;
  let handedOver = false;
  try {
    const count = readSync(fd, scratch, 0, scratch.length, 0);
    if (count < scratch.length) {
      const bytes = Buffer.allocUnsafe(count);
      scratch.copy(bytes, 0, 0, count);
      return toEntry(key, bytes);
    }
    const header = headerFrom(fd, count, key);
    if (fstatSync(fd).size !== header.bytes.length + header.bodyLength) throw damaged('its length is wrong');
    if (header.bodyLength > SYNC_BYTES && skips?.(header)) return undefined;
    if (header.bodyLength > SYNC_BYTES && !isBlocking()) {
      if (!hasTurn) return openFiles.run(async () => readEntryFile(path, key, undefined, true));
      handedOver = true;
      return readLarge(fd, header);
    }
    const body = Buffer.allocUnsafeSlow(header.bodyLength);
    for (let done = 0, got; done < body.length; done += got) {
      got = readSync(fd, body.subarray(done, done + SLICE_BYTES), { position: header.bytes.length + done });
      if (got === 0) throw damaged('it is cut short');
    }
    header.checkBody(body);
    return { header, body };
  } finally {
    if (!handedOver) closeSync(fd);
  }
}

interface Described {
  header?: EntryHeader;
  size: number;
  usedAt: number;
}

/** A file that is damaged or out of reach has no header. */
export function readEntryHeader(path: string, key: string): Described | undefined {
  try {
    return describeFile(path, key);
  } catch (error) {
    skip(error, 'read', path);
    const stats = attempt(() => statSync(path));
    return stats && { size: stats.size, usedAt: stats.mtimeMs };
  }
}

function describeFile(path: string, key: string): Described | undefined {
  const fd = ifPresent(() => openSync(path, 'r'));
  if (fd === undefined) return undefined;
  try {
    const { size, mtimeMs: usedAt } = fstatSync(fd);
    try {
      const header = headerFrom(fd, readSync(fd, scratch, 0, 1024, 0), key);
      if (size === header.bytes.length + header.bodyLength) return { header, size: header.size, usedAt };
    } catch (error) {
      if (!isDamage(error)) throw error;
    }
    return { size, usedAt };
  } finally {
    closeSync(fd);
  }
}
