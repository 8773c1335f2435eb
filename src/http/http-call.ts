import { uptimeMs } from '../platform/uptime.js';
import { isDeepStrictEqual } from 'node:util';
import { callCached, callUncached } from '../call/call.js';
import { Computation } from '../call/run/computation.js';
import type { Miss } from '../call/report/events.js';
import { isOverwritten } from '../call/notes/invalidations.js';
import type { Limiter } from '../call/run/limiter.js';
import { isReadOnly, isTurnedOff, modeOf } from '../call/settings/mode.js';
import type { NamedCache } from '../call/notes/named-cache.js';
import type { Mode } from '../call/settings/settings.js';
import type { Alias, Call, Computed, Effort, FoundEntry, RequestHooks, RetryAdvice } from '../call/types.js';
import { decode } from '../codec/decode.js';
import { attempt, FetchkeepError } from '../errors/errors.js';
import { lazy } from '../platform/load.js';
import { type Awaitable, quietly, runAsync, type Steps, wait } from '../async/steps.js';
import { earlierRequests, isOldResponse, isUnchecked } from '../releases/index.js';
import type { EntryHeader, Meta } from '../store/header.js';
import { sha256 } from '../text/text.js';
import { type ResponseFields, sealFields, unsealFields } from '../values/response.js';
import { directivesOf } from './freshness/cache-control.js';
import { countedRequest, folderKey, foldersAbove, requestText, urlKey } from './request/counted.js';
import { bareRequest, withEchoes, withoutEchoes } from './request/credentials.js';
import { adviseRetry, answerOf, didNothing, isGone } from './network/errors.js';
import { findChangedHeaders, hashesOf } from './freshness/changed-headers.js';
import { checkCookies, noteSkippedCookies } from './freshness/cookies.js';
import { flawOf, grantsToken, isUnfinished } from './freshness/failures.js';
import { rangeOf } from './freshness/ranges.js';
import { noteSent, warnIfPolled } from './freshness/polls.js';
import { shownUrl } from './request/request.js';
import {
  type Arrival,
  headerOf,
  type HttpSettings,
  joinedHeader,
  type Outgoing,
  type Reply,
} from './types.js';
import { cookiesSetBy, isSafe, isWrite, signOfWrite } from './request/writes.js';

export const loadNetwork = lazy(() => import('./network/network.js'));
const loadUnstored = lazy(() => import('./freshness/unstored.js'));

/** A request, with all that was found for it. */
export interface Prepared {
  cache: NamedCache;
  limiter: Limiter | undefined;
  settings: HttpSettings;
  ttlFrom: 'client' | 'request';
  request: Outgoing;
  /** As the caller gave them. */
  args: unknown[];
}

/** POST is here because many APIs take their queries that way. */
const CACHED_METHODS = new Set(['GET', 'HEAD', 'POST', 'QUERY']);
/** A cookie is a credential for later requests, and the others belong to one connection. */
const NOT_STORED = /^(set-cookie2?|connection|keep-alive|proxy-.*|te|transfer-encoding|upgrade)$/;

/** A larger page for a 404 is recorded without its body. */
const MOST_GONE_BYTES = 1 << 20;

const DOUBTS = {
  written: 'a write may have changed it',
  cookie: 'it sets a cookie that is needed',
  archive: 'the stored file cannot be unpacked',
  failure: "it is a failure, which only ttl: 'headers' serves",
};

const whyNotReplayed = (status: number): string =>
  `the server answered ${status}, and only a success, a 404 or a 410 is replayed`;

/** What a response and a download share. */
export abstract class HttpCall<T> implements Call<T>, RequestHooks {
  readonly asRequest: RequestHooks = this;
  readonly startedAt = uptimeMs();
  readonly cache: NamedCache;
  readonly limiter: Limiter | undefined;
  readonly name: string;
  readonly key: string;
  readonly settings: HttpSettings;
  readonly args: unknown[];
  readonly request: Outgoing;
  readonly ttlFrom: 'client' | 'request';
  readonly mode: Mode;
  /** Set once an entry has given its value. */
  served?: Call<T>['served'];
  /** Whether the request itself shows that it is a write. */
  readonly isWrite: boolean;
  /** The bytes that the next attempt can resume from. */
  protected resumable = 0;
  /** Why the answer that is arriving must not be stored. */
  protected refusal?: string;
  /** In the mode `check`: the entry that the answer is compared with, and its value. */
  protected checked?: { header: EntryHeader; value: unknown };
  /** The parts of the request that count for its key. */
  protected readonly counted: Outgoing;
  /** The same, with any credentials that `ignoreCredentials` leaves out. */
  private readonly signed: Outgoing;
  private mostResumable = 0;
  /** The host's latest invalidation when the request was sent. */
  private seen = 0;
  /** The latest answer, and the cookies that it set. */
  private reply?: Reply;
  private cookies: string[] = [];
  private isCookieNeeded = false;
  private readonly kind: 'response' | 'download';
  /** The text that is hashed to the key. An entry's secrets are encrypted under it. */
  private readonly material: string;

