import { crc32 } from 'node:zlib';
import type { Folder } from '../../disk/folder.js';
import type { FetchkeepError } from '../../errors/errors.js';
import { Decoder } from './decompress.js';
import { tooLarge } from '../network/errors.js';
import { urlError } from '../request/request.js';
import { Spool } from './spool.js';
import type { Sink } from '../network/transfer.js';
import { headerOf, lengthOf, type Outgoing, type Reply } from '../types.js';

/** Decompresses a body as it arrives, into a spool. */
export class BodySink implements Sink {
  size = 0;
  reply: Reply | undefined;
  spool: Spool;
  /** Set once the response has been handed to its reader. It can then only be continued, never replaced. */
  reader?: { offer(): void | Promise<void> };
  onStart?: (reply: Reply) => void;
  private decoder?: Decoder;
  private sum = 0;
  /** Set while a retry sends the bytes again that the reader already has. They are compared by CRC, and skipped. */
  private repeated?: { size: number; sum: number };

  constructor(
    private readonly request: Outgoing,
    private readonly limit: number,
    private readonly folder?: Folder,
  ) {
    this.spool = new Spool(folder);
  }

  private changed(): FetchkeepError {
    return urlError(
      'BAD_BODY',
      this.request.url,
      (url) => `${url} broke off, and had changed when it was asked for again. Read it again from the start.`,
    );
  }

  restart(reply: Reply): void {
    if (this.reader) {
      const differs = (name: string): boolean => headerOf(reply, name) !== headerOf(this.reply!, name);
      if (['etag', 'content-length', 'content-encoding'].some(differs)) throw this.changed();
      this.repeated = this.size > 0 ? { size: 0, sum: 0 } : undefined;
      return;
    }
    if (this.request.method !== 'HEAD' && (lengthOf(reply) ?? 0) > this.limit)
      throw tooLarge(this.request, this.limit);
    this.spool.dispose();
    [this.reply, this.size, this.sum] = [reply, 0, 0];
    [this.spool, this.decoder] = [new Spool(this.folder), new Decoder(this.request, reply)];
    this.onStart?.(reply);
  }

  /** Gives the part of a chunk that is new. */
  private pastRepeated(chunk: Buffer, repeated: { size: number; sum: number }): Buffer {
    const known = chunk.subarray(0, this.size - repeated.size);
    repeated.sum = crc32(known, repeated.sum);
    if ((repeated.size += known.length) === this.size) {
      if (repeated.sum !== this.sum) throw this.changed();
      this.repeated = undefined;
    }
    return chunk.subarray(known.length);
  }

  /** A new attempt asks for the rest after `size`, wherever the last one stopped. */
  beforeAttempt(): void {
    this.repeated = undefined;
  }

  async write(chunk: Buffer): Promise<void> {
    if (this.repeated && chunk.length > 0) chunk = this.pastRepeated(chunk, this.repeated);
    if (chunk.length === 0) return;
    this.size += chunk.length;
    this.sum = crc32(chunk, this.sum);
    if (!this.decoder!.isNeeded) return this.pass(chunk);
    for await (const output of this.decoder!.decode(chunk)) await this.pass(output);
  }

  async finish(): Promise<void> {
    if (this.repeated) throw this.changed();
    for await (const output of this.decoder!.decode()) await this.pass(output);
  }

  private async pass(chunk: Buffer): Promise<void> {
    if (this.spool.size + chunk.length > this.limit) throw tooLarge(this.request, this.limit);
    await this.spool.write(chunk);
    await this.reader?.offer();
  }
}
