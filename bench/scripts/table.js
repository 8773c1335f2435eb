// Prints how long this process takes to store one table, or to get it back, with fetchkeep or as JSON.
import assert from 'node:assert';
import { readFileSync, writeFileSync } from 'node:fs';
import { cachedFetch } from '../../dist/index.mjs';

const [way, dir, source, id] = process.argv.slice(2);
const table = way.startsWith('store') ? JSON.parse(readFileSync(source, 'utf8')) : undefined;
let start;

function compute() {
  start = process.hrtime.bigint();
  return table;
}

const version = way.endsWith('version') ? 1 : undefined;
const load = cachedFetch(`${dir}/${version}`, { version, ignore: ['compute'] })(
  async (id) => id >= 0 && compute(),
);
start = process.hrtime.bigint();
if (way === 'hit JSON') JSON.parse(readFileSync(source, 'utf8'));
else if (way === 'store JSON') writeFileSync(`${dir}/value.json`, JSON.stringify(table));
else await load(Number(id));
const ms = Number(process.hrtime.bigint() - start) / 1e6;
assert.equal(load.stats().hits, table || way === 'hit JSON' ? 0 : 1);
console.log(JSON.stringify({ ms }));
