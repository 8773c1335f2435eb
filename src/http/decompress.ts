import { constants } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { codeOf, FetchkeepError, messageOf } from '../errors.js';
import { tooLarge } from './errors.js';
import { shownUrl } from './request.js';
import { headerOf, type Outgoing, type Reply } from './types.js';

function inflaterFor(coding: string, body: Buffer): typeof zlib.gunzip | undefined {
  if (coding === 'gzip' || coding === 'x-gzip') return zlib.gunzip;
  if (coding === 'br') return zlib.brotliDecompress;
  if (coding === 'zstd') return (zlib as { zstdDecompress?: typeof zlib.gunzip }).zstdDecompress;
  // Some servers leave out the zlib header.
  const hasHeader = body.length > 1 && (body[0]! & 0x0f) === 8 && body.readUInt16BE(0) % 31 === 0;
  return hasHeader ? zlib.inflate : zlib.inflateRaw;
}

function brokenBody(request: Outgoing, coding: string, cause: unknown): FetchkeepError {
  const url = shownUrl(request.url);
  return new FetchkeepError(
    'BAD_BODY',
    `The ${coding} body of ${url} is damaged or cut short: ${messageOf(cause)}.`,
    { url, cause },
  );
}

/** A download is kept as it was sent. If that was in gzip, a trial decompression shows whether all of it came. */
export async function assertWhole(request: Outgoing, reply: Reply, path: string): Promise<void> {
  if (
    !/gzip\s*$/i.test(headerOf(reply, 'content-encoding') ?? '') ||
    request.method === 'HEAD' ||
    reply.status !== 200
  )
    return;
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
  await pipeline(createReadStream(path), zlib.createGunzip({ chunkSize: 1 << 18 }), nowhere).catch(
    (cause: unknown) => {
      throw brokenBody(request, 'gzip', cause);
    },
  );
}

/** Stricter than `fetch`, which takes a compressed body that is cut short for a whole one. */
export async function decompress(
  request: Outgoing,
  reply: Reply,
  body: Buffer,
  limit: number,
): Promise<Buffer> {
  const codings =
    headerOf(reply, 'content-encoding')
      ?.toLowerCase()
      .match(/\b(x-gzip|gzip|deflate|br|zstd)\b/g) ?? [];
  for (const coding of body.length === 0 ? [] : codings.reverse()) {
    try {
      const inflate = inflaterFor(coding, body);
      if (!inflate) throw new Error('this version of Node cannot read it');
      body = await promisify<Buffer, zlib.ZlibOptions, Buffer>(inflate)(body, {
        maxOutputLength: Math.max(1, Math.min(limit, constants.MAX_LENGTH)),
        chunkSize: 1 << 18,
      });
    } catch (cause) {
      if (codeOf(cause) === 'ERR_BUFFER_TOO_LARGE') throw tooLarge(request, limit);
      throw brokenBody(request, coding, cause);
    }
  }
  return body;
}
