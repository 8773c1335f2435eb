// a call for each of 30 CSV files, and one that joins them
import { readdirSync, readFileSync } from 'node:fs';
import { autoType, csvParse } from 'd3-dsv';
import { cached } from './cache.mjs';

const profile = cached(async (path) => {
  const rows = csvParse(readFileSync(path, 'utf8'), autoType);
  return rows.columns.map((name) => ({ name, distinct: new Set(rows.map((row) => String(row[name]))).size }));
});
const widest = cached(async (profiles) => Math.max(...profiles.flat().map(({ distinct }) => distinct)));

const names = readdirSync('data').filter((name) => name.endsWith('.csv'));
const paths = Array.from({ length: 30 }, (_, n) => `data/${names[n % names.length]}`);
console.log(await widest(await Promise.all(paths.map((path) => profile(path)))));