  /** `identity` stands in for the request in the key. */
  constructor(
    kind: 'response' | 'download',
    { cache, limiter, settings, ttlFrom, request, args }: Prepared,
    identity?: string,
  ) {
    this.kind = kind;
    this.limiter = limiter;
    this.name = cache.name;
    this.settings = settings;
    this.ttlFrom = ttlFrom;
    this.request = request;
    this.args = args;
    this.signed = countedRequest(request, settings.ignore);
    this.counted = settings.ignoreCredentials ? bareRequest(this.signed) : this.signed;
    this.isWrite = isWrite(this.signed);
    const mode = modeOf(this);
    this.cache = isReadOnly(this) ? cache.readOnly() : cache;
    const staysOut = this.isWrite || settings.passesThrough === true || !CACHED_METHODS.has(request.method);
    this.mode = staysOut && mode !== 'offline' ? 'off' : mode;
    this.material = this.materialOf(identity ?? requestText(this.counted));
    this.key = sha256(this.material);
  }

  abstract decode(entry: FoundEntry): Awaitable<T>;
  abstract run(expired: FoundEntry | undefined): Promise<Computed<T>>;
  /** What the caller gets for an answer that is in memory. For a failed one, it may throw. */
  abstract read(reply: Reply, body: Buffer): T;

  private materialOf(text: string): string {
    return JSON.stringify([this.kind, this.name, this.settings.version]) + text;
  }

  /** Shared by all requests for its URL, whatever their headers. */
  get groupKey(): string {
    return urlKey(this.request.method, this.counted.url);
  }

  /** For a read with a query: the key of its URL without it. */
  private get pathKey(): string | undefined {
    const { search, origin, pathname } = this.counted.url;
    return search !== '' && isSafe(this.request) ? urlKey('GET', origin + pathname) : undefined;
  }

  private get folderKeys(): string[] {
    return isSafe(this.request) ? foldersAbove(this.counted.url).map(folderKey) : [];
  }

  get urlKeys(): string[] {
    return [this.groupKey, this.pathKey ?? [], this.folderKeys].flat();
  }

  get signal(): AbortSignal | undefined {
    return this.request.signal;
  }

  beforeCheck({ header }: FoundEntry, value: unknown): void {
    this.checked = { header, value };
  }

  dropSignal(): void {
    this.request.signal = undefined;
  }

  /** Takes the request through the cache, or past it. */
  perform(): Promise<T> {
    if (this.mode === 'off') return runAsync(callUncached(this, 'off'));
    if (this.isWrite || !CACHED_METHODS.has(this.request.method))
      throw new FetchkeepError(
        'OFFLINE_MISS',
        `${this.preview()} is a write, which is never cached, and the mode is 'offline'. To replay it, make it in a cached function.`,
      );
    if (this.mode === 'offline') return loadUnstored().then(({ replayOffline }) => replayOffline<T>(this));
    return runAsync(callCached(this, this.mode));
  }

  /** Called for an answer that is no success. */
  protected async onFailed(reply: Reply, body: Buffer): Promise<void> {
    if (this.mode === 'off' || this.settings.cacheIf) return;
    if (!isGone(reply.status)) return this.noteUnstored(whyNotReplayed(reply.status));
    const content = this.contentOf(reply, body.length > MOST_GONE_BYTES ? Buffer.alloc(0) : body);
    await (await loadUnstored()).recordGone(this, reply.status, content);
  }

  async onUnstored(why: string): Promise<void> {
    const { status = 0 } = this.reply ?? {};
    if (status < 300) return this.noteUnstored(why);
    // Without `cacheIf`, `onFailed` has recorded it.
    if (this.settings.cacheIf) await this.noteUnstored(whyNotReplayed(status));
  }

  private async noteUnstored(why: string): Promise<void> {
    await quietly(async () => (await loadUnstored()).noteUnstored(this, why));
  }

  findChange(effort: Effort): Steps<Miss | undefined> {
    return findChangedHeaders(this.cache, this.counted, effort);
  }

