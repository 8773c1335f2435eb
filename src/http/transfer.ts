import { FetchkeepError, messageOf } from '../errors.js';
import { formatDuration, LONGEST_TIMER } from '../options/units.js';
import { isSecretName, redactText } from '../redact.js';
import { isObject } from '../shapes.js';
import { sha256 } from '../text.js';
import { tooLarge } from './errors.js';
import { conditionsFor } from './freshness.js';
import { Meter } from './progress.js';
import { isConditional, shownUrl } from './request.js';
import { type Body, discard, send } from './send.js';
import { type HeaderList, headerOf, type HttpSettings, type Outgoing, type Reply } from './types.js';

/** Where a body goes. It outlives a failed attempt, so that the next can go on from `size`. */
export interface Sink {
  readonly size: number;
  /** The response that the bytes so far belong to. */
  readonly reply: Reply | undefined;
  restart(reply: Reply): void | Promise<void>;
  write(chunk: Buffer): void | Promise<void>;
}

export class MemorySink implements Sink {
  size = 0;
  reply: Reply | undefined;
  private chunks: Buffer[] = [];
  private readonly request: Outgoing;
  private readonly limit: number;

  constructor(request: Outgoing, limit: number) {
    this.request = request;
    this.limit = limit;
  }

  restart(reply: Reply): void {
    if (this.request.method !== 'HEAD' && (lengthOf(reply) ?? 0) > this.limit)
      throw tooLarge(this.request, this.limit);
    [this.reply, this.size, this.chunks] = [reply, 0, []];
  }

  write(chunk: Buffer): void {
    if ((this.size += chunk.length) > this.limit) throw tooLarge(this.request, this.limit);
    this.chunks.push(chunk);
  }

  bytes(): Buffer {
    return Buffer.concat(this.chunks);
  }
}

const isSuccess = ({ status }: Reply): boolean => status >= 200 && status < 300;

function lengthOf(reply: Reply): number | undefined {
  const length = headerOf(reply, 'content-length');
  return length !== undefined && /^\d+$/.test(length) ? Number(length) : undefined;
}

/** What `If-Range` may carry. It must be a strong validator: one that promises identical bytes. */
export function rangeValidator(reply: Reply | undefined): string | undefined {
  // A body that is compressed on the fly may come out differently the next time.
  if (
    reply?.status !== 200 ||
    (headerOf(reply, 'content-encoding') !== undefined && lengthOf(reply) === undefined)
  )
    return undefined;
  const etag = headerOf(reply, 'etag');
  if (etag !== undefined) return etag.startsWith('W/') ? undefined : etag;
  const modified = headerOf(reply, 'last-modified');
  // A file may change twice within the second that its date names.
  return modified !== undefined && modified !== headerOf(reply, 'date') ? modified : undefined;
}

const SIGNING_PARAMETER = /^(x-amz-.*|x-goog-.*|expires?|policy|s[a-z]{1,4})$/i;

/**
 * Identifies the resource that a validator belongs to: a hash of the URL after redirects, without the parameters
 * that a signed URL changes each time. A hash that is given is returned as it is.
 */
export function resourceOf(urlOrHash: string): string {
  if (!urlOrHash.includes(':')) return urlOrHash;
  const { origin, pathname, searchParams } = new URL(urlOrHash);
  const isSigned = [...searchParams.keys()].some((name) => /sig/i.test(name));
  const kept = [...searchParams].filter(
    ([name]) => !isSecretName(name) && !(isSigned && SIGNING_PARAMETER.test(name)),
  );
  return sha256(JSON.stringify([origin, pathname, kept]));
}

const isSameResource = (a: Reply, b: Reply): boolean => resourceOf(a.url) === resourceOf(b.url);

/** The length of the whole, if `rest` is the continuation that was asked for. */
function continuedTotal(first: Reply, rest: Reply, size: number): number | undefined {
  const [, start, end, total] =
    /^bytes (\d+)-(\d+)\/(\d+)$/.exec(headerOf(rest, 'content-range') ?? '')?.map(Number) ?? [];
  if (
    start !== size ||
    end === undefined ||
    total === undefined ||
    end < start ||
    end >= total ||
    (lengthOf(first) ?? total) !== total
  )
    return undefined;
  if (
    (lengthOf(rest) ?? end - start + 1) !== end - start + 1 ||
    headerOf(rest, 'content-encoding') !== headerOf(first, 'content-encoding')
  )
    return undefined;
  return ['etag', 'last-modified'].every(
    (name) => (headerOf(rest, name) ?? headerOf(first, name)) === headerOf(first, name),
  )
    ? total
    : undefined;
}

export interface Answer {
  reply: Reply;
  /** The body of a response that is not 2xx. */
  failure?: Buffer;
  /** The server has confirmed the stored response. */
  isUnchanged?: boolean;
}

