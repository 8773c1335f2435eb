import { createHash, type Hash } from 'node:crypto';
import type Policy from 'http-cache-semantics';
import type { Computed } from '../call/types.js';
import { FetchkeepError } from '../errors.js';
import { load } from '../load.js';
import { isConditional, shownUrl } from './request.js';
import { type HeaderList, headerOf, type Outgoing, type Reply } from './types.js';

/** How long Redis keeps an expired response that a 304 could renew. */
const REVALIDATION_WINDOW_MS = 7 * 86_400_000;

/** The headers that ask whether a stored response is still good. On a POST they would mean something else. */
export function conditionsFor(request: Outgoing, stored: Reply | undefined): HeaderList {
  if (!stored || !['GET', 'HEAD'].includes(request.method) || isConditional(request)) return [];
  const [etag, modified] = [headerOf(stored, 'etag'), headerOf(stored, 'last-modified')];
  // The ETag alone where there is one: a date cannot tell two changes within a second apart.
  if (etag !== undefined) return [['if-none-match', etag]];
  return modified === undefined ? [] : [['if-modified-since', modified]];
}

/** `update` is the 304 that confirmed `reply`. */
export function freshnessOf(
  request: Outgoing,
  reply: Reply,
  update?: Reply,
): Pick<Computed<unknown>, 'serverExpiresAt' | 'keepExpiredMs'> & { mayStore: boolean } {
  const headers: Record<string, string> = {};
  for (const source of update
    ? [reply.headers.filter(([name]) => name !== 'age' && name !== 'date'), update.headers]
    : [reply.headers]) {
    for (const [name] of source)
      headers[name] = source.flatMap(([other, value]) => (other === name ? value : [])).join(', ');
  }
  const CachePolicy = load('http-cache-semantics') as typeof Policy;
  // As a GET, because a POST that is cached here is a query. No heuristics: only what the server said counts.
  const policy = new CachePolicy(
    { method: 'GET', headers: {} },
    { status: 200, headers },
    { shared: false, cacheHeuristic: 0, immutableMinTimeToLive: 0 },
  ) as Policy & { maxAge(): number; age(): number };
  const lifetime = policy.maxAge() - policy.age();
  return {
    serverExpiresAt: Date.now() + (lifetime > 0 ? lifetime * 1000 : 0),
    keepExpiredMs: conditionsFor(request, reply).length > 0 ? REVALIDATION_WINDOW_MS : 0,
    mayStore: policy.storable(),
  };
}

/** Checks the standard `integrity` field. `feed` puts the body into a hash. */
export async function assertIntegrity(
  request: Outgoing,
  feed: (hash: Hash) => Hash | Promise<Hash>,
): Promise<void> {
  const listed = [...(request.integrity?.matchAll(/\b(sha256|sha384|sha512)-([\w+/=-]+)/g) ?? [])];
  if (listed.length === 0) return;
  for (const [, algorithm = '', digest = ''] of listed) {
    if ((await feed(createHash(algorithm))).digest().equals(Buffer.from(digest, 'base64'))) return;
  }
  const url = shownUrl(request.url);
  throw new FetchkeepError(
    'CHECKSUM_MISMATCH',
    `The body of ${url} does not match \`integrity\`. Nothing was stored.`,
    { url, expected: request.integrity },
  );
}
