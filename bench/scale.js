import { cachedFetch, openCache } from '../dist/index.mjs';
import { freshDir, race, row } from './measure.js';
import { record } from './peers.js';

async function filled(store, count) {
  const dir = freshDir();
  const load = cachedFetch(dir, { store })(record);
  for (let page = 0; page < count; page++) await load('a', page);
  return {
    count,
    load,
    cache: openCache(dir),
    bounded: cachedFetch(dir, { store, maxEntries: count })(record),
  };
}

export default async function scale() {
  for (const store of ['files', 'sqlite']) {
    const [few, many] = [await filled(store, 10_000), await filled(store, 100_000)];
    const compare = async (work, action, options, target) => {
      const times = await race(
        { few: (index) => action(few, index), many: (index) => action(many, index) },
        options,
      );
      row(`${work}, 100,000 entries, ${store}`, times.many, '10,000', times.few, target);
    };
    // Linear, with the same 1.3 of leeway.
    for (const command of ['list', 'stats', 'prune'])
      await compare(`\`${command}\``, ({ cache }) => cache[command](), { rounds: 5 }, 13);
    await compare(
      'hit',
      ({ load, count }, index) => load('a', (index * 7919) % count),
      { batch: 1000, rounds: 31 },
      1.3,
    );
    await compare('bounded write', ({ bounded }, index) => bounded('b', index), { batch: 200 }, 1.3);
    await compare('miss', ({ load }, index) => load('c', index), { batch: 100 }, 1.3);
  }
}
