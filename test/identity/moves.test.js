// @module-tag slow
// A project is copied to another folder, with its cache.
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { PRELUDE, script } from '../support/oracle.js';
import { tempDir } from '../support/sandbox.js';
import { serve } from '../support/servers.js';

const HEAD = `import fs from 'node:fs'; import path from 'node:path'; import { fileURLToPath } from 'node:url';
const ROOT = import.meta.dirname; const read = (source) => fs.readFileSync(source, 'utf8');`;
const SPAWN = `import { execFileSync } from 'node:child_process'; const cat = (source) => String(execFileSync('cat', [source]));`;

/** Runs a program, and gives a function that runs a fresh copy of it beside its oracle. */
async function setUp(body, files) {
  const { url } = await serve((request, response) => response.end('remote'));
  const app = script(HEAD + body, { server: url, files: { 'package.json': '{}', 'a.csv': 'one', ...files } });
  expect((await app.run()).warnings).toEqual([]);
  return async (data) => {
    const cwd = join(tempDir(), 'my copy é');
    fs.cpSync(app.dir, cwd, { recursive: true });
    if (data) fs.writeFileSync(join(cwd, 'a.csv'), data);
    const run = (env) => app.start('main.mjs', { cwd, env }).done;
    const [oracle, { stdout, stderr }] = [
      await run({ FETCHKEEP_MODE: 'off' }),
      await run({ FETCHKEEP_LOG: '1' }),
    ];
    expect({ stdout, code: oracle.code }).toEqual({ stdout: oracle.stdout, code: 0 });
    return stderr.match(/^fetchkeep: +miss .*|.*Warning.*/gm) ?? [];
  };
}

test.each([
  ['a captured folder', "print(await cached(() => read(path.join(ROOT, 'a.csv')))());"],
  [
    'a captured path',
    "const config = { input: path.join(ROOT, 'a.csv') }; print(await cached((key) => read(config[key]))('input'));",
  ],
  [
    'a captured file URL',
    "const url = new URL('a.csv', import.meta.url); print(await cached(() => read(url))());",
  ],
  ['a path as an argument', "print(await cached(read)(path.resolve('a.csv')));"],
  [
    'a file URL as an argument',
    "const url = new URL('a.csv', import.meta.url); print(await cached(read)(url), await cached((href) => read(fileURLToPath(href)))(url.href));",
  ],
  [
    'a long list of paths',
    "print(await cached((all) => read(all[99]), { version: 1, name: 'f' })(Array(100).fill(path.resolve('a.csv'))));",
  ],
  ['a path that a child process reads', `${SPAWN} print(await cached(cat)(path.resolve('a.csv')));`],
  ['a joined path that a child process reads', `${SPAWN} print(await cached(() => cat(ROOT + '/a.csv'))());`],
])('with %s, a copy hits unless its data differs', async (_, body) => {
  const copy = await setUp(body);
  expect(await copy()).toEqual([]);
  expect(await copy('two')).not.toEqual([]);
});

test("with a download's path, a copy hits", async () => {
  const copy = await setUp("print(await cached(read)(await httpCache('cache').download('{SERVER}/a.csv')));");
  expect(await copy()).toEqual([]);
});

test.each([
  ['holds a path', "print(await cached(() => ({ from: path.resolve('a.csv') }))());"],
  ['holds the working folder', 'print(await cached(() => `in ${process.cwd()}`)());'],
  ['holds a URL', "print(await cached(() => new URL('a.csv', import.meta.url))());"],
  ["holds the folder's name", 'print(await cached(() => `${path.basename(ROOT)}-report.csv`)());'],
  [
    'holds a hash of a path',
    "import { createHash } from 'node:crypto'; print(await cached((root) => createHash('md5').update(root).digest('hex'))(ROOT));",
  ],
  ['holds the folder above', 'print(await cached((root) => path.dirname(root))(ROOT));'],
  [
    'comes from the root, in which a child process reads',
    `${SPAWN} print(await cached(() => String(execFileSync('sh', ['-c', 'cat $(ls *sv)'], { cwd: ROOT })))());`,
  ],
])('a result that %s is computed again in a copy', async (_, body) => {
  const copy = await setUp(body);
  expect(await copy('two')).toEqual([expect.stringContaining('the project has moved')]);
});

test("a copy reads its own file above the project's root", async () => {
  const app = script('', {
    files: {
      'x/data.csv': 'one',
      'y/data.csv': 'two',
      'x/app/package.json': '{}',
      'x/app/main.mjs': `${PRELUDE}${HEAD} print(await cached(() => read(path.join(ROOT, '../data.csv')))());`,
    },
  });
  const run = (folder) => app.start('main.mjs', { cwd: join(app.dir, folder, 'app') }).done;
  await run('x');
  fs.cpSync(join(app.dir, 'x/app'), join(app.dir, 'y/app'), { recursive: true });
  expect(await run('y')).toEqual({ code: 0, stdout: '["two"]\n', stderr: '' });
});

test('twin loaders each read the file beside them', { tags: 'main' }, async () => {
  const loader =
    "import fs from 'node:fs'; export const load = () => fs.readFileSync(new URL('data.txt', import.meta.url), 'utf8');";
  const copy = await setUp(
    "import * as north from './north/load.mjs'; import * as south from './south/load.mjs'; print(await cached(north.load)(), await cached(south.load)());",
    {
      'north/load.mjs': loader,
      'north/data.txt': 'cold',
      'south/load.mjs': loader,
      'south/data.txt': 'warm',
    },
  );
  expect(await copy()).toEqual([]);
});
