import { getMaxListeners, setMaxListeners } from 'node:events';
import type { Socket } from 'node:net';
import { abortable } from '../../async/abortable.js';
import type { Limiter } from '../../call/run/limiter.js';
import { mostTransfers } from '../../disk/descriptors.js';
import { attempt, FetchkeepError, messageOf } from '../../errors/errors.js';
import { formatDuration, LONGEST_TIMER } from '../../options/units.js';
import { redactText } from '../../text/redact.js';
import { Semaphore } from '../../async/semaphore.js';
import { isObject } from '../../objects/shapes.js';
import { conditionsFor, updated } from '../freshness/freshness.js';
import { ProgressMeter } from '../download/progress.js';
import { isConditional, shownUrl, urlError } from '../request/request.js';
import { continuedTotal, isSameResource, rangeValidator } from './resume.js';
import { type Body, send, type SendObserver } from './send.js';
import {
  type Arrival,
  type HeaderList,
  headerOf,
  type HttpSettings,
  isSuccess,
  lengthOf,
  type Outgoing,
  type Reply,
} from '../types.js';

/** Where a body goes. It outlives a failed attempt, so that the next can go on from `size`. */
export interface Sink {
  readonly size: number;
  /** The response that the bytes so far belong to. */
  readonly reply: Reply | undefined;
  restart(reply: Reply): void | Promise<void>;
  write(chunk: Buffer): void | Promise<void>;
}

export interface Answer extends Arrival {
  /** The server has confirmed the stored response. */
  isUnchanged?: boolean;
}

/** What a transfer needs of the call that it belongs to. */
export interface Sender {
  readonly request: Outgoing;
  readonly settings: HttpSettings;
  readonly limiter: Limiter | undefined;
  /** Sees each response before its body is read. */
  onArrival(arrival: Arrival): Promise<void>;
}

/** As long as the standard `fetch` waits for the first byte, and for each next one. */
const TIMEOUT_MS = 300_000;
/** For a body that can go on from where it stopped. */
const RESUMABLE_TIMEOUT_MS = 30_000;
/** The most of an upload that the system may still hold when it has taken the last byte. */
const SEND_BUFFER_BYTES = 8 << 20;

let transfers: Semaphore | undefined;

/** The headers that the standard `fetch` adds. */
function defaultHeaders(request: Outgoing, encodings: string): HeaderList {
  const headers: HeaderList = [
    ['accept', '*/*'],
    // The range of a compressed body could not be unpacked.
    ['accept-encoding', headerOf(request, 'range') === undefined ? encodings : 'identity'],
    ['user-agent', 'fetchkeep'],
  ];
  if (request.cache === 'no-cache') headers.push(['cache-control', 'max-age=0']);
  if (request.cache === 'no-store' || request.cache === 'reload')
    headers.push(['cache-control', 'no-cache'], ['pragma', 'no-cache']);
  return headers.filter(([name]) => headerOf(request, name) === undefined);
}

/** One attempt at a request: it resumes what the sink holds, and gives up when the network stalls. */
export class Transfer implements SendObserver {
  private readonly controller = new AbortController();
  readonly signal: AbortSignal = this.controller.signal;
  private stall?: NodeJS.Timeout;
  private socket?: Socket;
  private uploadStart = 0;
  private hasPermit = false;
  /** Set while a sink or the sender runs, so that its failure or its delay is not taken for the network's. */
  private isInCallback = false;

  constructor(private readonly sender: Sender) {}

  /** Runs `work`, which calls `run`, once the limit on open sockets allows another transfer. */
  async inTurn<T>(work: () => Promise<T>): Promise<T> {
    await (transfers ??= new Semaphore(mostTransfers())).acquire(this.sender.request.signal);
    this.hasPermit = true;
    try {
      return await work();
    } finally {
      this.releasePermit();
    }
  }

  private releasePermit(): void {
    if (this.hasPermit) transfers!.release();
    this.hasPermit = false;
  }

  /** A body that nobody waits for keeps neither the script alive nor other requests waiting. */
  setWanted(isWanted: boolean): void {
    if (isWanted) return void this.socket?.ref();
    this.socket?.unref();
    this.releasePermit();
  }

  abort(reason: unknown): void {
    this.controller.abort(reason);
  }

  onSocket(socket: Socket): void {
    this.socket = socket;
    this.sender.limiter?.restartLatest();
  }

  onUpload(sent: number, total: number): void {
    if (sent === 0) this.uploadStart = performance.now();
    if (sent < total) return void this.stall?.refresh();
    const uploadMs = performance.now() - this.uploadStart;
    this.armTimeout(TIMEOUT_MS, uploadMs * Math.min(1, SEND_BUFFER_BYTES / total));
  }

