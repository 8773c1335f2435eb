import assert from 'node:assert';
import { cachedFetch } from '../../dist/index.mjs';
import { report } from './report.js';

const [kind, store, dir] = process.argv.slice(2);
const value =
  kind === 'buffer'
    ? Buffer.alloc(1.5e9, 'fetchkeep')
    : Array.from({ length: 5e6 }, (_, id) => ({
        id,
        name: `row ${id}`,
        city: `city ${id % 100}`,
        price: id / 100,
        open: id % 2 === 0,
      }));
const load = cachedFetch(dir, { store, version: 1 })(() => value);
const result = await report(load, load.stats);
assert.equal(result.length, value.length);
if (kind === 'buffer') assert.ok(result.equals(value));
else value.forEach((row, index) => assert.deepStrictEqual(result[index], row));
