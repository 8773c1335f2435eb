import assert from 'node:assert';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cachedFetch, openCache } from '../dist/index.mjs';
import { dataset, freshDir, megabytes, race, row } from './measure.js';

const TABLES = ['flights-200k.json', 'zipcodes.csv', 'birdstrikes.csv', 'movies.json'];
const geometricMean = (numbers) =>
  numbers.reduce((product, number) => product * number) ** (1 / numbers.length);

async function compare(name) {
  const dir = freshDir();
  const path = join(dir, 'value.json');
  const load = cachedFetch(dir)(dataset);
  writeFileSync(path, JSON.stringify(await load(name)));
  assert.deepStrictEqual(await load(name), dataset(name));
  const times = await race(
    { ours: () => load(name), json: () => JSON.parse(readFileSync(path, 'utf8')) },
    { batch: 3 },
  );
  const label = name.replace(/\.\w+$/, '');
  row(`hit, ${label}`, times.ours, 'JSON', times.json, 1);
  row(
    `size, ${label}`,
    (await openCache(dir).list())[0].size,
    'JSON',
    statSync(path).size,
    TABLES.includes(name) ? 1 / 2 : undefined,
    megabytes,
  );
  return times;
}

export default async function tables() {
  const results = [];
  for (const name of TABLES) results.push(await compare(name));
  row(
    'hit, geometric mean of the four',
    geometricMean(results.map(({ ours }) => ours)),
    'JSON',
    geometricMean(results.map(({ json }) => json)),
    1 / 3,
  );
  await compare('earthquakes.json');

  const rows = dataset(TABLES[0]);
  const count = cachedFetch(freshDir())((table) => table.length);
  const times = await race({ ours: () => count(rows), json: () => JSON.stringify(rows) });
  row('hit with 200,000 rows as the argument', times.ours, '`JSON.stringify`', times.json, 2);
}
