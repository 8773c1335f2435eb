// A file that the user names and fetchkeep writes: an archive or a report. Each kind is known by how it starts.
import type { Stats } from 'node:fs';
import { open } from 'node:fs/promises';
import { codeOf, messageOf } from '../errors/errors.js';
import { replaceFile } from './replace-file.js';

export interface FileKind {
  name: string;
  signature: Buffer;
  /** Makes the error, whose message is the path followed by the problem. */
  refuse(path: string, problem: string, cause?: unknown): Error;
}

export async function readStart(path: string, most: number): Promise<Buffer> {
  const file = await open(path);
  const { buffer, bytesRead } = await file.read(Buffer.alloc(most)).finally(() => file.close());
  return buffer.subarray(0, bytesRead);
}

/** Only an earlier file of its kind may be replaced, or an empty one. `stats` is of what lies there, if anything. */
export async function assertReplaceable(
  path: string,
  kind: FileKind,
  stats: Stats | undefined,
): Promise<void> {
  const { name, signature } = kind;
  if (!stats) return;
  if (stats.isFile() && (stats.size === 0 || signature.equals(await readStart(path, signature.length))))
    return;
  throw kind.refuse(path, `exists and is not a fetchkeep ${name}, so it was left alone. Choose another name`);
}

export async function writeOwnFile<T>(
  path: string,
  kind: FileKind,
  write: (temp: string) => Promise<T>,
): Promise<T> {
  try {
    return await replaceFile(path, write);
  } catch (cause) {
    const reason = codeOf(cause) === 'ENOENT' ? 'its folder does not exist' : messageOf(cause);
    throw kind.refuse(path, `cannot be written: ${reason}`, cause);
  }
}
