// three stages over 200,000 rows, with d3
import { readFileSync } from 'node:fs';
import { mean, rollups } from 'd3-array';
import { cached } from './cache.mjs';

const load = cached(async (path, copies) => {
  const flights = JSON.parse(readFileSync(path, 'utf8'));
  return Array.from({ length: copies }, (_, day) => flights.map((flight) => ({ ...flight, day }))).flat();
});
const clean = cached(async (rows) =>
  rows
    .filter(({ distance }) => distance > 100)
    .map((row) => ({ ...row, hour: Math.floor(row.time), late: row.delay > 15 })),
);
const summarize = cached(async (rows) =>
  rollups(
    rows,
    (group) => mean(group, (row) => row.delay),
    (row) => row.hour,
  ),
);

const rows = await load('data/flights-200k.json', Number(process.env.COPIES ?? 1));
console.log((await summarize(await clean(rows))).join());
