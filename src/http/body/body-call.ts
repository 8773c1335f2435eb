import { readFile } from 'node:fs/promises';
import { markCallersUncacheable } from '../../call/dependencies/dependencies.js';
import { Computation } from '../../call/run/computation.js';
import { reportStoreFailure } from '../../call/report/report.js';
import type { Call, Computed, FoundEntry, RetryAdvice } from '../../call/types.js';
import { openFiles } from '../../disk/descriptors.js';
import { hashFile } from '../../disk/digest.js';
import { FetchkeepError } from '../../errors/errors.js';
import { formatSize } from '../../options/units.js';
import type { Awaitable } from '../../async/steps.js';
import { isUnchecked } from '../../releases/index.js';
import { makeResponse } from '../../values/response.js';
import type { BodySink } from './body-sink.js';
import { deltaMs, directivesOf } from '../freshness/cache-control.js';
import { adviseRetry, answerOf, isGone, statusError, tooLarge } from '../network/errors.js';
import { flawOf, grantsToken } from '../freshness/failures.js';
import type { Handover } from './handover.js';
import { HttpCall, loadNetwork, type Prepared } from '../http-call.js';
import { fileOf, placeFile } from '../stored-file.js';
import { assertIntegrity } from '../download/integrity.js';
import { cutRange, partOf, rangeOf, takeFetchedPart, takeStoredPart } from '../freshness/ranges.js';
import { shownUrl } from '../request/request.js';
import { decodeJson, decodeText } from './text.js';
import type { Answer } from '../network/transfer.js';
import { type Arrival, DEFAULT_MAX_BODY, headerOf, isSuccess, type Reply } from '../types.js';
import { isSafe } from '../request/writes.js';

export type Reader = 'fetch' | 'json' | 'text' | 'bytes';

/** These are about who asks and when, and not about the resource. */
const OF_THE_CLIENT = [401, 403, 407, 408, 425, 429];
const ENCODINGS = 'gzip, deflate, br';

/** A response whose body is read. All four readers share one entry. */
export class BodyCall extends HttpCall<unknown> {
  private readonly reader: Reader;
  /** The body that is being handed to the reader of `fetch` while it arrives. */
  private handover?: Handover;
  private onEarly?: (response: Response) => void;
  private sink?: BodySink;

  constructor(reader: Reader, prepared: Prepared) {
    super('response', prepared);
    this.reader = reader;
  }

  /** `fetch` keeps no body in memory, so it has a limit only if one was given. */
  private get limit(): number {
    return this.settings.maxBodySize ?? (this.reader === 'fetch' ? Infinity : DEFAULT_MAX_BODY);
  }

  private get fileId(): string {
    return `${this.cache.storage.folder.root} ${this.name} ${this.groupKey}`;
  }

  /** For `fetch`, it resolves as soon as the headers are there. */
  async result(): Promise<unknown> {
    if (this.reader !== 'fetch') return this.perform();
    const early = new Promise<Response>((resolve) => (this.onEarly = resolve));
    const whole = this.perform().then(
      (value) => {
        this.handover?.end(undefined);
        return value;
      },
      (error: unknown) => {
        if (this.handover?.end({ error })) return undefined;
        // A status such as 503 is thrown, so that retries and fallbacks apply. Here it is a response again.
        const answer = answerOf(error);
        if (!answer) throw error;
        return this.read(answer.reply, answer.body);
      },
    );
    return Promise.race([early, whole]).finally(() => (this.onEarly = undefined));
  }

  read(reply: Reply, body: Buffer): unknown {
    const { reader, request, settings } = this;
    if (reader === 'fetch') return makeResponse(reply, request.method === 'HEAD' ? null : body);
    if (reply.status >= 300) throw statusError(request, reply, body);
    if (reader === 'bytes') return body;
    const onDoubt = (problem: string): void =>
      this.cache.warn(
        'UNKNOWN_CHARSET',
        `${shownUrl(this.counted.url)} ${problem}. Set \`charset\`, such as 'utf-8', 'windows-1251' or 'gbk'.`,
      );
    return (reader === 'json' ? decodeJson : decodeText)(reply, body, { charset: settings.charset, onDoubt });
  }

  private async readFile(reply: Reply, path: string, size: number): Promise<unknown> {
    if (size > this.limit) throw tooLarge(this.request, this.limit);
    if (this.reader !== 'fetch') return this.read(reply, await openFiles.run(() => readFile(path)));
    return makeResponse(reply, (await loadNetwork()).fileStream(path, size));
  }

  private open(entry: FoundEntry, reply: Reply, body: Buffer): Awaitable<unknown> {
    const { download } = entry.header.meta;
    if (!download) return this.read(reply, body);
    return fileOf(this, entry).then((path) => this.readFile(reply, path, download.size));
  }

