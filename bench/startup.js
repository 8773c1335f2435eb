import assert from 'node:assert';
import { copyFileSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freshDir, race, row, run } from './measure.js';

const MODULES = join(import.meta.dirname, 'node_modules');
/** What the function uses, and its result. */
const WORKS = {
  helper: ['const rate = 1.2; const convert = (amount) => amount * rate;', 'convert(amount)'],
  package: ["import { sum } from 'd3-array';", 'sum([amount, 1])'],
  'own code': ["import { marked } from './marked.mjs';", 'marked.parse(`# ${amount}`)'],
};
const CACHES = {
  traced: ["import { cachedFetch } from 'fetchkeep';", "cachedFetch('cache')"],
  pinned: ["import { cachedFetch } from 'fetchkeep';", "cachedFetch('cache', { version: 1 })"],
  peer: ["import memoizeFs from 'memoize-fs';", "await memoizeFs({ cachePath: 'cache' }).fn"],
};

/** A project with one script, which prints its hits. Each has a folder of its own, as a user's would. */
function script([setUp, result], [load, wrap]) {
  const dir = freshDir();
  mkdirSync(join(dir, 'node_modules'));
  symlinkSync(join(import.meta.dirname, '..'), join(dir, 'node_modules/fetchkeep'));
  for (const name of ['d3-array', 'memoize-fs'])
    symlinkSync(join(MODULES, name), join(dir, 'node_modules', name));
  copyFileSync(join(MODULES, 'marked/lib/marked.esm.js'), join(dir, 'marked.mjs'));
  writeFileSync(
    join(dir, 'main.mjs'),
    `${load} ${setUp} process.chdir(import.meta.dirname);
const price = ${wrap}(async (amount) => ({ amount: ${result} }));
await price(10); console.log(String(price.stats?.().hits ?? 1));`,
  );
  return () => run(join(dir, 'main.mjs'));
}

export default async function startup() {
  for (const [name, work] of Object.entries(WORKS)) {
    const scripts = Object.fromEntries(
      Object.entries(CACHES).map(([way, cache]) => [way, script(work, cache)]),
    );
    const times = await race(scripts, { rounds: 41 });
    for (const start of Object.values(scripts)) assert.equal(await start(), 1);
    row(`whole script, one hit, ${name}`, times.traced, 'memoize-fs', times.peer);
    row(`whole script, one hit, ${name}, \`version\``, times.pinned, 'memoize-fs', times.peer);
  }
}
