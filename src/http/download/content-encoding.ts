// A server may compress a download though it was asked not to. The file is what it compressed.
import { createHash } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { PRIVATE_FILE } from '../../disk/file-system.js';
import type { Download } from '../../store/header.js';
import { assertSize } from '../archive/member.js';
import { Decoder } from '../body/decompress.js';
import { urlError } from '../request/request.js';
import { headerOf, type Outgoing, type Reply } from '../types.js';

/** Whether the file itself is meant to be in gzip. Apache and S3 often give such a file the label too. */
const isNamedGzip = (file: string, reply: Reply): boolean =>
  /gzip/i.test(headerOf(reply, 'content-encoding') ?? '') &&
  (/\.(t?gz|gzip|svgz)$/i.test(file) ||
    (!/\.\w+$/.test(file) && /gzip/i.test(headerOf(reply, 'content-type') ?? '')));

/** Writes what the file at `from` decodes to, which also shows that all of it came. Nothing if it has no encoding. */
export async function decodeFile(
  request: Outgoing,
  reply: Reply,
  [from, to]: [string, string],
  sent: Download,
): Promise<{ decoded: Download; isMeant: boolean } | undefined> {
  const decoder = new Decoder(request, reply);
  const isLabel =
    /\.(zstd?|br)$/i.test(sent.file) && /zstd|br/i.test(headerOf(reply, 'content-encoding') ?? '');
  if (isLabel || !decoder.isNeeded || reply.status !== 200 || request.method === 'HEAD') return undefined;
  const hash = createHash('sha256');
  let [size, start] = [0, ''];
  async function* decode(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) yield* decoder.decode(chunk);
    yield* decoder.decode();
  }
  async function* count(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      try {
        assertSize((size += chunk.length), sent.size);
      } catch (cause) {
        const message = (url: string): string =>
          `${url} was sent compressed, and ${(cause as Error).message}.`;
        throw urlError('BODY_TOO_LARGE', request.url, message, { cause });
      }
      start ||= chunk.toString('hex', 0, 2);
      hash.update(chunk);
      yield chunk;
    }
  }
  const source = createReadStream(from, { highWaterMark: 1 << 18 });
  await pipeline(source, decode, count, createWriteStream(to, { mode: PRIVATE_FILE }));
  const decoded = { file: sent.file, size, sha256: hash.digest('hex') };
  return { decoded, isMeant: start === '1f8b' || !isNamedGzip(sent.file, reply) };
}
