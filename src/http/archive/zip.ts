import { isUtf8 } from 'node:buffer';
import { createReadStream, statSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { crc32 } from 'node:zlib';
import type { Entry, ZipFile } from 'yauzl';
import { load, provideRequire } from '../../platform/load.js';
import { describe } from '../../text/text.js';
import { decodeAs, DOS_CHARSET } from '../body/text.js';
import { assertCount, looksWestern, type Member, type Name } from './member.js';

type Yauzl = typeof import('yauzl');

const END_RECORD = { signature: 'PK\x05\x06', length: 22 };
/** How much may follow that record: a comment, a line break that a script has added, or a tape's padding. */
const LONGEST_TAIL = 1 << 20;
const UTF8_FLAG = 0x800;

async function openZip(yauzl: Yauzl, path: string): Promise<ZipFile> {
  const [{ size }, options] = [statSync(path), { decodeStrings: false, autoClose: false }];
  const start = Math.max(0, size - LONGEST_TAIL);
  const tail = await buffer(createReadStream(path, { start }));
  const at = tail.lastIndexOf(END_RECORD.signature, -END_RECORD.length, 'latin1');
  if (at < 0) throw new Error('it is truncated: its list of files is missing');
  const end = start + at + END_RECORD.length + tail.readUInt16LE(at + END_RECORD.length - 2);
  if (end >= size) return yauzl.openPromise(path, options);
  class Reader extends yauzl.RandomAccessReader {
    override _readStreamForRange(from: number, to: number): Readable {
      return createReadStream(path, { start: from, end: to - 1 });
    }
  }
  return yauzl.fromRandomAccessReaderPromise(new Reader(), end, options);
}

function nameOf(yauzl: Yauzl, entry: Entry, charset: string | undefined): Name {
  const { fileNameRaw: bytes, extraFields } = entry;
  const read = (flags: number): string => yauzl.getFileNameLowLevel(flags, bytes, extraFields, false);
  // macOS writes UTF-8 without the flag that says so, and other tools set the flag whatever they write.
  const [text, inDos] = [read(UTF8_FLAG), read(0)];
  // The two agree if an extra field gives the name.
  if (
    text === inDos ||
    (isUtf8(bytes) && (!charset || entry.generalPurposeBitFlag & UTF8_FLAG || /utf|1252|437/.test(charset)))
  )
    return { text, bytes };
  if (!charset || charset === DOS_CHARSET)
    return { text: inDos, bytes, isLikely: !!charset || looksWestern(inDos) };
  return { text: decodeAs(charset, bytes).replaceAll('\\', '/'), bytes, isLikely: true };
}

export async function* zipMembers(path: string, charset?: string): AsyncGenerator<Member> {
  provideRequire();
  const yauzl = load('yauzl') as Yauzl;
  const zip = await openZip(yauzl, path);
  try {
    assertCount(zip.entryCount);
    for await (const entry of zip.eachEntry()) {
      const name = nameOf(yauzl, entry, charset);
      if (entry.isEncrypted()) throw new Error('it is protected by a password');
      const mode = entry.externalFileAttributes >>> 16;
      // Dropbox lists the archive's own folder.
      if (name.text === '/') continue;
      if (!entry.canDecodeFileData())
        throw new Error(
          `${describe(name.text)} is packed with method ${entry.compressionMethod}, not deflate. Use 7-Zip`,
        );
      yield {
        name,
        type: name.text.endsWith('/') ? 'folder' : mode >>> 12 === 0o12 ? 'symlink' : 'file',
        size: entry.uncompressedSize,
        isExecutable: (mode & 0o100) !== 0,
        async *content() {
          let sum = 0;
          for await (const chunk of (await zip.openReadStreamPromise(entry)) as AsyncIterable<Buffer>) {
            if (chunk.length > 0) sum = crc32(chunk, sum);
            yield chunk;
          }
          if (sum !== entry.crc32) throw new Error(`${describe(name.text)} fails its checksum`);
        },
      };
    }
  } finally {
    zip.close();
  }
}
