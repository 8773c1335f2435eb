// Tells a file's compression by its first bytes, and undoes it as a stream.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { unobserved } from '../../disk/unobserved.js';
import { codeOf, messageOf } from '../../errors/errors.js';
import { load, provideRequire } from '../../platform/load.js';
import { Inflater } from '../body/decompress.js';

export type Bytes = AsyncIterable<Buffer>;

interface Compression {
  /** Matches the first bytes, in hex. */
  magic: RegExp;
  extension: RegExp;
  undo(file: Readable): Bytes;
}

async function* gunzip(file: Readable): Bytes {
  const inflater = new Inflater('gzip');
  for await (const chunk of file) yield* inflater.write(chunk as Buffer);
  yield* inflater.end();
}

/** The library needs no set-up, but lacks some of the program's filters and checksums. */
async function* unxz(file: Readable): Bytes {
  if (!unobserved(() => spawnSync('xz', ['--version'], { windowsHide: true })).error)
    return void (yield* through('xz', '--memlimit-decompress=256MiB')(file));
  provideRequire();
  const { XzReadableStream } = load('xz-decompress') as typeof import('xz-decompress');
  try {
    // Each chunk is a view of memory that the next one overwrites.
    const stream = new XzReadableStream(Readable.toWeb(file) as ReadableStream<Uint8Array>);
    for await (const chunk of stream) yield Buffer.from(chunk);
  } catch (cause) {
    throw new Error('its xz data is damaged, or needs the program xz on the PATH', { cause });
  }
}

/**
 * The format's own program does the work. The libraries in JavaScript were rejected: fzstd checks no checksum, and
 * unbzip2-stream takes ten times the memory of what a small file unpacks to.
 */
const through = (program: string, ...flags: string[]): Compression['undo'] =>
  async function* (file) {
    const child = unobserved(() => spawn(program, ['-d', '-c', ...flags], { windowsHide: true }));
    const [closed, complaint] = [once(child, 'close'), child.stderr.take(4).toArray()];
    for (const promise of [closed, complaint]) promise.catch(() => undefined);
    pipeline(file, child.stdin, () => undefined);
    try {
      await once(child, 'spawn');
      yield* child.stdout;
      const [code] = (await closed) as [number | null];
      if (code !== 0) throw new Error((await complaint).join('').trim().split('\n')[0]);
    } catch (cause) {
      const problem =
        codeOf(cause) === 'ENOENT'
          ? `it is in the ${program} format, which needs the program ${program} on the PATH. Install that`
          : `its ${program} data cannot be read (${messageOf(cause)})`;
      throw new Error(problem, { cause });
    } finally {
      child.kill();
    }
  };

const COMPRESSIONS: Compression[] = [
  { magic: /^1f8b/, extension: /\.gz(ip)?$/i, undo: gunzip },
  { magic: /^425a683[1-9](314159265359|177245385090)/, extension: /\.bz(ip)?2$/i, undo: through('bzip2') },
  { magic: /^fd377a585a00/, extension: /\.xz$/i, undo: unxz },
  { magic: /^(28b52ffd|5.2a4d18)/, extension: /\.zstd?$/i, undo: through('zstd') },
];

export const compressionOf = (start: Buffer): Compression | undefined =>
  COMPRESSIONS.find(({ magic }) => magic.test(start.toString('hex', 0, 10)));

export async function* bytesOfFile(path: string, compression?: Compression): AsyncGenerator<Buffer, void> {
  const file = createReadStream(path, { highWaterMark: 1 << 18 });
  try {
    yield* compression ? compression.undo(file) : (file as Bytes);
  } finally {
    file.destroy();
  }
}

/** At least the first 512 bytes, if there are so many. */
export async function startOf(path: string, compression?: Compression): Promise<Buffer> {
  let start = Buffer.alloc(0);
  for await (const chunk of bytesOfFile(path, compression))
    if ((start = Buffer.concat([start, chunk])).length >= 512) break;
  return start;
}
