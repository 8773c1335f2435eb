import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { cachedFetch } from '../dist/index.mjs';
import { freshDir, race, row } from './measure.js';

export default async function dependencies() {
  const cached = cachedFetch(freshDir());
  const page = cached(async (id) => id, { name: 'page', ttl: '1d' });
  const report = cached(async function report(count) {
    let sum = 0;
    for (let id = 0; id < count; id++) sum += await page(id);
    return sum;
  });
  const [small, large] = [1e3, 1e8].map((size) => {
    const path = join(freshDir(), 'data');
    writeFileSync(path, Buffer.alloc(size));
    return path;
  });
  // A file's times are trusted only once the file system's clock has moved on.
  await setTimeout(50);
  const measure = cached((path) => readFileSync(path).length, { name: 'measure' });
  const hit = await race(
    {
      none: () => report(0),
      few: () => report(4),
      many: () => report(40_000),
      small: () => measure(small),
      large: () => measure(large),
    },
    { batch: 1000, rounds: 11 },
  );
  row('hit on a report over 40,000 cached pages', hit.many, 'over 4', hit.few);
  row('hit on a report over 4 cached pages', hit.few, 'over none', hit.none);
  row('hit that depends on a file of 100 MB', hit.large, 'of 1 kB', hit.small);
}
