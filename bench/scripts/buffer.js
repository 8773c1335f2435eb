import assert from 'node:assert';
import { readFileSync, writeFileSync } from 'node:fs';
import { cachedFetch } from '../../dist/index.mjs';
import { report } from './report.js';

const [way, dir] = process.argv.slice(2);
const load = cachedFetch(dir)((size) => Buffer.alloc(size, 'fetchkeep'));
await load(1);
if (way === 'prepare') writeFileSync(`${dir}/plain`, await load(256e6));
else
  assert.equal(
    (await report(() => (way === 'read' ? readFileSync(`${dir}/plain`) : load(256e6)))).length,
    256e6,
  );
