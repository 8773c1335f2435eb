// Tells an archive's format by its content, since a URL often has no name.
import { statSync } from 'node:fs';
import { basename } from 'node:path';
import { safeFileName } from '../../store/downloads.js';
import { bytesOfFile, compressionOf, startOf } from './compression.js';
import { assertSize, type Member } from './member.js';
import { isTarHeader, tarMembers } from './tar.js';
import { zipMembers } from './zip.js';

export interface Archive {
  members(): AsyncIterable<Member> | Member[];
  /** Whether it is one compressed file. */
  isSingle?: boolean;
}

/** By their first bytes. */
const UNREADABLE: [RegExp, string][] = [
  [/^(\xef\xbb\xbf)?\s*</, 'it is HTML or XML, often an error or login page, and not a zip or a tar'],
  [/^7z\xbc\xaf/, 'it is in the 7z format, which only a program such as 7-Zip unpacks'],
  [/^Rar!/, 'it is in the RAR format, which only a program such as 7-Zip unpacks'],
  [/^\p{Cc}\x9d/u, 'it is in the .Z format, which only a program such as gzip unpacks'],
  [/^$/, 'it is empty'],
  [/^/, 'it is not a zip, a tar, or a file in gz, bz2, xz or zst'],
];

/** `charset` is for names that are not UTF-8. */
export async function openArchive(path: string, charset: string | undefined): Promise<Archive> {
  const [start, { size }] = [await startOf(path), statSync(path)];
  const compression = isTarHeader(start) ? undefined : compressionOf(start);
  // All bytes count, since a tar may hold any amount that belongs to no file.
  async function* content(): AsyncGenerator<Buffer, void> {
    let bytes = 0;
    for await (const chunk of bytesOfFile(path, compression)) {
      assertSize((bytes += chunk.length), size);
      yield chunk;
    }
  }
  const first = compression ? await startOf(path, compression) : start;
  // An empty tar is all zeros.
  if (
    isTarHeader(first) ||
    (/\.(tar|tgz)\b/i.test(basename(path)) && first.length >= 512 && !first.some(Boolean))
  )
    return { members: () => tarMembers(content(), charset) };
  if (compression) {
    const text = safeFileName(basename(path).replace(compression.extension, ''));
    const name = { text, bytes: Buffer.from(text) };
    return { members: () => [{ name, type: 'file', size: undefined, content }], isSingle: true };
  }
  const text = start.toString('latin1');
  if (text.startsWith('PK') && start[2]! < 8) return { members: () => zipMembers(path, charset) };
  throw new Error(UNREADABLE.find(([pattern]) => pattern.test(text))![1]);
}
