// A cookie is never stored, so a hit does not set it. If the server then refuses a request, the answer that would have
// set it is fetched in each run from then on.
import { quietly, runAsync } from '../../async/steps.js';
import type { NamedCache } from '../../call/notes/named-cache.js';
import { BoundedMap } from '../../objects/bounded-map.js';
import { shownUrl } from '../request/request.js';
import { cookiesSetBy } from '../request/writes.js';
import { type Arrival, headerOf, type Reply } from '../types.js';
import { amend } from './amend.js';

/** 419 and 440 are what Laravel and IIS answer for a session that they do not know. */
const REFUSALS = [401, 403, 419, 440];

interface Skipped {
  cache: NamedCache;
  key: string;
  url: URL;
}

/** By site and cookie: the first hit that would have set it, or `null` once that no longer matters. */
const bySite = new BoundedMap<string, BoundedMap<string, Skipped | null>>(1000);

/** `www.` may set the cookie that `api.` needs. */
const cookiesOf = ({ hostname, port }: URL): BoundedMap<string, Skipped | null> =>
  bySite.obtain(`${hostname.replace(/^[a-z][^.]*\.(?=.+\.)/, '')}:${port}`, () => new BoundedMap(100));

export function noteSkippedCookies(names: string[], skipped: Skipped): void {
  const cookies = cookiesOf(skipped.url);
  for (const name of names) if (!cookies.has(name)) cookies.set(name, skipped);
}

export async function checkCookies(url: URL, { reply, redirects }: Arrival): Promise<void> {
  const isToLogin = (each: Reply): boolean =>
    each.status >= 300 && /log-?[io]n|sign[-_]?in/i.test(headerOf(each, 'location') ?? '');
  const refusal = REFUSALS.includes(reply.status)
    ? reply.status
    : [...redirects, reply].some(isToLogin) && 'a redirect to a login';
  // A refusal often starts a new session, which is not the one that was needed.
  if (!refusal) return cookiesSetBy([...redirects, reply]).forEach((name) => cookiesOf(url).set(name, null));
  const cookies = cookiesOf(url);
  const all = new Set(cookies.values());
  for (const name of [...cookies.keys()]) cookies.set(name, null);
  for (const skipped of all) {
    if (!skipped) continue;
    const { cache, key } = skipped;
    await quietly(() =>
      runAsync(amend(cache.storage.store, { name: cache.name, key }, () => ({ doubt: 'cookie' }))),
    );
    cache.warn(
      'COOKIE_NOT_SET',
      `${shownUrl(url)} was answered with ${refusal}. It may need the cookie of ${shownUrl(skipped.url)}, which came from the cache and so set none. That URL is fetched each time from now on, so run the script again.`,
      key,
    );
  }
}