  private armTimeout(defaultMs: number, extraMs = 0): NodeJS.Timeout {
    const { request, settings } = this.sender;
    const ms = settings.timeout ?? defaultMs;
    const onStall = (): void => {
      if (this.isInCallback) return;
      const problem = `sent nothing for ${formatDuration(ms)}. Raise \`timeout\` if it needs longer.`;
      this.abort(urlError('TIMEOUT', request.url, (url) => `${url} ${problem}`));
    };
    clearTimeout(this.stall);
    return (this.stall = setTimeout(onStall, Math.min(ms + extraMs, LONGEST_TIMER)));
  }

  private async runCallback(work: () => void | Promise<void>): Promise<void> {
    this.isInCallback = true;
    const working = work();
    if (working) await abortable(working, this.signal);
    this.isInCallback = false;
    this.stall?.refresh();
  }

  /** A body that is not 2xx goes to `failures`. `stored` is an expired response to revalidate. */
  async run(sink: Sink, failures: Sink, encodings: string, stored: Reply | undefined): Promise<Answer> {
    const { request } = this.sender;
    const { signal } = request;
    const abort = (): void => this.abort(signal?.reason);
    signal?.throwIfAborted();
    // One signal may serve thousands of requests.
    if (signal) attempt(() => getMaxListeners(signal) === 10 && setMaxListeners(1500, signal));
    signal?.addEventListener('abort', abort);
    try {
      const headers = [...defaultHeaders(request, encodings), ...request.headers];
      return await this.exchange(sink, failures, headers, stored);
    } catch (cause) {
      this.signal.throwIfAborted();
      if (this.isInCallback || cause instanceof FetchkeepError) throw cause;
      // The parser's error quotes the response, cookies and all.
      if (isObject(cause)) Reflect.deleteProperty(cause, 'data');
      const reason = redactText(messageOf(cause));
      throw urlError('NETWORK', request.url, (url) => `${request.method} ${url} failed: ${reason}`, {
        cause,
      });
    } finally {
      clearTimeout(this.stall);
      this.stall = this.socket = undefined;
      signal?.removeEventListener('abort', abort);
    }
  }

  private async exchange(
    sink: Sink,
    failures: Sink,
    headers: HeaderList,
    stored: Reply | undefined,
  ): Promise<Answer> {
    const { request, settings } = this.sender;
    let conditions = conditionsFor(request, stored);
    const isWhole =
      request.method === 'GET' && !isConditional(request) && headerOf(request, 'range') === undefined;
    for (let mayResume = isWhole; ;) {
      const first = sink.reply;
      const validator = mayResume && sink.size > 0 ? rangeValidator(first) : undefined;
      const extra: HeaderList =
        validator === undefined
          ? conditions
          : [
              ['range', `bytes=${sink.size}-`],
              ['if-range', validator],
            ];
      this.armTimeout(TIMEOUT_MS);
      const redirects: Reply[] = [];
      const outgoing = { ...request, headers: [...headers, ...extra] };
      const { reply, body } = await send(outgoing, settings, this, redirects);
      try {
        const canResume = isWhole && (reply.status === 206 || rangeValidator(reply) !== undefined);
        // From here on it is the socket that keeps the script alive.
        this.armTimeout(canResume ? RESUMABLE_TIMEOUT_MS : TIMEOUT_MS).unref();
        if (first && validator !== undefined && [206, 412, 416].includes(reply.status)) {
          const before = sink.size;
          const total =
            reply.status === 206 && isSameResource(first, reply)
              ? continuedTotal(first, reply, before)
              : undefined;
          if (total !== undefined) await this.pump(body, sink, total, true);
          if (sink.size === total) return { reply: first, redirects };
          // A server may send less than was asked for. Anything else starts again from zero.
          mayResume = total !== undefined && sink.size > before && sink.size < total;
        } else if (reply.status === 304 && stored && extra === conditions && conditions.length > 0) {
          await body.dump();
          if (isSameResource(stored, reply))
            return { reply: updated(stored, reply), redirects, isUnchanged: true };
          conditions = [];
        } else {
          const target = isSuccess(reply) ? sink : failures;
          await this.runCallback(() => this.sender.onArrival({ reply, redirects }));
          await this.runCallback(() => target.restart(reply));
          if (target === sink) await this.pump(body, sink, lengthOf(reply), false);
          else for await (const chunk of body) await this.runCallback(() => failures.write(chunk as Buffer));
          return { reply, redirects };
        }
      } finally {
        body.destroy();
      }
    }
  }

  private async pump(body: Body, sink: Sink, total: number | undefined, isRest: boolean): Promise<void> {
    const { request, settings } = this.sender;
    const meter = new ProgressMeter(shownUrl(request.url), settings, isRest ? sink.size : 0, total);
    let done = false;
    try {
      for await (const chunk of body) {
        await this.runCallback(() => sink.write(chunk as Buffer));
        meter.received += (chunk as Buffer).length;
      }
      done = !isRest || sink.size === total;
    } finally {
      meter.stop(done);
    }
  }
}