  decode(entry: FoundEntry): Awaitable<unknown> {
    const stored = this.unpack(entry);
    const isWhole = entry.alias && this.whole && stored.reply.status === 200;
    const { reply, body } = isWhole ? cutRange(rangeOf(this.request)!, stored.reply, stored.body) : stored;
    const { header } = entry;
    const part = partOf(this.request);
    if (part !== undefined && isSuccess(reply) && !takeStoredPart(this.fileId, part, reply))
      throw new Error('The stored range is from another version of the file');
    if (header.meta.doubt === 'failure' && this.reader === 'fetch' && !isGone(reply.status))
      markCallersUncacheable(this, 'which failed');
    if (this.settings.ttl === 'headers') {
      const age = (deltaMs(headerOf(reply, 'age')) ?? 0) + Math.max(0, Date.now() - header.createdAt);
      reply.headers = [
        ...reply.headers.filter(([name]) => name !== 'age'),
        ['age', String(Math.floor(age / 1000))],
      ];
    }
    if (this.request.integrity && isUnchecked(header))
      return assertIntegrity(this.request, (hash) => hash.update(body)).then(() => this.read(reply, body));
    return this.open(entry, reply, body);
  }

  override sharesFailure(leader: Call<unknown>, error: unknown): boolean {
    return (leader as BodyCall).reader === this.reader && super.sharesFailure(leader, error);
  }

  override isDefiniteFailure(error: unknown): boolean {
    return this.handover?.wasStopped === true || super.isDefiniteFailure(error);
  }

  override adviseRetry(error: unknown): RetryAdvice {
    const advice = super.adviseRetry(error);
    // A second answer to a POST would be paid for, and differ from the part that has been read.
    return this.handover?.isLive && !isSafe(this.request) ? { ...advice, isForbidden: true } : advice;
  }

  override async onArrival(arrival: Arrival): Promise<void> {
    await super.onArrival(arrival);
    await this.checkPart(arrival.reply);
  }

  private async checkPart(reply: Reply): Promise<void> {
    const part = partOf(this.request);
    if (part === undefined || this.mode === 'off' || !(isSuccess(reply) || reply.status === 416)) return;
    const verdict = takeFetchedPart(this.fileId, part, reply, this.settings.ttl);
    if (verdict === 'same') return;
    const url = shownUrl(this.counted.url);
    if (verdict === 'unknown')
      return this.cache.warn(
        'UNVERSIONED_RANGES',
        `${url} has no ETag or Last-Modified, so stored ranges may be from another version than new ones. Use download() to get it whole.`,
      );
    await this.dropOutdated([]);
    if (verdict === 'mixed')
      throw new FetchkeepError(
        'FILE_CHANGED',
        `${url} has changed since other ranges of it were read. The stored ones were dropped: read it again from the start.`,
        { url },
      );
  }

  async run(expired: FoundEntry | undefined): Promise<Computed<unknown>> {
    const { request, settings, limit } = this;
    const network = await loadNetwork();
    const stored = this.renewable(expired);
    const isThere =
      stored && (!expired!.header.meta.download || (await fileOf(this, expired!).catch(() => undefined)));
    const transfer = new network.Transfer(this);
    const { folder, isReadOnly } = this.cache.storage;
    const sink = (this.sink ??= new network.BodySink(
      request,
      limit,
      this.reader === 'fetch' && !isReadOnly ? folder : undefined,
    ));
    const failures = new network.BodySink(request, Math.min(limit, DEFAULT_MAX_BODY));
    // These options may replace or reject a response, which they can do only while the caller does not have it.
    const needsWhole =
      this.checked ??
      settings.validate ??
      settings.fallback ??
      request.integrity ??
      (expired && settings.staleIfError > 0);
    if (this.reader === 'fetch' && !needsWhole && request.method !== 'HEAD')
      this.handover ??= new network.Handover(
        this,
        sink,
        () => this.onEarly,
        () => this.refusal === undefined && this.mode !== 'off',
      );
    this.handover?.follow(transfer);
    sink.beforeAttempt();

    let answer: Answer;
    try {
      answer = await transfer.inTurn(() =>
        transfer.run(sink, failures, ENCODINGS, isThere ? stored.reply : undefined),
      );
    } catch (error) {
      this.resumable = network.rangeValidator(sink.reply) === undefined ? 0 : sink.size;
      return this.onLost(error);
    } finally {
      this.handover?.callOff();
    }
    const freshness = network.freshnessOf(request, answer);
    if (answer.isUnchanged) {
      await this.onArrival(answer);
      const value = await this.open(expired!, answer.reply, stored!.body);
      return { ...freshness, ...this.renewal(expired!, answer, stored!.body), value, refusal: this.refusal };
    }
    const computed = await (isSuccess(answer.reply)
      ? this.succeeded(sink)
      : this.failed(failures, this.keepsFailure(answer.reply, freshness.serverExpiresAt!, expired)));
    return { ...freshness, ...computed };
  }

