import { cachedFetch } from '../dist/index.mjs';
import { dataset, freshDir, race, row } from './measure.js';
import { CONTESTANTS, record } from './peers.js';

const KEYS = 500;

export default async function captures() {
  const cached = cachedFetch(freshDir());
  const [rate, config, flights] = [1.2, { region: 'eu' }, dataset('flights-200k.json')];
  let year = 2023;
  const loads = {
    floor: await CONTESTANTS['the floor'](freshDir(), record),
    constants: cached(async (url, page) => rate && config.region && record(url, page), { name: 'constants' }),
    variable: cached(async (url, page) => year && record(url, page), { name: 'variable' }),
    table: cached(async (url, page) => flights.at(page) && record(url, page), { name: 'table' }),
  };
  year++;
  const calls = Object.entries(loads).map(([name, load]) => [name, (index) => load('url', index % KEYS)]);
  const hit = await race(Object.fromEntries(calls), { batch: 1000, rounds: 15 });
  row('hit, 1 kB, captured constants', hit.constants, 'the floor', hit.floor);
  row('hit, 1 kB, a `let` that is assigned to', hit.variable, 'captured constants', hit.constants);
  row('hit, 1 kB, a captured table of 200,000 rows', hit.table, 'captured constants', hit.constants);
}
