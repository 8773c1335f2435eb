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
import { downloadPathOf } from '../../store/remove.js';
import type { Listed, Store } from '../../store/types.js';

// After a write, the stored responses of its URL are dropped, whatever headers they were asked for with.
//
// Finding them takes a listing of the host's entries. So a write leaves a mark, which each hit checks, and in a large
// cache one listing serves many marks.

const ENTRIES_PER_MARK = 200;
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
  function* sweepPage(page: Listed[]): Steps<void> {
    for (const listed of page) {
      const { header } = listed;
      // An old entry may not name its URL. It stays, and the marks keep it from being served.
      if (header?.meta.url === undefined || !isOverwritten(marks, header.meta.url, header)) {
        entries++;
        continue;
      }
      yield* wait(store.remove(listed));
      const path = downloadPathOf(storage, listed, header);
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
  const due = Math.min(entries / ENTRIES_PER_MARK, MOST_URLS / 2);
  // Where the entries cannot be listed, the marks are enough.
  if (urls.filter(([stamp]) => stamp > swept).length > due)
    yield* wait(quietly(() => runEagerly(sweep(cache, marks))));
  yield* wait(cache.notes.check());
}

/** `keys` are from `urlKey`. It never fails. */
export function dropUrls(call: Call<unknown>, keys: string[]): Awaitable<void> {
  return queue.take(call.cache.storage.store, drop(call, [...new Set(keys)]));
}