  /** A failed answer is stored only for `fetch`, for as long as the server says, and if nothing would stand in for it. */
  private keepsFailure(reply: Reply, serverExpiresAt: number, expired: FoundEntry | undefined): boolean {
    const { ttl, fallback, staleIfError } = this.settings;
    if (this.reader !== 'fetch' || this.handover?.isLive || !isSafe(this.request)) return false;
    if (fallback || (expired && staleIfError > 0)) return false;
    if (reply.status < 400 || OF_THE_CLIENT.includes(reply.status)) return false;
    return ttl === 'headers' && serverExpiresAt > Date.now() && !directivesOf(reply).has('must-understand');
  }

  private async failed(sink: BodySink, isKept: boolean): Promise<Computed<unknown>> {
    await sink.finish().catch(() => undefined);
    const [reply, body] = [sink.reply!, await sink.spool.bytes()];
    const error = statusError(this.request, reply, body);
    await this.onFailed(reply, body);
    if (isKept) {
      if (!isGone(reply.status)) markCallersUncacheable(this, 'which failed', Computation.current()?.parent);
      const computed = this.computed(reply, body, this.read(reply, body));
      return { ...computed, isWorthKeeping: true, meta: { doubt: 'failure' } };
    }
    // To `fetch`, a 404 is an answer like any other, though not one to keep unless `cacheIf` says so.
    const isAnswer = reply.status < 500 && !adviseRetry(error).isTransient;
    if (this.reader !== 'fetch' || !isAnswer || this.handover?.isLive) throw error;
    return this.computed(reply, body, this.read(reply, body));
  }

  private computed(reply: Reply, body: Buffer, value: unknown, edges = body): Computed<unknown> {
    const flaw = this.mode === 'off' ? undefined : flawOf(this.counted, reply, edges);
    return {
      value,
      content: this.contentOf(reply, body),
      refusal:
        this.refusal ?? (!this.settings.cacheIf && grantsToken(edges) ? 'it grants a token' : undefined),
      isWorthKeeping: flaw === undefined,
      isUnfinished: flaw === 'unfinished',
      isUnshareable: flaw !== undefined && !isSafe(this.request),
      isDefinite: !this.settings.cacheIf && isGone(reply.status),
    };
  }

  private async succeeded(sink: BodySink): Promise<Computed<unknown>> {
    await sink.finish();
    const { request, settings } = this;
    const [reply, { spool }, { store }] = [sink.reply!, sink, this.cache.storage];
    const isLive = this.handover?.isLive === true;
    // A retry after a failed check starts from nothing.
    if (!isLive) this.sink = this.handover = undefined;
    if (request.method === 'POST' && spool.size === 0 && this.refusal === undefined)
      await this.onArrival({ reply: { ...reply, headers: [['content-length', '0']] }, redirects: [] });
    // Other machines could not read a file here.
    const isFile =
      spool.path !== undefined && spool.isKept && !(store.shared && spool.size <= store.maxBytes);
    if (isFile && !spool.failure) await spool.flush();
    if (spool.failure) {
      reportStoreFailure(this, spool.failure);
      this.refusal ??= 'the cache failed';
    }
    if (!spool.isKept && !this.refusal && this.mode !== 'off')
      this.cache.warn(
        'TOO_LARGE',
        `a body of ${formatSize(spool.size)} was passed on but not stored. Raise maxSize.`,
      );
    this.handover?.complete();
    if (isLive && (!spool.isKept || spool.failure))
      return { value: undefined, content: undefined, refusal: this.refusal ?? 'it is larger than `maxSize`' };

    if (isFile && !spool.failure) {
      await assertIntegrity(request, (hash) => hashFile(spool.path!, hash));
      const download = { file: 'body', size: spool.size, sha256: spool.digest() };
      try {
        const placed = await placeFile(this, spool.path!, download, (path) => (spool.path = path));
        const value = await this.readFile(reply, placed.value, spool.size);
        return { ...placed, ...this.computed(reply, Buffer.alloc(0), value, spool.edges()) };
      } catch (error) {
        reportStoreFailure(this, error);
        this.refusal = 'the cache failed';
        if (isLive) return { value: undefined, content: undefined, refusal: this.refusal };
      }
    }
    const body = await spool.bytes();
    if (!isLive) spool.dispose();
    await assertIntegrity(request, (hash) => hash.update(body));
    return this.computed(reply, body, isLive && !settings.cacheIf ? undefined : this.read(reply, body));
  }
}
