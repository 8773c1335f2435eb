// 42,000 postcodes as a result, then a report with date-fns
import { readFileSync } from 'node:fs';
import { csvParse } from 'd3-dsv';
import { addDays } from 'date-fns/addDays';
import { format } from 'date-fns/format';
import { cached } from './cache.mjs';

const load = cached(async (path) => [
  ...csvParse(readFileSync(path, 'utf8'), (row) => ({
    ...row,
    latitude: +row.latitude,
    longitude: +row.longitude,
  })),
]);
const schedule = cached(async (states) =>
  states.map((state, n) => `${state} ${format(addDays(new Date(2024, 0, 1), n), 'PP')}`),
);

const rows = await load('data/zipcodes.csv');
console.log((await schedule([...new Set(rows.map(({ state }) => state))])).at(-1));
