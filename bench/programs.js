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

/** Fills both caches, and checks that the two agree and that fetchkeep's rerun computes nothing. */
async function prepare(name, env) {
  const [fetchkeep, hand] = ['fetchkeep', 'hand'].map((way) => setUp(freshDir(), name, way, env));
  const [first, { output }] = await Promise.all([fetchkeep(), hand()]);
  assert.deepEqual(first, { output, log: '' });
  const rerun = await fetchkeep([], { FETCHKEEP_LOG: '1' });
  assert.equal(rerun.output, output);
  assert.match(rerun.log, /; 0 misses/);
  return { fetchkeep: () => fetchkeep(), hand: () => hand(), runs: [fetchkeep, hand] };
}

async function twoMillionRows() {
  const { runs, ...ways } = await prepare('stages.mjs', { COPIES: '10' });
  const times = await race(ways, { rounds: 5 });
  row('three stages over two million rows', times.fetchkeep, 'by hand', times.hand);
  const peaks = [];
  for (const run of runs) {
    const sizes = [];
    for (let round = 0; round < 3; round++) sizes.push(Number((await run(PEAK)).log) * 1024);
    peaks.push(median(sizes));
  }
  row('peak memory for it', peaks[0], 'by hand', peaks[1], megabytes);
}

export default async function programs() {
  const env = { SERVER: await startServer() };
  const ratios = [];
  for (const name of readdirSync(FOLDER)) {
    const { fetchkeep, hand } = await prepare(name, env);
    const times = await race({ fetchkeep, hand }, { rounds: 11 });
    row(titleOf(name), times.fetchkeep, 'by hand', times.hand);
    ratios.push(times.fetchkeep / times.hand);
  }
  console.log(`| geometric mean of these | | | ${geometricMean(ratios).toFixed(2)}× |`);
  await twoMillionRows();
}
