// A batch of embeddings beside a JSON file for each, and the memory of a long `map`.
import assert from 'node:assert';
import { freshDir, megabytes, race, row, run } from './measure.js';

export default async function loops() {
  const dirs = { batch: freshDir(), json: freshDir() };
  const ways = Object.fromEntries(
    Object.entries(dirs).map(([work, dir]) => [work, () => run('loops.js', work, dir, '100000')]),
  );
  assert.equal(...(await Promise.all([ways.batch(), ways.json()])));
  // They do not take turns, since a virtual machine may drop one's files from the page cache while the other runs.
  const times = {};
  for (const [work, way] of Object.entries(ways))
    Object.assign(times, await race({ [work]: way }, { rounds: 3 }));
  row('a rerun of a batch of 100,000 embeddings', times.batch, 'a JSON file for each', times.json);

  process.env.NODE_OPTIONS = '--expose-gc';
  const heaps = await Promise.all(
    ['map', 'loop'].map((work) => run('loops.js', work, freshDir(), '1000000')),
  );
  row('heap at the end of a `map` over a million items', heaps[0], 'a loop of calls', heaps[1], megabytes);
}
