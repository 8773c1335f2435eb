import assert from 'node:assert';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cachedFetch, openCache } from '../dist/index.mjs';
import {
  dataset,
  freshDir,
  geometricMean,
  megabytes,
  race,
  raceScripts,
  row,
  run,
  TABLES,
} from './measure.js';

const ROUNDS = Number(process.env.ROUNDS ?? 7);

async function measure(name) {
  const dir = freshDir();
  const path = join(freshDir(), 'value.json');
  const load = cachedFetch(dir)(dataset);
  writeFileSync(path, JSON.stringify(await load(name)));
  assert.deepStrictEqual(await load(name), dataset(name));
  const [{ size }] = await openCache(dir).list();
  const fresh = async (ways, rounds, idOf) =>
    (await raceScripts('table.js', ways, rounds, () => [dir, path, idOf()])).map(({ ms }) => ms);
  for (const way of ['store', 'store version']) await run('table.js', way, dir, path, 0);
  let stores = 0;
  const store = await fresh(['store', 'store JSON'], Math.ceil(ROUNDS / 2), () => ++stores);
  const [traced, pinned, json] = await fresh(['hit', 'hit version', 'hit JSON'], ROUNDS, () => 0);
  const warm = await race(
    { ours: () => load(name), json: () => JSON.parse(readFileSync(path, 'utf8')) },
    { batch: 2, rounds: 9 },
  );
  return {
    name: name.replace(/\.\w+$/, ''),
    'first hit': [traced, json],
    'first hit, `version`': [pinned, json],
    'later hit': [warm.ours, warm.json],
    'first store': store,
    size: [size, statSync(path).size],
  };
}

export default async function tables() {
  const results = [];
  for (const name of TABLES) results.push(await measure(name));
  for (const work of Object.keys(results[0]).slice(1)) {
    const format = work === 'size' ? megabytes : undefined;
    const [ours, theirs] = [0, 1].map((side) => geometricMean(results.map((result) => result[work][side])));
    row(`${work}, mean of ${results.length} tables`, ours, 'JSON', theirs, format);
    for (const { name, [work]: pair } of work === 'first hit' || process.env.EACH ? results : [])
      row(`${work}, ${name}`, pair[0], 'JSON', pair[1], format);
  }

  const rows = dataset('flights-200k.json');
  const count = cachedFetch(freshDir())((table) => table.length);
  const times = await race({ ours: () => count(rows), json: () => JSON.stringify(rows) });
  row('hit with 200,000 rows as the argument', times.ours, '`JSON.stringify`', times.json);
}
