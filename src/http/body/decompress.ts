import { PassThrough, type Transform } from 'node:stream';
import zlib from 'node:zlib';
import { messageOf } from '../../errors/errors.js';
import { urlError } from '../request/request.js';
import { joinedHeader, type Outgoing, type Reply } from '../types.js';

const CODINGS = /^(x-gzip|gzip|deflate|br|zstd)$/;

function transformFor(coding: string, start: Buffer): Transform {
  const options = { chunkSize: 1 << 16 };
  // Some servers put this label on every answer.
  const isGzip = start[0] === 0x1f && (start[1] ?? 0x8b) === 0x8b;
  if (coding.endsWith('gzip')) return isGzip ? zlib.createGunzip(options) : new PassThrough();
  if (coding === 'br') return zlib.createBrotliDecompress(options);
  // Some servers leave out the zlib header.
  if (coding === 'deflate')
    return (start[0]! & 0x0f) === 8 && (start.length < 2 || start.readUInt16BE(0) % 31 === 0)
      ? zlib.createInflate(options)
      : zlib.createInflateRaw(options);
  const { createZstdDecompress } = zlib as { createZstdDecompress?: typeof zlib.createGunzip };
  if (!createZstdDecompress) throw new Error('this version of Node cannot read it');
  return createZstdDecompress(options);
}

/** Undoes one coding, chunk by chunk. It is stricter than `fetch`, which takes a body that is cut short for a whole one. */
export class Inflater {
  private transform?: Transform;
  private wake?: () => void;
  private size = 0;
  /** Line breaks at the end of the input so far. Scripts often print one after their gzip data. */
  private held = Buffer.alloc(0);

  constructor(private readonly coding: string) {}

  private async *outputUntil(isDone: () => boolean): AsyncGenerator<Buffer, void> {
    const transform = this.transform!;
    for (;;) {
      for (let chunk; (chunk = transform.read() as Buffer | null);) {
        this.size += chunk.length;
        yield chunk;
      }
      if (transform.errored) throw transform.errored;
      if (isDone() || transform.readableEnded) return;
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
  }

  private async *feed(bytes: Buffer): AsyncGenerator<Buffer, void> {
    if (bytes.length === 0) return;
    if (!this.transform) {
      this.transform = transformFor(this.coding, bytes);
      for (const event of ['readable', 'end', 'error']) this.transform.on(event, () => this.wake?.());
    }
    let isDone = false;
    this.transform.write(bytes, () => {
      isDone = true;
      this.wake?.();
    });
    yield* this.outputUntil(() => isDone);
  }

  async *write(chunk: Buffer): AsyncGenerator<Buffer, void> {
    if (!this.coding.endsWith('gzip')) return yield* this.feed(chunk);
    const bytes = this.held.length > 0 ? Buffer.concat([this.held, chunk]) : chunk;
    const end = bytes.length - /[\r\n]*$/.exec(bytes.subarray(-4).toString('latin1'))![0].length;
    this.held = Buffer.from(bytes.subarray(end));
    yield* this.feed(bytes.subarray(0, end));
  }

  async *end(): AsyncGenerator<Buffer, void> {
    if (!this.transform || this.transform instanceof PassThrough) yield* this.feed(this.held);
    // The trailer ends in the length, whose last byte may look like a line break.
    else if (this.held[0] === (this.size % 2 ** 32) >>> 24) yield* this.feed(this.held.subarray(0, 1));
    if (!this.transform) return;
    this.transform.end();
    yield* this.outputUntil(() => false);
  }
}

/** Undoes the `Content-Encoding` of a body. */
export class Decoder {
  private readonly codings: string[];
  private readonly stages: Inflater[];

  constructor(
    private readonly request: Outgoing,
    reply: Reply,
  ) {
    const listed =
      joinedHeader(reply, 'content-encoding')
        ?.toLowerCase()
        .match(/[^\s,]+/g) ?? [];
    this.codings = listed
      .filter((coding) => CODINGS.test(coding))
      .slice(0, 5)
      .reverse();
    this.stages = this.codings.map((coding) => new Inflater(coding));
  }

  get isNeeded(): boolean {
    return this.stages.length > 0;
  }

  private async *through(index: number, chunk: Buffer | undefined): AsyncGenerator<Buffer, void> {
    const stage = this.stages[index];
    if (!stage) return void (chunk && (yield chunk));
    for await (const output of chunk ? stage.write(chunk) : stage.end())
      yield* this.through(index + 1, output);
    if (!chunk) yield* this.through(index + 1, undefined);
  }

  /** Yields a chunk's decompressed bytes. Call it without a chunk at the end of the body. */
  async *decode(chunk?: Buffer): AsyncGenerator<Buffer, void> {
    try {
      yield* this.through(0, chunk);
    } catch (cause) {
      const message = (url: string): string =>
        `The ${this.codings.join(' and ')} body of ${url} is damaged or cut short: ${messageOf(cause)}.`;
      throw urlError('BAD_BODY', this.request.url, message, { cause });
    }
  }
}
