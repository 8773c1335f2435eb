import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createWriteStream, lstatSync, openSync, writeFileSync, type WriteStream } from 'node:fs';
import { finished } from 'node:stream/promises';
import { bootId, hashFile } from '../../disk/digest.js';
import { PRIVATE_FILE, readText, removeFile } from '../../disk/file-system.js';
import { attempt } from '../../errors/errors.js';
import { load } from '../../platform/load.js';
import { safeFileName } from '../../store/downloads.js';
import { nameInUrl } from '../request/request.js';
import { rangeValidator, resourceOf } from '../network/resume.js';
import type { Sink } from '../network/transfer.js';
import { headerOf, type Reply } from '../types.js';

const KEPT_HEADERS = /^(etag|last-modified|date|age|expires|cache-control|content-(type|length|encoding))$/;

/** Written beside a partial file, so that a later run can resume it. */
interface ResumeInfo {
  reply: Reply;
  file: string;
  boot: string;
}

function nameGiven(disposition: string): string | undefined {
  const { parse, decodeExtended } = load('content-disposition') as typeof import('content-disposition');
  // Some servers leave out `attachment`, and some quote the extended name.
  const { parameters } = parse(`attachment; ${disposition}`, { extended: false });
  const extended = decodeExtended(parameters['filename*'] ?? '');
  // A header has a character for each byte. As browsers do, it is read as UTF-8 and unescaped where that can be meant.
  const bytes = Buffer.from(parameters.filename ?? '', 'latin1');
  const plain = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
  return extended || attempt(() => decodeURIComponent(plain)) || plain || undefined;
}

/** The name that the server gives, else the first one with an extension in the URLs before and after redirects. */
function fileNameOf(requestUrl: URL, reply: Reply): string {
  const disposition = headerOf(reply, 'content-disposition');
  const names = [requestUrl, new URL(reply.url)].map(nameInUrl);
  const given = disposition === undefined ? undefined : nameGiven(disposition);
  return safeFileName(given ?? names.find((name) => /\.\w+$/.test(name)) ?? names[0]!);
}

/** Writes a download to a partial file and hashes it on the way. */
export class FileSink implements Sink {
  size = 0;
  reply: Reply | undefined;
  file = '';
  /** Whether a response has begun to arrive in this run. */
  wasStarted = false;
  private hash = createHash('sha256');
  private stream?: WriteStream;

  constructor(
    readonly path: string,
    private readonly url: URL,
  ) {}

  /** Resumes the file of an earlier attempt or run, unless the machine has restarted: a power cut may leave holes in it. */
  async open(): Promise<void> {
    const stats = lstatSync(this.path, { throwIfNoEntry: false });
    const info = attempt(() => JSON.parse(readText(`${this.path}.json`) ?? '') as ResumeInfo);
    if (!stats?.isFile() || info?.boot !== bootId()) return this.discard();
    if (stats.size === this.size && JSON.stringify(info.reply) === JSON.stringify(this.reply)) return;
    [this.reply, this.file, this.size, this.hash] = [
      info.reply,
      info.file,
      stats.size,
      await hashFile(this.path),
    ];
  }

  async restart(reply: Reply): Promise<void> {
    this.wasStarted = true;
    await this.flush();
    this.discard();
    this.file = fileNameOf(this.url, reply);
    this.reply = {
      ...reply,
      url: resourceOf(reply.url),
      headers: reply.headers.filter(([name]) => KEPT_HEADERS.test(name)),
    };
    writeFileSync(this.path, '', { mode: PRIVATE_FILE, flag: 'wx' });
    writeFileSync(
      `${this.path}.json`,
      JSON.stringify({ reply: this.reply, file: this.file, boot: bootId() } satisfies ResumeInfo),
      { mode: PRIVATE_FILE },
    );
  }

  write(chunk: Buffer): void | Promise<void> {
    // A failure is thrown by the next write, or by `flush`.
    this.stream ??= createWriteStream('', { fd: openSync(this.path, 'a'), highWaterMark: 4 << 20 }).on(
      'error',
      () => undefined,
    );
    if (this.stream.errored) throw this.stream.errored;
    const hasRoom = this.stream.write(chunk);
    this.hash.update(chunk);
    this.size += chunk.length;
    if (!hasRoom) return once(this.stream, 'drain').then(() => undefined);
  }

  private async flush(): Promise<void> {
    const { stream } = this;
    this.stream = undefined;
    if (stream) await finished(stream.end());
  }

  /** Keeps the partial file only if it can be resumed. */
  async suspend(): Promise<void> {
    await this.flush().catch(() => this.discard());
    if (rangeValidator(this.reply) === undefined) this.discard();
  }

  /** Gives the file's SHA-256. */
  async finish(): Promise<string> {
    await this.flush();
    removeFile(`${this.path}.json`);
    return this.hash.digest('hex');
  }

  discard(): void {
    removeFile(`${this.path}.json`);
    removeFile(this.path);
    [this.reply, this.size, this.hash] = [undefined, 0, createHash('sha256')];
  }
}
