// Prints the live heap after 100,000 and 300,000 distinct calls, URLs or files.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { cachedFetch, httpCache } from '../../dist/index.mjs';

const [work, kind, dir, origin] = process.argv.slice(2);
const BATCH = 50;
setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');
// An adapter that keeps nothing, so that all of the heap is fetchkeep's.
const store = kind === 'keyv' ? { get() {}, set() {}, delete() {} } : kind;
const cached = cachedFetch(`${dir}/cache`, {
  store,
  mode: work.startsWith('refreshes') ? 'refresh' : 'normal',
});
const same = cached((id) => id);
const read = cached((path) => readFileSync(path, 'utf8'));
const http = httpCache(`${dir}/cache`);
const WORKS = {
  calls: same,
  downloads: (id) => http.download(`${origin}/10?${id}`),
  async 'refreshes that each read a file'(id) {
    writeFileSync(`${dir}/${id}`, String(id));
    await read(`${dir}/${id}`);
    rmSync(`${dir}/${id}`);
  },
};

let next = 0;
async function heapAfter(count) {
  while (next < count) await Promise.all(Array.from({ length: BATCH }, () => WORKS[work](next++)));
  await new Promise(setImmediate);
  collect();
  return process.memoryUsage().heapUsed;
}
console.log(JSON.stringify({ early: await heapAfter(100_000), late: await heapAfter(300_000) }));