  onHit({ meta: { cookies } }: EntryHeader, key: string): void {
    if (this.mode === 'offline') return;
    if (cookies) noteSkippedCookies(cookies, { cache: this.cache, key, url: this.counted.url });
    if (this.kind === 'response') warnIfPolled(this, key);
  }

  preview(): string {
    return `${this.request.method} ${shownUrl(this.counted.url)}`;
  }

  meta(): Partial<Meta> {
    const cookies = this.cookies.length > 0 ? this.cookies.slice(0, 20) : undefined;
    return {
      kind: this.kind,
      url: this.groupKey,
      path: this.pathKey,
      above: this.folderKeys,
      seen: this.seen || undefined,
      ...hashesOf(this.counted),
      cookies,
      hasValidator:
        this.reply?.headers.some(([name]) => name === 'etag' || name === 'last-modified') || undefined,
      doubt: cookies && this.isCookieNeeded ? 'cookie' : undefined,
    };
  }

  /** The request for the whole, if this one is for a range that may be cut out of that. */
  protected get whole(): Outgoing | undefined {
    const { counted, settings, kind } = this;
    if (settings.ttl !== 'headers' || kind !== 'response' || !rangeOf(counted)) return undefined;
    return { ...counted, headers: counted.headers.filter(([name]) => name !== 'range') };
  }

  /** A download that is keyed by its checksum may also lie under its URL, and any entry under its credentials. */
  *findAliases(): Steps<Alias[]> {
    const requests = [this.counted, this.signed, ...earlierRequests(this.request)].concat(this.whole ?? []);
    const materials = new Set(requests.map((each) => this.materialOf(requestText(each))));
    materials.delete(this.material);
    return yield* wait([...materials].map((material) => ({ key: sha256(material), secret: () => material })));
  }

  private doubtOf(header: EntryHeader): Meta['doubt'] {
    const [{ doubt }, { extract, ttl }] = [header.meta, this.settings];
    if (doubt === 'cookie' || (doubt === 'archive' && extract) || (doubt === 'failure' && ttl !== 'headers'))
      return doubt;
    return isOverwritten(this.cache.notes.invalidations, this.groupKey, header) ? 'written' : undefined;
  }

  /** Offline, what was last seen is the best that there is. */
  checkEntry(header: EntryHeader): Miss | undefined {
    if (this.mode === 'offline') return undefined;
    const doubt = this.doubtOf(header);
    if (doubt) return { reason: 'expired', changed: [], why: DOUBTS[doubt] };
    const isTooOld = Date.now() - header.createdAt > (this.settings.maxAge ?? Infinity);
    return isTooOld ? { reason: 'expired', changed: [] } : undefined;
  }

  /** Loading undici takes a while, which must not bring the first two requests closer together. */
  async beforeAttempt(): Promise<void> {
    if (!this.settings.dispatcher) (await loadNetwork()).loadUndici();
    noteSent();
    this.seen = this.cache.notes.invalidations.latest;
    this.refusal = this.cache.storage.isReadOnly ? "the mode is 'check'" : undefined;
  }

  /** With other options, such as a longer timeout, this call may well succeed. And each POST may be a write of its own. */
  sharesFailure(leader: Call<unknown>, error: unknown): boolean {
    return isDeepStrictEqual(leader.settings, this.settings) && (isSafe(this.request) || didNothing(error));
  }

  isDefiniteFailure(error: unknown): boolean {
    return isGone(answerOf(error)?.reply.status);
  }

  adviseRetry(error: unknown): RetryAdvice {
    const { request, settings } = this;
    const madeProgress = this.resumable > this.mostResumable;
    this.mostResumable = Math.max(this.mostResumable, this.resumable);
    const mayRepeat =
      request.method === 'POST'
        ? settings.retryFrom !== undefined || didNothing(error)
        : settings.retryFrom === 'request' || CACHED_METHODS.has(request.method);
    return { ...adviseRetry(error), madeProgress, isForbidden: !mayRepeat };
  }

  protected async dropOutdated(replies: Reply[], isWide = this.isWrite): Promise<void> {
    if (this.settings.passesThrough ? isTurnedOff(this) : modeOf(this) === 'off') return;
    await (await loadNetwork()).dropUrls(this, replies, isWide);
    // The write does not outdate its own answer.
    const computation = Computation.current();
    if (computation?.call === this) computation.seen = this.seen = this.cache.notes.invalidations.latest;
  }

