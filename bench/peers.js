// Each contestant turns a function into a cached one. Those without a key function of their own get `keyOf`.
import { hash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import KeyvSqlite from '@keyv/sqlite';
import { BentoCache, bentostore } from 'bentocache';
import { fileDriver } from 'bentocache/drivers/file';
import cacache from 'cacache';
import Keyv from 'keyv';
import memoizeFs from 'memoize-fs';
import { cachedFetch } from '../dist/index.mjs';

const keyOf = (args) => hash('sha256', JSON.stringify(args));

async function onKeyv(dir, fn, pragmas) {
  const store = new KeyvSqlite(`sqlite://${dir}/db.sqlite`);
  for (const pragma of pragmas) await store.query(`PRAGMA ${pragma}`);
  const keyv = new Keyv({ store });
  return async (...args) => {
    const key = keyOf(args);
    let value = await keyv.get(key);
    if (value === undefined) await keyv.set(key, (value = await fn(...args)));
    return value;
  };
}

export const CONTESTANTS = {
  fetchkeep: (dir, fn) => cachedFetch(dir)(fn),
  'fetchkeep on SQLite': (dir, fn) => cachedFetch(dir, { store: 'sqlite' })(fn),
  'memoize-fs': (dir, fn) => memoizeFs({ cachePath: dir }).fn(fn),
  cacache:
    (dir, fn) =>
    async (...args) => {
      const key = keyOf(args);
      const stored = await cacache.get(dir, key).catch(() => undefined);
      if (stored) return JSON.parse(stored.data);
      const value = await fn(...args);
      await cacache.put(dir, key, JSON.stringify(value));
      return value;
    },
  bentocache(dir, fn) {
    const cache = new BentoCache({
      default: 'file',
      stores: { file: bentostore().useL2Layer(fileDriver({ directory: dir, pruneInterval: false })) },
    });
    return (...args) => cache.getOrSetForever({ key: keyOf(args), factory: () => fn(...args) });
  },
  'keyv with SQLite': (dir, fn) => onKeyv(dir, fn, []),
  'keyv with WAL': (dir, fn) => onKeyv(dir, fn, ['journal_mode = WAL', 'synchronous = NORMAL']),
  'the floor':
    (dir, fn) =>
    async (...args) => {
      const path = `${dir}/${keyOf(args)}`;
      try {
        return JSON.parse(readFileSync(path, 'utf8'));
      } catch {
        const value = await fn(...args);
        writeFileSync(path, JSON.stringify(value));
        return value;
      }
    },
};

/** About 1 kB as JSON. */
export async function record(url, page) {
  return {
    url,
    page,
    items: Array.from({ length: 14 }, (_, id) => ({
      id,
      name: `item ${id} of ${page}`,
      price: id * 1.25,
      inStock: id % 2 === 0,
      tag: 'new',
    })),
  };
}