/** One attempt at a request: it resumes what the sink holds, and gives up when the network stalls. */
export class Transfer {
  private readonly request: Outgoing;
  private readonly settings: HttpSettings;
  private readonly controller = new AbortController();
  private stall?: NodeJS.Timeout;
  /** Set while the sink is at work, so that its failure is not reported as the network's. */
  private isInSink = false;

  constructor(request: Outgoing, settings: HttpSettings) {
    this.request = request;
    this.settings = settings;
  }

  /** Only a 2xx body goes to the sink. `stored` is an expired response to revalidate. */
  async run(sink: Sink, defaults: HeaderList, stored: Reply | undefined): Promise<Answer> {
    const { request, controller, settings } = this;
    const url = shownUrl(request.url);
    const abort = (): void => controller.abort(request.signal?.reason);
    request.signal?.throwIfAborted();
    request.signal?.addEventListener('abort', abort);
    const stalled = (): FetchkeepError =>
      new FetchkeepError(
        'TIMEOUT',
        `${url} sent nothing for ${formatDuration(settings.timeout)}. Raise \`timeout\` if it needs longer.`,
        { url },
      );
    this.stall = setTimeout(() => controller.abort(stalled()), Math.min(settings.timeout, LONGEST_TIMER));
    try {
      const headers = [
        ...defaults.filter(([name]) => headerOf(request, name) === undefined),
        ...request.headers,
      ];
      return await this.exchange(sink, headers, stored);
    } catch (cause) {
      controller.signal.throwIfAborted();
      if (this.isInSink || cause instanceof FetchkeepError) throw cause;
      // The parser's error quotes the response, cookies and all.
      if (isObject(cause)) Reflect.deleteProperty(cause, 'data');
      throw new FetchkeepError(
        'NETWORK',
        `${request.method} ${url} failed: ${redactText(messageOf(cause))}`,
        { url, cause },
      );
    } finally {
      clearTimeout(this.stall);
      request.signal?.removeEventListener('abort', abort);
    }
  }

  private async exchange(sink: Sink, headers: HeaderList, stored: Reply | undefined): Promise<Answer> {
    const { request, settings } = this;
    let conditions = conditionsFor(request, stored);
    for (let mayResume = request.method === 'GET' && !isConditional(request); ;) {
      const first = sink.reply;
      const validator = mayResume && sink.size > 0 ? rangeValidator(first) : undefined;
      const extra: HeaderList =
        validator === undefined
          ? conditions
          : [
              ['range', `bytes=${sink.size}-`],
              ['if-range', validator],
            ];
      const { reply, body } = await send(
        { ...request, headers: [...headers, ...extra] },
        settings.dispatcher,
        this.controller.signal,
      );
      this.stall?.refresh();
      if (first && validator !== undefined && [206, 412, 416].includes(reply.status)) {
        const before = sink.size;
        const total =
          reply.status === 206 && isSameResource(first, reply)
            ? continuedTotal(first, reply, before)
            : undefined;
        if (total === undefined) discard(body);
        else await this.pump(body, sink, total);
        if (sink.size === total) return { reply: first };
        // A server may send less than was asked for. Anything else starts again from zero.
        mayResume = total !== undefined && sink.size > before && sink.size < total;
      } else if (reply.status === 304 && stored && extra === conditions && conditions.length > 0) {
        await body.dump();
        if (isSameResource(stored, reply)) return { reply, isUnchanged: true };
        conditions = [];
      } else if (isSuccess(reply)) {
        await this.pump(body, sink, lengthOf(reply), reply);
        return { reply };
      } else {
        const failure = new MemorySink(request, settings.maxBodySize);
        for await (const chunk of body) {
          failure.write(chunk as Buffer);
          this.stall?.refresh();
        }
        return { reply, failure: failure.bytes() };
      }
    }
  }

  private async pump(body: Body, sink: Sink, total: number | undefined, restartWith?: Reply): Promise<void> {
    const meter = new Meter(shownUrl(this.request.url), this.settings, restartWith ? 0 : sink.size, total);
    let done = false;
    // It may fail while the sink is being set up. The loop below then throws the same error.
    body.on('error', () => undefined);
    try {
      this.isInSink = true;
      if (restartWith) await sink.restart(restartWith);
      this.isInSink = false;
      for await (const chunk of body) {
        this.isInSink = true;
        const writing = sink.write(chunk as Buffer);
        if (writing) await writing;
        this.isInSink = false;
        meter.received = sink.size;
        this.stall?.refresh();
      }
      done = restartWith !== undefined || sink.size === total;
    } finally {
      body.destroy();
      meter.stop(done);
    }
  }
}