  /** For a request that broke off: a write may have taken place. */
  protected async onLost(error: unknown): Promise<never> {
    if (this.isWrite && !didNothing(error)) await this.dropOutdated([]);
    throw error;
  }

  async onArrival(arrival: Arrival): Promise<void> {
    const { request, settings } = this;
    const { reply, redirects } = arrival;
    const sign = request.method === 'POST' ? signOfWrite(arrival) : undefined;
    const followsHeaders = settings.ttl === 'headers';
    [this.reply, this.cookies] = [reply, cookiesSetBy([...redirects, reply])];
    await checkCookies(this.counted.url, arrival);
    if (sign) this.refusal = `it is a write, as ${sign} shows`;
    else if (followsHeaders && directivesOf(reply).has('no-store'))
      this.refusal = 'the server forbids storing it';
    // RFC 9111 takes each POST for a write.
    if (!isSafe(request) && (redirects[0] ?? reply).status < 400 && (this.isWrite || sign || followsHeaders))
      // Many a search is answered with a cookie or `no-store`.
      await this.dropOutdated(
        [...redirects, reply],
        this.isWrite || !/^(|a cookie|no-store)$/.test(sign ?? ''),
      );
  }

  /** What an entry holds. Its URL is left without what is ignored, which may be a credential. */
  protected contentOf(reply: Reply, body: Buffer): { reply: ResponseFields; body: Buffer } {
    const hopByHop =
      joinedHeader(reply, 'connection')
        ?.toLowerCase()
        .split(/\s*,\s*/) ?? [];
    const headers = reply.headers.filter(([name]) => !NOT_STORED.test(name) && !hopByHop.includes(name));
    const url = reply.redirected ? reply.url : this.counted.url.href;
    const fields = { ...reply, headers, url };
    const stored = this.settings.ignoreCredentials ? withoutEchoes(fields, this.request) : fields;
    return { reply: sealFields(stored, () => this.material), body };
  }

  unpack({ header, body, alias }: FoundEntry): { reply: Reply; body: Buffer } {
    const stored = decode(header.codec, body) as { reply: ResponseFields; body: Buffer };
    // Without a redirect, the URL is the request's own, and need not be decrypted.
    const fields = stored.reply.redirected ? stored.reply : { ...stored.reply, url: this.request.url.href };
    const opened = unsealFields(fields, alias?.secret ?? (() => this.material));
    const reply = this.settings.ignoreCredentials ? withEchoes(opened, this.request) : opened;
    const isUnfit = (): boolean =>
      (this.request.method === 'POST' && signOfWrite({ reply, redirects: [] }) !== undefined) ||
      (!this.settings.cacheIf && flawOf(this.counted, reply, stored.body) !== undefined);
    const mayBeUseless = isOldResponse(header) && !this.settings.cacheIf && this.mode !== 'offline';
    if (
      (isUnchecked(header) && !isGone(reply.status) && isUnfit()) ||
      (mayBeUseless && (isUnfinished(this.counted, stored.body) || grantsToken(stored.body)))
    )
      throw new Error('The stored response is not an answer');
    return { reply, body: stored.body };
  }

  /** The content of an expired entry, if the server may be asked whether that is still good. */
  protected renewable(expired: FoundEntry | undefined): { reply: Reply; body: Buffer } | undefined {
    const doubt = expired && this.doubtOf(expired.header);
    this.isCookieNeeded ||= doubt === 'cookie';
    // A file lies under its entry's key, so one under an earlier key is fetched anew. A 304 need not set a cookie.
    if (
      !expired ||
      (expired.alias && (expired.header.meta.download || this.whole)) ||
      doubt === 'cookie' ||
      expired.header.meta.doubt === 'failure'
    )
      return undefined;
    const stored = attempt(() => this.unpack(expired));
    if (!stored || doubt !== 'written' || headerOf(stored.reply, 'etag') !== undefined) return stored;
    // A date cannot show a write within the same second.
    const [modified, sent] = ['last-modified', 'date'].map((name) =>
      Date.parse(headerOf(stored.reply, name) ?? ''),
    );
    return modified! < sent! ? stored : undefined;
  }

  /** The entry that a 304 has confirmed, with the new headers. */
  protected renewal(expired: FoundEntry, answer: Arrival, body: Buffer): Omit<Computed<T>, 'value'> {
    const { download, checksum, cookies = [] } = expired.header.meta;
    this.reply = answer.reply;
    this.cookies = [...new Set([...cookies, ...this.cookies])];
    return { confirmed: expired, content: this.contentOf(answer.reply, body), meta: { download, checksum } };
  }
}
