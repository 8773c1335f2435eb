import assert from 'node:assert';
import { freshDir, race, row } from './measure.js';
import { CONTESTANTS, record } from './peers.js';

const KEYS = 500;
const API = 'https://example.com/items';

export default async function small() {
  const cached = {};
  for (const [name, wrap] of Object.entries(CONTESTANTS)) {
    const load = (cached[name] = await wrap(freshDir(), record));
    for (let page = 0; page < KEYS; page++) await load(API, page);
    assert.deepStrictEqual(await load(API, 7), await record(API, 7));
  }
  const calling = (pageOf) =>
    Object.fromEntries(
      Object.entries(cached).map(([name, load]) => [name, (index) => load(API, pageOf(index))]),
    );

  const hit = await race(
    calling((index) => index % KEYS),
    { batch: 1000, rounds: 21 },
  );
  for (const peer of ['memoize-fs', 'cacache', 'bentocache'])
    row('hit, 1 kB', hit.fetchkeep, peer, hit[peer]);
  for (const peer of ['keyv with SQLite', 'keyv with WAL']) row('hit, 1 kB', hit.fetchkeep, peer, hit[peer]);
  row('hit, 1 kB', hit.fetchkeep, 'the floor', hit['the floor']);
  row('hit, 1 kB, SQLite', hit['fetchkeep on SQLite'], 'keyv with WAL', hit['keyv with WAL']);

  const miss = await race(
    calling((index) => KEYS + index),
    { batch: 200, rounds: 21 },
  );
  for (const peer of ['memoize-fs', 'cacache', 'bentocache'])
    row('miss, 1 kB', miss.fetchkeep, peer, miss[peer]);
  row('miss, 1 kB, SQLite', miss['fetchkeep on SQLite'], 'keyv with SQLite', miss['keyv with SQLite']);
  row('miss, 1 kB, SQLite', miss['fetchkeep on SQLite'], 'keyv with WAL', miss['keyv with WAL']);
}
