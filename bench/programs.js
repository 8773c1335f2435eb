// Whole reruns of real programs, beside the same programs on a five-line JSON cache.
import assert from 'node:assert';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { freshDir, geometricMean, median, megabytes, race, row } from './measure.js';
import { setUp, startServer } from './projects.js';

const FOLDER = join(import.meta.dirname, 'programs');
const titleOf = (name) => readFileSync(join(FOLDER, name), 'utf8').split('\n')[0].slice(3);
const PEAK = [
  '--import',
  'data:text/javascript,process.on("exit", () => console.error(process.resourceUsage().maxRSS))',
];

/** Fills the caches, and checks that they agree and that fetchkeep's rerun computes nothing. Gives a run for each way. */
async function prepare(name, env, ways) {
  const hand = setUp(freshDir(), name, 'hand', env);
  const { output } = await hand();
  const runs = { hand };
  for (const way of ways) {
    const run = (runs[way] = setUp(freshDir(), name, way, env));
    assert.deepEqual(await run(), { output, log: '' });
    const rerun = await run([], { FETCHKEEP_LOG: '1' });
    assert.equal(rerun.output, output);
    assert.match(rerun.log, /; 0 misses/);
  }
  return runs;
}
const plain = (runs) => Object.fromEntries(Object.entries(runs).map(([way, run]) => [way, () => run()]));

async function twoMillionRows() {
  const runs = await prepare('stages.mjs', { COPIES: '10' }, ['fetchkeep']);
  const times = await race(plain(runs), { rounds: 5 });
  row('three stages over two million rows', times.fetchkeep, 'by hand', times.hand);
  const peaks = [];
  for (const run of [runs.fetchkeep, runs.hand]) {
    const sizes = [];
    for (let round = 0; round < 3; round++) sizes.push(Number((await run(PEAK)).log) * 1024);
    peaks.push(median(sizes));
  }
  row('peak memory for it', peaks[0], 'by hand', peaks[1], megabytes);
}

export default async function programs() {
  const env = { SERVER: await startServer() };
  const all = [];
  for (const name of readdirSync(FOLDER)) {
    const times = await race(plain(await prepare(name, env, ['fetchkeep', 'untraced'])), { rounds: 11 });
    row(titleOf(name), times.fetchkeep, 'by hand', times.hand);
    row('the same, with a `version`', times.untraced, 'by hand', times.hand);
    all.push(times);
  }
  const mean = (way) => geometricMean(all.map((times) => times[way] / times.hand)).toFixed(2);
  console.log(`| geometric mean of these | | | ${mean('fetchkeep')}× |`);
  console.log(`| the same, with a \`version\` | | | ${mean('untraced')}× |`);
  await twoMillionRows();
}
