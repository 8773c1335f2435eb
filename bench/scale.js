import { join } from 'node:path';
import { cachedFetch } from '../dist/index.mjs';
import { freshDir, megabytes, race, row, run } from './measure.js';

const [FEW, MANY] = [100_000, 1_000_000];

const item = (kind, id) => ({ kind, id });

async function filled(store, count) {
  const dir = freshDir();
  const load = cachedFetch(dir, { store })(item);
  for (let id = 0; id < count; id++) await load('a', id);
  return { dir, count, load, bounded: cachedFetch(dir, { store, maxEntries: count })(item) };
}

export default async function scale() {
  for (const store of process.env.STORE ? [process.env.STORE] : ['files', 'sqlite']) {
    const [few, many] = [await filled(store, FEW), await filled(store, MANY)];
    const report = (work, ours, theirs, format) =>
      row(`${work}, a million entries, ${store}`, ours, '100,000', theirs, format);
    const compare = async (work, action, options) => {
      const times = await race(
        { few: (index) => action(few, index), many: (index) => action(many, index) },
        options,
      );
      report(work, times.many, times.few);
    };
    await compare('hit', ({ load, count }, index) => load('a', (index * 7919) % count), {
      batch: 1000,
      rounds: 31,
    });
    await compare('bounded write', ({ bounded }, index) => bounded('b', index), { batch: 200 });
    await compare('miss', ({ load }, index) => load('c', index), { batch: 100 });
    for (const words of [
      ['ls', '--limit', '20'],
      ['stats'],
      ['prune'],
      ['export', join(freshDir(), 'archive')],
    ]) {
      const [small, large] = [
        await run('cli.js', few.dir, ...words),
        await run('cli.js', many.dir, ...words),
      ];
      report(`\`${words[0]}\``, large.ms, small.ms);
      report('peak memory for it', large.peak, small.peak, megabytes);
    }
  }
}
