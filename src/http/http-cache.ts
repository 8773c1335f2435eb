import { BoundedMap, getOrCreate } from '../objects/bounded-map.js';
import { Limiter } from '../call/run/limiter.js';
import { type LiveCache, registerLive } from '../call/dependencies/live.js';
import { NamedCache } from '../call/notes/named-cache.js';
import type { Loose } from '../call/settings/public-options.js';
import { markInternal } from '../identity/runtime/registry.js';
import { lazy } from '../platform/load.js';
import { resolveDir } from '../options/dir.js';
import { isObject } from '../objects/shapes.js';
import { type OpenStore, openStore } from '../store/open.js';
import type { Reader } from './body/body-call.js';
import type { Prepared } from './http-call.js';
import { clientSettings, ownSettings, settingsFor } from './options.js';
import { localUrlOf, toOutgoing } from './request/request.js';
import type { HttpCache, HttpOptions, HttpSettings } from './types.js';

const MOST_HOSTS = 2000;

const loadCalls = lazy(() => import('./calls.js'));

/** A server counts requests over short spans too, so they are spread evenly rather than sent in bursts. */
function limiterFor({ concurrency, rateLimit }: HttpSettings): Limiter | undefined {
  return Limiter.for({
    concurrency,
    rateLimit: rateLimit && { limit: 1, interval: rateLimit.interval / rateLimit.limit },
  });
}

class Client {
  /** The client and each of its rules. It keeps them registered for as long as it lives. */
  private readonly live: LiveCache[];
  private readonly caches = new WeakMap<OpenStore, BoundedMap<string, NamedCache>>();
  private readonly limiters = new BoundedMap<string, Limiter | undefined>(MOST_HOSTS);

  constructor(
    private readonly dir: string,
    private readonly defaults: HttpSettings,
  ) {
    this.live = [{}, ...(defaults.rules ?? []).map((rule) => rule.settings)]
      .map((own) => ({ ...defaults, ...own }))
      .map((settings) => ({ dir, settings, name: settings.name }));
    this.live.forEach(registerLive);
  }

  private async prepare(method: keyof HttpCache, input: unknown, options: unknown): Promise<Prepared> {
    const own = ownSettings(options, method);
    const request = await toOutgoing(input, options ?? undefined);
    request.signal?.throwIfAborted();
    const settings = settingsFor(this.defaults, request, own);
    const storage = await openStore(this.dir, settings.store);
    const name = settings.name ?? request.url.host;
    const caches = getOrCreate(this.caches, storage, () => new BoundedMap(MOST_HOSTS));
    const cache = caches.obtain(
      name,
      () => new NamedCache(name, storage, settings, '', { hits: 0, misses: 0, savedMs: 0 }),
    );
    const { concurrency, rateLimit, ttl, mustAsk } = settings;
    const limits = `${request.url.host} ${concurrency} ${rateLimit?.limit} ${rateLimit?.interval}`;
    const limiter =
      concurrency || rateLimit ? this.limiters.obtain(limits, () => limiterFor(settings)) : undefined;
    // Set again, so that a host which is in use is not the one that is forgotten.
    if (limiter) this.limiters.set(limits, limiter);
    const isClients =
      own?.ttl === undefined && !mustAsk && this.live.some((each) => each.settings.ttl === ttl);
    return {
      cache,
      limiter,
      settings,
      ttlFrom: isClients ? 'client' : 'request',
      request,
      args: [input, options],
    };
  }

  async read(reader: Reader, input: unknown, options: unknown): Promise<never> {
    const local = localUrlOf(input);
    if (local !== undefined) return (await readLocal(reader, local, options)) as never;
    const prepared = await this.prepare(reader, input, options);
    return (await new (await loadCalls()).BodyCall(reader, prepared).result()) as never;
  }

  async download(input: unknown, options: unknown): Promise<string> {
    const prepared = await this.prepare('download', input, options);
    return new (await loadCalls()).DownloadCall(prepared).result();
  }
}

/** There is nothing to cache in a `data:` or `blob:` URL. */
async function readLocal(reader: Reader, url: string, options: unknown): Promise<unknown> {
  const { method, signal } = (options ?? {}) as RequestInit;
  const response = await fetch(url, { method, signal });
  if (reader === 'bytes') return Buffer.from(await response.arrayBuffer());
  return reader === 'fetch' ? response : response[reader]();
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
