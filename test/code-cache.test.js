import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { filesIn, project, tempDir } from './support/sandbox.js';

const MAIN = `const { cachedFetch } = require('fetchkeep');
const double = cachedFetch('cache')((x) => x * 2);
double(2).then((value) => console.log(value, double.stats().hits));`;

function setUp() {
  const [app, home] = [project({ 'main.cjs': MAIN }), tempDir()];
  const env = { HOME: home, XDG_CACHE_HOME: undefined, NODE_V8_COVERAGE: undefined };
  const run = (more) => app.run('main.cjs', { env: { ...env, ...more } });
  const core = () => filesIn(home).sort((a, b) => fs.statSync(b).size - fs.statSync(a).size)[0];
  return { app, home, run, core };
}

test("compiled code is kept in a private folder of the user's, and not in the cache", async () => {
  const { app, home, run, core } = setUp();
  expect(await run()).toBe('4 0');
  expect(fs.statSync(join(home, '.cache/fetchkeep')).mode & 0o777).toBe(0o700);
  expect(filesIn(app.cache, /fetchkeep-code/)).toEqual([]);
  const { ino } = fs.statSync(core());
  expect(await run()).toBe('4 1');
  expect(fs.statSync(core()).ino, 'V8 has accepted it').toBe(ino);
});

test.for([
  ['is garbled', (path) => fs.writeFileSync(path, fs.readFileSync(path).fill(7, 5000, 9000))],
  ['others may write to', (path) => fs.chmodSync(path, 0o666)],
])('compiled code that %s is made again', { tags: ['slow'] }, async ([, spoil]) => {
  const { run, core } = setUp();
  await run();
  const [path, { ino }] = [core(), fs.statSync(core())];
  spoil(path);
  expect(await run()).toBe('4 1');
  expect(fs.statSync(path).ino).not.toBe(ino);
});

test('nothing is kept when that is switched off, or when there is no home', { tags: ['slow'] }, async () => {
  const { home, run } = setUp();
  expect(await run({ NODE_DISABLE_COMPILE_CACHE: '1' })).toBe('4 0');
  expect(await run({ HOME: join(home, 'none') })).toBe('4 1');
  expect(fs.readdirSync(home)).toEqual([]);
});
