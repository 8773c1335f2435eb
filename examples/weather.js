// Downloads a table, parses it and analyses it: slowly once, then at once.
//   npm run example [-- <url of a CSV with a date column>] [--from 2013-01-01] [--to 2015-12-31] [--store sqlite]
// The default data is daily weather from NOAA, as published in vega-datasets.
import { parseArgs } from 'node:util';
import { autoType, csvParse } from 'd3-dsv';
import { cachedFetch, httpCache } from 'fetchkeep';
import { BYTES_PER_SECOND, serveSlowly } from './slow-server.js';

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    from: { type: 'string', default: '1900-01-01' },
    to: { type: 'string', default: '2100-01-01' },
    store: { type: 'string', default: 'files' },
    // The URL is part of the key, so the port stays the same from run to run.
    port: { type: 'string', default: '18923' },
  },
});

const cached = cachedFetch({ store: flags.store });
const http = httpCache({ store: flags.store, ttl: '1d' });

const loadDays = cached(
  async (url, from, to) => {
    const rows = csvParse(await http.text(url), autoType).map((row) => ({
      ...row,
      date: new Date(row.date ?? row.Date ?? NaN),
    }));
    const days = rows.filter(({ date }) => date >= from && date <= to);
    if (days.length === 0) throw new Error('The table has no rows with a `date` in that range.');
    return days;
  },
  { ttl: '1d' },
);

const mean = (numbers) =>
  Math.round((10 * numbers.reduce((sum, number) => sum + number, 0)) / numbers.length) / 10;

const yearlyMeans = cached(
  (days) => {
    const columns = Object.keys(days[0]).filter((column) => typeof days[0][column] === 'number');
    const means = {};
    for (const year of new Set(days.map(({ date }) => date.getUTCFullYear()))) {
      const rows = days.filter(({ date }) => date.getUTCFullYear() === year);
      means[year] = Object.fromEntries(
        columns.map((column) => [column, mean(rows.map((row) => row[column]))]),
      );
    }
    return means;
  },
  { ttl: '1w' },
);

const server = positionals[0] ? undefined : await serveSlowly(Number(flags.port));
const url = positionals[0] ?? `${server.origin}/weather.csv`;
if (server)
  console.log(`Daily weather in Seattle and New York, over a link slowed to ${BYTES_PER_SECOND / 1000} kB/s`);

const start = performance.now();
const days = await loadDays(url, new Date(flags.from), new Date(flags.to));
console.table(await yearlyMeans(days));
console.log(
  `${days.length} rows in ${Math.round(performance.now() - start)} ms${server ? `; requests: ${server.requests}` : ''}`,
);
