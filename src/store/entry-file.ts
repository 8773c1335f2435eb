import { closeSync, fstatSync, openSync, read, readSync } from 'node:fs';
import { ifPresent, isAbsent } from '../disk/file-system.js';
import { SYNC_BYTES } from '../disk/folder.js';
import { codeOf } from '../errors.js';
import { checksum, damaged, Head, toEntry } from './header.js';
import type { Entry } from './types.js';

export const ENTRY_FILE = /^[0-9a-f]{64}\.fk$/;
/** Node 20 holds at most 4 GiB in a Buffer. */
export const MAX_FILE_BODY = 4e9;

const scratch = Buffer.allocUnsafeSlow(32 << 10);
const SLICE_BYTES = 4 << 20;

/** Reads the head, given that `scratch` holds the file's first `count` bytes. */
function headFrom(fd: number, count: number, key: string): Head {
  const bytes = Buffer.allocUnsafe(Head.lengthOf(scratch.subarray(0, count)));
  const got = bytes.length <= count ? scratch.copy(bytes) : readSync(fd, bytes, 0, bytes.length, 0);
  if (got < bytes.length) throw damaged('it is cut short');
  return Head.parse(bytes, key);
}

function readSlice(fd: number, body: Buffer, start: number, base: number): Promise<Buffer> {
  const length = Math.min(SLICE_BYTES, body.length - start);
  return new Promise((resolve, reject) => {
    read(fd, body.subarray(start, start + length), 0, length, base + start, (error, count, slice) =>
      error ? reject(error) : resolve(slice.subarray(0, count)),
    );
  });
}

/** Sums each slice while the thread pool reads the next. */
async function readLarge(fd: number, head: Head): Promise<Entry> {
  try {
    const body = Buffer.allocUnsafeSlow(head.bodyLength);
    let sum = 0;
    let done = 0;
    let next: Promise<Buffer> | undefined = readSlice(fd, body, 0, head.bytes.length);
    while (next) {
      const slice: Buffer = await next;
      if (slice.length === 0) throw damaged('it is cut short');
      done += slice.length;
      next = done < body.length ? readSlice(fd, body, done, head.bytes.length) : undefined;
      sum = checksum(slice, sum);
    }
    head.checkBody(body, sum);
    return { head, body };
  } finally {
    closeSync(fd);
  }
}

/** A small entry takes three system calls, and no promise. */
export function readEntryFile(path: string, key: string): Entry | undefined | Promise<Entry> {
  let fd: number;
  try {
    fd = openSync(path, 'r');
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw error;
  }
  let handedOver = false;
  try {
    const count = readSync(fd, scratch, 0, scratch.length, 0);
    if (count < scratch.length) {
      const bytes = Buffer.allocUnsafe(count);
      scratch.copy(bytes, 0, 0, count);
      return toEntry(key, bytes);
    }
    const head = headFrom(fd, count, key);
    if (fstatSync(fd).size !== head.bytes.length + head.bodyLength) throw damaged('its length is wrong');
    if (head.bodyLength > SYNC_BYTES) {
      handedOver = true;
      return readLarge(fd, head);
    }
    const buffer = Buffer.allocUnsafeSlow(head.bodyLength);
    const body = buffer.subarray(0, readSync(fd, buffer, 0, buffer.length, head.bytes.length));
    head.checkBody(body);
    return { head, body };
  } finally {
    if (!handedOver) closeSync(fd);
  }
}

export function readEntryHead(
  path: string,
  key: string,
): { head?: Head; size: number; usedAt: number } | undefined {
  const fd = ifPresent(() => openSync(path, 'r'));
  if (fd === undefined) return undefined;
  try {
    const { size, mtimeMs: usedAt } = fstatSync(fd);
    try {
      const head = headFrom(fd, readSync(fd, scratch, 0, 1024, 0), key);
      return size === head.bytes.length + head.bodyLength
        ? { head, size: head.size, usedAt }
        : { size, usedAt };
    } catch (error) {
      if (codeOf(error) !== 'DAMAGED_ENTRY') throw error;
      return { size, usedAt };
    }
  } finally {
    closeSync(fd);
  }
}
