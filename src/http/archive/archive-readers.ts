import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { basename } from 'node:path';
import { crc32, createGunzip } from 'node:zlib';
import type { ReadEntry } from 'tar';
import { load, provideRequire } from '../../platform/load.js';
import { safeFileName } from '../../store/downloads.js';
import { describe } from '../../text/text.js';

export interface Member {
  name: string;
  type: 'file' | 'folder' | 'symlink' | 'hardlink' | 'other';
  /** Unknown for a gz file. */
  size: number | undefined;
  isExecutable?: boolean;
  /** Its bytes, or for a link its target. It must be read, if at all, before the next member is asked for. */
  content(): AsyncIterable<Buffer> | Buffer[];
}

export type Format = 'zip' | 'tar' | 'tar.gz' | 'gz';

function bytesOfFile(path: string, isGzip: boolean): AsyncIterable<Buffer> {
  const file = createReadStream(path, { highWaterMark: 1 << 18 });
  if (!isGzip) return file;
  const gunzip = createGunzip({ chunkSize: 1 << 18 }).once('close', () => file.destroy());
  return file.once('error', (error) => gunzip.destroy(error)).pipe(gunzip);
}

async function startOf(path: string, isGzip: boolean): Promise<Buffer> {
  let start = Buffer.alloc(0);
  for await (const chunk of bytesOfFile(path, isGzip))
    if ((start = Buffer.concat([start, chunk])).length >= 512) break;
  return start;
}

/** Old archives have no magic word, but each header has a checksum. */
function isTar(start: Buffer): boolean {
  const sum = start
    .subarray(0, 512)
    .reduce((total, byte, index) => total + (index >= 148 && index < 156 ? 32 : byte), 0);
  return start.length >= 512 && parseInt(start.toString('latin1', 148, 156), 8) === sum;
}

/** By content, since a URL often has no name. */
export async function formatOf(path: string): Promise<Format | undefined> {
  const start = await startOf(path, false);
  if (isTar(start)) return 'tar';
  if (start[0] === 0x1f && start[1] === 0x8b) return isTar(await startOf(path, true)) ? 'tar.gz' : 'gz';
  return start.toString('latin1', 0, 2) === 'PK' && start[2]! < 8 ? 'zip' : undefined;
}

async function* zipMembers(path: string, onCount: (count: number) => void): AsyncGenerator<Member> {
  provideRequire();
  const yauzl = load('yauzl') as typeof import('yauzl');
  const zip = await yauzl.openPromise(path, { decodeStrings: false, autoClose: false });
  try {
    onCount(zip.entryCount);
    for await (const entry of zip.eachEntry()) {
      // macOS writes UTF-8 without the flag that says so.
      const flags = entry.generalPurposeBitFlag | (isUtf8(entry.fileNameRaw) ? 0x800 : 0);
      const name = yauzl.getFileNameLowLevel(flags, entry.fileNameRaw, entry.extraFields, false);
      if (entry.isEncrypted()) throw new Error('it is protected by a password');
      const mode = entry.externalFileAttributes >>> 16;
      yield {
        name,
        type: name.endsWith('/') ? 'folder' : mode >>> 12 === 0o12 ? 'symlink' : 'file',
        size: entry.uncompressedSize,
        isExecutable: (mode & 0o100) !== 0,
        async *content() {
          let sum = 0;
          for await (const chunk of (await zip.openReadStreamPromise(entry)) as AsyncIterable<Buffer>) {
            if (chunk.length > 0) sum = crc32(chunk, sum);
            yield chunk;
          }
          if (sum !== entry.crc32) throw new Error(`${describe(name)} fails its checksum`);
        },
      };
    }
  } finally {
    zip.close();
  }
}

const TAR_TYPES: Record<string, Member['type']> = {
  File: 'file',
  OldFile: 'file',
  ContiguousFile: 'file',
  Directory: 'folder',
  SymbolicLink: 'symlink',
  Link: 'hardlink',
};

/** The parser is fed one chunk at a time, so that no more than that is ever in memory. */
async function* tarEvents(path: string, isGzip: boolean): AsyncGenerator<ReadEntry | Buffer> {
  provideRequire();
  const { Parser } = load('tar') as typeof import('tar');
  const events: (ReadEntry | Buffer)[] = [];
  let failure: Error | undefined;
  const parser = new Parser({
    strict: true,
    onReadEntry: (entry) => events.push(entry) && entry.on('data', (chunk) => events.push(chunk)),
  });
  parser.on('error', (error: Error) => (failure ??= error));
  parser.on(
    'ignoredEntry',
    (entry: ReadEntry) =>
      (failure ??= new Error(`${describe(entry.path)} is of a kind that cannot be read (${entry.type})`)),
  );
  for await (const chunk of bytesOfFile(path, isGzip)) {
    parser.write(chunk);
    if (failure) throw failure;
    yield* events.splice(0);
  }
  parser.end();
  if (failure) throw failure;
  yield* events;
}

async function* tarMembers(path: string, isGzip: boolean): AsyncGenerator<Member> {
  const events = tarEvents(path, isGzip);
  for await (const entry of events) {
    if (Buffer.isBuffer(entry)) continue;
    const type = TAR_TYPES[entry.type] ?? 'other';
    async function* data(size: number): AsyncGenerator<Buffer> {
      for (let left = size; left > 0;) {
        const chunk: unknown = (await events.next()).value;
        if (!Buffer.isBuffer(chunk)) throw new Error('it is cut short');
        left -= chunk.length;
        yield chunk;
      }
    }
    yield {
      name: entry.path,
      type,
      size: entry.size,
      isExecutable: ((entry.mode ?? 0) & 0o100) !== 0,
      content: () => (type === 'file' ? data(entry.size) : [Buffer.from(entry.linkpath ?? '')]),
    };
  }
}

/** `onCount` gets the number of members, where the archive starts by saying so. */
export function membersOf(
  path: string,
  format: Format,
  onCount: (count: number) => void,
): AsyncIterable<Member> | Member[] {
  if (format === 'zip') return zipMembers(path, onCount);
  if (format !== 'gz') return tarMembers(path, format === 'tar.gz');
  const name = safeFileName(basename(path).replace(/\.gz(ip)?$/i, ''));
  return [{ name, type: 'file', size: undefined, content: () => bytesOfFile(path, true) }];
}
