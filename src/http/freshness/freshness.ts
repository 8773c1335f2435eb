import type { Computed } from '../../call/types.js';
import { deltaMs, directivesOf } from './cache-control.js';
import { isConditional } from '../request/request.js';
import {
  type Arrival,
  type HeaderList,
  headerOf,
  joinedHeader,
  type Outgoing,
  type Reply,
  REVALIDATION_WINDOW_MS,
} from '../types.js';

// What RFC 9111 says of a private cache, without heuristics: only what the server said counts.

/** They describe the stored body, which a 304 does not replace. */
const OF_THE_BODY = /^(etag|content-(length|encoding|range|md5|digest))$/;

/** The headers that ask whether a stored response is still good. On a POST they would mean something else. */
export function conditionsFor(request: Outgoing, stored: Reply | undefined): HeaderList {
  if (
    !stored ||
    !['GET', 'HEAD'].includes(request.method) ||
    isConditional(request) ||
    request.cache === 'reload'
  )
    return [];
  const [etag, modified] = [headerOf(stored, 'etag'), headerOf(stored, 'last-modified')];
  // The ETag alone where there is one: a date cannot tell two changes within a second apart.
  if (etag !== undefined) return [['if-none-match', etag]];
  return modified === undefined ? [] : [['if-modified-since', modified]];
}

/** A stored response with the headers of the 304 that confirmed it. */
export function updated(stored: Reply, update: Reply): Reply {
  const fresh = update.headers.filter(([name]) => !OF_THE_BODY.test(name));
  const replaced = new Set(['age', ...fresh.map(([name]) => name)]);
  return {
    ...stored,
    url: update.url,
    headers: [...stored.headers.filter(([name]) => !replaced.has(name)), ...fresh],
  };
}

/** `Date.parse` alone would take `0` or `3600` for a year, and a date without a zone for local time. */
function timeOf(text: string | undefined): number | undefined {
  if (text === undefined || !/\d\d:\d\d:\d\d/.test(text)) return undefined;
  return Date.parse(/:\d\d \d{4}$/.test(text) ? `${text} GMT` : text) || undefined;
}

/** How long from now a response is fresh. Whatever cannot be read counts as stale. */
function lifetimeOf(reply: Reply): number {
  const directives = directivesOf(reply);
  const age = deltaMs(joinedHeader(reply, 'age') ?? '0') ?? Infinity;
  const variesOnAll = /(^|,)\s*\*\s*(,|$)/.test(joinedHeader(reply, 'vary') ?? '');
  if (directives.has('no-cache') || directives.has('no-store') || variesOnAll) return 0;
  if (directives.has('max-age')) return (deltaMs(directives.get('max-age')) ?? 0) - age;
  const expires = headerOf(reply, 'expires');
  if (expires === undefined) return reply.status === 301 || reply.status === 308 ? Infinity : 0;
  const now = Date.now();
  return (timeOf(expires) ?? 0) - Math.max(now, (timeOf(headerOf(reply, 'date')) ?? now) + age);
}

export function freshnessOf(
  request: Outgoing,
  { reply, redirects }: Arrival,
): Pick<Computed<unknown>, 'serverExpiresAt' | 'keepExpiredMs'> {
  const lifetime = Math.min(...[...redirects, reply].map(lifetimeOf));
  return {
    serverExpiresAt: Date.now() + Math.max(0, lifetime),
    keepExpiredMs:
      conditionsFor({ ...request, cache: 'default' }, reply).length > 0 ? REVALIDATION_WINDOW_MS : 0,
  };
}
