import { existsSync } from 'node:fs';
import {
  type Invalidations,
  isOverwritten,
  updateInvalidations,
  withMarks,
  type Writes,
} from '../../call/notes/invalidations.js';
import type { NamedCache } from '../../call/notes/named-cache.js';
import { Queue } from '../../async/queue.js';
import { reportStoreFailure } from '../../call/report/report.js';
import type { Call } from '../../call/types.js';
import { type Awaitable, eager, quietly, runEagerly, type Steps, wait } from '../../async/steps.js';
import { attempt } from '../../errors/errors.js';
import type { EntryHeader } from '../../store/header.js';
import { downloadPathOf } from '../../store/remove.js';
import type { Listed, Store } from '../../store/types.js';
import { countedUrl, folderKey, urlKey } from '../request/counted.js';
import { bareUrl } from '../request/credentials.js';
import { collectionsOf } from '../request/writes.js';
import { headerOf, type HttpSettings, type Outgoing, type Reply } from '../types.js';
import { amend } from './amend.js';

// After a write, the stored responses of its URL are outdated, whatever headers they were asked for with.
//
// Finding them takes a listing of the host's entries. So a write leaves a mark, which each hit checks, and in a large
// cache one listing serves many marks. An entry that a 304 may renew stays, and says that it is outdated.

const ENTRIES_PER_WRITE = 200;
const MOST_URLS = 500;
const NO_WRITES: Writes = { urls: [], forgotten: 0, swept: 0, entries: 0 };

/** The marks of one process are queued, rather than poll for their lock. */
const queue = new Queue<Store>();

function withWrite(before: Invalidations, keys: string[]): Invalidations {
  const after = withMarks(before, keys);
  const writes = before.writes ?? NO_WRITES;
  const urls = [
    ...writes.urls.filter(([, url]) => !keys.includes(url)),
    ...keys.map((url): [number, string] => [after.latest, url]),
  ];
  const forgotten = urls.splice(0, Math.max(0, urls.length - MOST_URLS)).at(-1)?.[0] ?? writes.forgotten;
  return { ...after, writes: { ...writes, urls, forgotten } };
}

function* sweep({ storage, name }: NamedCache, marks: Invalidations): Steps<void> {
  const { store, downloads } = storage;
  let entries = 0;
  // An old entry may not name its URL. It stays, and the marks keep it from being served.
  const isDue = (header: EntryHeader | undefined): boolean =>
    header?.meta.url !== undefined &&
    !['written', 'cookie'].includes(header.meta.doubt ?? '') &&
    isOverwritten(marks, header.meta.url, header);
  function* sweepPage(page: Listed[]): Steps<void> {
    entries += page.length;
    for (const listed of page.filter(({ header }) => isDue(header))) {
      if (listed.header!.meta.hasValidator) {
        yield* amend(store, listed, (header) => (isDue(header) ? { doubt: 'written' } : undefined));
        continue;
      }
      entries--;
      yield* wait(store.remove(listed));
      const path = downloadPathOf(storage, listed, listed.header);
      if (path !== undefined) downloads.release(path);
    }
  }
  yield* wait(store.list(name, eager(sweepPage)));
  yield* updateInvalidations(store, name, (now) => ({
    ...now,
    writes: { ...(now.writes ?? NO_WRITES), swept: marks.latest, entries },
  }));
}

function* drop(call: Call<unknown>, keys: string[]): Steps<void> {
  const { cache } = call;
  const { store, folder } = cache.storage;
  if (!store.shared && !existsSync(folder.root)) return;
  let marks: Invalidations;
  try {
    marks = yield* updateInvalidations(store, cache.name, (before) => withWrite(before, keys));
  } catch (error) {
    return reportStoreFailure(call, error);
  }
  const { urls, swept, entries } = marks.writes!;
  const unswept = urls.map(([stamp]) => stamp).filter((stamp) => stamp > swept);
  // Where the entries cannot be listed, the marks are enough.
  if (new Set(unswept).size > entries / ENTRIES_PER_WRITE || unswept.length > MOST_URLS / 2)
    yield* wait(quietly(() => runEagerly(sweep(cache, marks))));
  yield* wait(cache.notes.check());
}

interface Writer extends Call<unknown> {
  readonly request: Outgoing;
  readonly settings: HttpSettings;
  readonly groupKey: string;
  readonly isWrite: boolean;
}

/** Outdates the stored reads of a request's URL, of those that its answers name, and with `isWide` of its collections. */
export function dropUrls(call: Writer, replies: Reply[], isWide: boolean): Awaitable<void> {
  const { request, settings } = call;
  const named = replies
    .flatMap((reply) =>
      ['location', 'content-location'].map((name) =>
        attempt(() => new URL(headerOf(reply, name) ?? '', reply.url)),
      ),
    )
    .filter((url): url is URL => url?.origin === request.url.origin);
  const keys = [request.url, ...named]
    .map((url) => countedUrl(url, settings.ignore))
    .flatMap((url) => (settings.ignoreCredentials ? [url, bareUrl(url)] : url))
    .map((url) => urlKey('GET', url.href.replace(/#.*/, '')));
  if (isWide) keys.push(...collectionsOf(request).map((url) => urlKey('GET', url)));
  if (request.method === 'DELETE' && request.url.search === '')
    keys.push(folderKey(request.url.href.replace(/\/+$/, '')));
  // A mutation also outdates the queries that were posted to its URL. A cookie on one answer must not drop the others.
  if (call.isWrite) keys.push(call.groupKey);
  return queue.take(call.cache.storage.store, drop(call, [...new Set(keys)]));
}
