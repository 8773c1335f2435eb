import { callCached, callUncached } from '../call/call.js';
import { Limiter } from '../call/limiter.js';
import { type LiveCache, registerLive } from '../call/live.js';
import { modeOf } from '../call/mode.js';
import { NamedCache } from '../call/named-cache.js';
import type { Loose } from '../call/public-options.js';
import { FetchkeepError } from '../errors.js';
import { markInternal } from '../identity/registry.js';
import { lazy } from '../load.js';
import { resolveDir } from '../options/dir.js';
import { isObject } from '../shapes.js';
import { runAsync } from '../steps.js';
import { type OpenStore, openStore } from '../store/open.js';
import type { Reader } from './body-call.js';
import type { Host, HttpCall } from './http-call.js';
import { callSettings, clientSettings } from './options.js';
import { toOutgoing } from './request.js';
import type { HttpCache, HttpOptions, HttpSettings, Outgoing } from './types.js';

/** POST is here because many APIs take their queries that way. */
const CACHED_METHODS = new Set(['GET', 'HEAD', 'POST', 'QUERY']);

const loadCalls = lazy(() => import('./calls.js'));

function perform<T>(call: HttpCall<T>): Promise<T> {
  const mode = modeOf(call.settings);
  if (CACHED_METHODS.has(call.request.method))
    return runAsync(mode === 'off' ? callUncached(call, 'off') : callCached(call, mode));
  if (mode === 'offline')
    throw new FetchkeepError('OFFLINE_MISS', `${call.preview()} is never cached, and the mode is 'offline'.`);
  return runAsync(callUncached(call, 'off'));
}

class Client implements LiveCache {
  readonly dir: string;
  readonly settings: HttpSettings;
  readonly name: string | undefined;
  private readonly caches = new Map<OpenStore, Map<string, NamedCache>>();
  private readonly limiters = new Map<string, Limiter | undefined>();

  constructor(dir: string, defaults: HttpSettings) {
    this.dir = dir;
    this.settings = defaults;
    this.name = defaults.name;
    registerLive(this);
  }

  private async prepare(
    input: unknown,
    options: unknown,
    isDownload: boolean,
  ): Promise<[Host, HttpSettings, Outgoing, unknown[]]> {
    let settings = callSettings(this.settings, options, isDownload);
    const request = await toOutgoing(input, options ?? undefined);
    request.signal?.throwIfAborted();
    // A write is sent once, unless this very call asks for retries.
    if (!CACHED_METHODS.has(request.method) && settings.retry === this.settings.retry)
      settings = { ...settings, retry: undefined };

    const storage = await openStore(this.dir, settings.store);
    const name = settings.name ?? request.url.host;
    const caches = this.caches.get(storage) ?? new Map<string, NamedCache>();
    if (!caches.has(name))
      this.caches.set(
        storage,
        caches.set(name, new NamedCache(name, storage, settings, '', { hits: 0, misses: 0, savedMs: 0 })),
      );
    const limits = `${request.url.host} ${settings.concurrency} ${settings.rateLimit?.limit} ${settings.rateLimit?.interval}`;
    if (!this.limiters.has(limits)) this.limiters.set(limits, Limiter.for(settings));
    return [
      { cache: caches.get(name)!, limiter: this.limiters.get(limits), defaults: this.settings },
      settings,
      request,
      [input, options],
    ];
  }

  async read(reader: Reader, input: unknown, options: unknown): Promise<never> {
    const prepared = await this.prepare(input, options, false);
    const { BodyCall } = await loadCalls();
    const call = new BodyCall(reader, ...prepared);
    try {
      return (await perform(call)) as never;
    } catch (error) {
      return call.answerOrThrow(error) as never;
    }
  }

  async download(input: unknown, options: unknown): Promise<string> {
    const prepared = await this.prepare(input, options, true);
    const { copyTo, DownloadCall } = await loadCalls();
    const call = new DownloadCall(...prepared);
    const path = await perform(call);
    const { to } = call.settings;
    return to === undefined || typeof path !== 'string' ? path : copyTo(this.dir, path, to);
  }
}

/**
 * HTTP requests and downloads that are cached in the folder `dir`.
 *
 * @example
 * const rows = await httpCache('cache', { ttl: '1d' }).json(url);
 */
export function httpCache(dir?: string | URL, options?: Loose<HttpOptions>): HttpCache;
export function httpCache(options: Loose<HttpOptions>): HttpCache;
export function httpCache(dir?: string | URL | Loose<HttpOptions>, options?: Loose<HttpOptions>): HttpCache {
  if (isObject(dir) && !(dir instanceof URL) && options === undefined) return httpCache(undefined, dir);
  const client = new Client(resolveDir(dir), clientSettings(options));
  const reading = (reader: Reader): ((input: unknown, init?: unknown) => Promise<never>) =>
    markInternal((input, init) => client.read(reader, input, init));
  return markInternal({
    fetch: reading('fetch'),
    json: reading('json'),
    text: reading('text'),
    bytes: reading('bytes'),
    download: markInternal((input: unknown, init?: unknown) => client.download(input, init)),
  });
}
markInternal(httpCache);
