import fs from 'node:fs';
import { join } from 'node:path';
import { cachedFetch, file } from 'fetchkeep';
import { expect, test } from 'vitest';
import { project, tempDir, warnings } from '../support/sandbox.js';

function setUp() {
  const dir = tempDir();
  const path = join(dir, 'data.csv');
  fs.writeFileSync(path, 'one');
  return { dir, path, c: cachedFetch(join(dir, 'cache')) };
}

test('the content of a file counts, its times and its folder do not', async () => {
  const { dir, path, c } = setUp();
  const read = c(({ from }) => typeof from + fs.readFileSync(from, 'utf8'));
  expect(await read({ from: file(path) })).toBe('stringone');
  fs.utimesSync(path, 1, 1);
  fs.cpSync(path, join(dir, 'moved/data.csv'));
  expect({
    touched: await read.has({ from: file(path) }),
    moved: await read.has({ from: file(join(dir, 'moved/data.csv')) }),
  }).toEqual({ touched: true, moved: true });
  fs.writeFileSync(path, 'two');
  expect(await read.explain({ from: file(path) })).toMatchObject({
    hit: false,
    kind: 'file',
    changed: ['data.csv'],
  });
  expect(await read({ from: file(path) })).toBe('stringtwo');
});

test("a file in deps, a captured file and an inner wrapper's deps are checked at each call", async () => {
  const { path, c } = setUp();
  const marked = file(path);
  const inner = c(() => fs.readFileSync(path, 'utf8'), { deps: [marked] });
  const all = [inner, c(() => fs.readFileSync(marked, 'utf8')), c(() => inner())];
  for (const text of ['two', 'six']) {
    fs.writeFileSync(path, text);
    for (const read of all) expect(await read()).toBe(text);
  }
});

test('a folder counts with all that is in it but the cache', async () => {
  const { dir, c } = setUp();
  const list = c((folder) => fs.readdirSync(folder).length);
  fs.symlinkSync(dir, join(dir, 'loop'));
  fs.mkdirSync(join(dir, 'sub'));
  await list(file(dir));
  expect(await list.has(file(dir))).toBe(true);
  fs.writeFileSync(join(dir, 'sub/new'), '');
  expect(await list.has(file(dir))).toBe(false);
});

test('a missing file is an error that names it', async () => {
  const { path, c } = setUp();
  await expect(c((from) => from)(file(`${path}.gone`))).rejects.toMatchObject({
    code: 'FILE_UNREADABLE',
    path: `${path}.gone`,
  });
});

test('a result is not stored when its file changed during the call', async () => {
  const { path, c } = setUp();
  const append = c((to) => fs.appendFileSync(to, '!'));
  await append(file(path));
  fs.writeFileSync(path, 'one');
  expect(await append.has(file(path))).toBe(false);
  expect(warnings()).toEqual([expect.stringContaining('data.csv changed during the call')]);
});

test('a large file is hashed again only when its size or times change', async () => {
  const app = project({
    'big.bin': 'a'.repeat(1e6),
    'main.cjs': `const fs = require('node:fs'); const { openSync } = fs; let reads = 0;
fs.openSync = (path, ...args) => ((reads += String(path).endsWith('big.bin')), openSync(path, ...args));
const { cachedFetch, file } = require('fetchkeep');
cachedFetch('cache')((path) => fs.readFileSync(path, 'utf8')[0])(file('big.bin')).then((first) => console.log(first + reads));`,
  });
  expect([await app.run('main.cjs'), await app.run('main.cjs')]).toEqual(['a1', 'a0']);
  const { atime, mtime } = fs.statSync(join(app.dir, 'big.bin'));
  app.write({ 'big.bin': 'b'.repeat(1e6) });
  fs.utimesSync(join(app.dir, 'big.bin'), atime, mtime);
  expect(await app.run('main.cjs')).toBe('b1');
});

test('a file marked inside a function counts for it and its callers, also when the inner call hit', async () => {
  const { path, c } = setUp();
  const read = c((from) => fs.readFileSync(from, 'utf8'));
  const middle = c(() => read(file(path)));
  const outer = c(() => middle());
  await middle();
  expect({ value: await outer(), stored: await outer.has() }).toEqual({ value: 'one', stored: true });
  fs.writeFileSync(path, 'two');
  expect(await outer.explain()).toMatchObject({
    hit: false,
    kind: 'file',
    changed: [expect.stringMatching(/data\.csv$/)],
  });
  expect(await outer()).toBe('two');
});

test('folders inside the project count, and the project can move', async () => {
  const app = project({
    '2023/d.csv': '',
    '2024/d.csv': '',
    'main.mjs': `import { cachedFetch, file } from 'fetchkeep';
const year = cachedFetch((path) => (file(new URL('2023/d.csv', import.meta.url)), path.split('/').at(-2)));
console.log([await year(file('2023/d.csv')), await year(file(new URL('2024/d.csv', import.meta.url))), year.stats().hits].join());`,
  });
  expect(await app.run('main.mjs')).toBe('2023,2024,0');
  const moved = join(tempDir(), 'moved');
  fs.cpSync(app.dir, moved, { recursive: true, verbatimSymlinks: true });
  expect(await app.run('main.mjs', { cwd: moved })).toBe('2023,2024,2');
});
