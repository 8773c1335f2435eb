import type { Limiter } from '../call/limiter.js';
import type { NamedCache } from '../call/named-cache.js';
import type { Call, Computed, RetryAdvice } from '../call/types.js';
import { decode } from '../codec/decode.js';
import { lazy } from '../load.js';
import type { Meta } from '../store/header.js';
import type { Entry } from '../store/types.js';
import { sha256 } from '../text.js';
import { type ResponseFields, sealFields, unsealFields } from '../values/response.js';
import { adviseRetry, answerOf, isGone } from './errors.js';
import { requestText, shownUrl } from './request.js';
import type { HttpSettings, Outgoing, Reply } from './types.js';

export const loadNetwork = lazy(() => import('./network.js'));

export interface Host {
  cache: NamedCache;
  limiter: Limiter | undefined;
  /** The client's settings, before those of the request. */
  defaults: HttpSettings;
}

/** What a response read into memory and a download share. */
export abstract class HttpCall<T> implements Call<T> {
  readonly cache: NamedCache;
  readonly limiter: Limiter | undefined;
  readonly name: string;
  readonly key: string;
  readonly settings: HttpSettings;
  readonly args: unknown[];
  readonly request: Outgoing;
  readonly codecOptions = {};
  readonly ttlFrom: 'client' | 'request';
  /** The bytes that the next attempt can resume from. */
  resumable = 0;
  private mostResumable = 0;
  private readonly kind: 'response' | 'download';
  private readonly material: string;

  constructor(
    kind: 'response' | 'download',
    host: Host,
    settings: HttpSettings,
    request: Outgoing,
    args: unknown[],
  ) {
    this.kind = kind;
    this.cache = host.cache;
    this.limiter = host.limiter;
    this.name = host.cache.name;
    this.settings = settings;
    this.request = request;
    this.args = args;
    this.ttlFrom = settings.ttl === host.defaults.ttl && !settings.mustAsk ? 'client' : 'request';
    this.material = JSON.stringify([kind, this.name, settings.version]) + requestText(request);
    this.key = sha256(this.material);
  }

  abstract decode(entry: Entry): T | Promise<T>;
  abstract run(expired: Entry | undefined): Promise<Computed<T>>;

  private readonly secret = (): string => this.material;

  get signal(): AbortSignal | undefined {
    return this.request.signal;
  }

  dropSignal(): void {
    this.request.signal = undefined;
  }

  preview(): string {
    return `${this.request.method} ${shownUrl(this.request.url)}`;
  }

  meta(): Partial<Meta> {
    return { kind: this.kind };
  }

  isDefiniteFailure(error: unknown): boolean {
    return isGone(answerOf(error)?.reply.status);
  }

  adviseRetry(error: unknown): RetryAdvice {
    const madeProgress = this.resumable > this.mostResumable;
    this.mostResumable = Math.max(this.mostResumable, this.resumable);
    return { ...adviseRetry(error), madeProgress };
  }

  /** A cookie is a credential for later requests, not part of the answer, so it is never stored. */
  contentOf(reply: Reply, body: Buffer): { reply: ResponseFields; body: Buffer } {
    const headers = reply.headers.filter(([name]) => !name.startsWith('set-cookie'));
    return { reply: sealFields({ ...reply, headers }, this.secret), body };
  }

  /** Only `ttl: 'headers'` lets the server forbid storing. */
  refusalFor(mayStore: boolean): string | undefined {
    return mayStore || this.settings.ttl !== 'headers' ? undefined : 'the server forbids storing it';
  }

  unpack({ header, body }: Entry): { reply: Reply; body: Buffer } {
    const stored = decode(header.codec, body) as { reply: ResponseFields; body: Buffer };
    return { reply: unsealFields(stored.reply, this.secret), body: stored.body };
  }
}
