// @module-tag slow
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { isBuiltin } from 'node:module';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { filesIn, NODE_WITH_SQLITE, project, ROOT } from '../support/sandbox.js';

/** The first Node with SQLite, whose driver takes no URIs. */
const FIRST_WITH_SQLITE = join(ROOT, 'node_modules/.cache/node22.13/node_modules/node/bin/node');

/** Prints its hits and how often it paused. Root ignores permissions, so it gives root up once all is loaded. */
const MAIN = `import { cachedFetch } from 'fetchkeep';
const [store, giveUp] = process.argv.slice(2);
const wrap = (dir) => cachedFetch(dir, { store, name: 'load', version: 1 })(async (id) => id);
await wrap('other').refresh(0);
if (giveUp && process.getuid() === 0) process[giveUp](65534);
let pauses = 0;
const { setTimeout: timer } = globalThis;
globalThis.setTimeout = (...args) => ((pauses += /Pause/.test(new Error().stack)), timer(...args));
const load = wrap('cache');
await load(1);
if (giveUp) await load(2), await load.refresh(1);
console.log(load.stats().hits, pauses);
if (process.env.EXIT) process.kill(process.pid, 'SIGKILL');`;

function setUp() {
  const app = project({ 'main.mjs': MAIN });
  fs.chmodSync(app.dir, 0o777);
  onTestFinished(() => void execFileSync('chmod', ['-R', 'u+rwx', app.dir]));
  const run = async (args, options) => (await app.start(['main.mjs', ...args], options).done).stdout.trim();
  return { app, run };
}

test.each([
  ['22.13.0', FIRST_WITH_SQLITE, {}],
  ['22.13.0, after a crash', FIRST_WITH_SQLITE, { EXIT: '1' }],
  ['a later Node, after a crash', NODE_WITH_SQLITE, { EXIT: '1' }],
])('a read-only SQLite cache hits on %s', async (_, node, env) => {
  const { app, run } = setUp();
  await run(['sqlite'], { node, env });
  execFileSync('chmod', ['-R', 'a=rX', app.cache]);
  expect(await run(['sqlite', 'setuid'], { node })).toBe('1 0');
});

test.runIf(process.getuid() === 0).each([
  ['755', 'setuid'],
  ['755', 'seteuid'],
  ['1777', 'setuid'],
])("a miss does not wait in root's folder of mode %s, after %s", async (mode, giveUp) => {
  const { app, run } = setUp();
  await run(['files']);
  execFileSync('chmod', ['-R', 'a+rwX', app.cache]);
  execFileSync('chmod', [mode, join(app.cache, 'load')]);
  expect(await run(['files', giveUp])).toBe('1 0');
});

test.skipIf(isBuiltin('node:sqlite'))(
  'each command fails on a SQLite cache whose driver is missing',
  async () => {
    const { app, run } = setUp();
    await run(['sqlite'], { node: NODE_WITH_SQLITE });
    // A copy of the package, beside all that it needs but the driver.
    const copy = join(app.dir, 'node_modules/copy');
    for (const name of ['dist', 'package.json'])
      fs.cpSync(join(ROOT, name), join(copy, name), { recursive: true });
    for (const name of Object.keys(JSON.parse(fs.readFileSync(join(ROOT, 'package.json'))).dependencies))
      fs.symlinkSync(join(ROOT, 'node_modules', name), join(app.dir, 'node_modules', name));
    const before = filesIn(app.cache);
    for (const command of [
      'ls',
      'ls --json',
      'verify',
      'stats',
      'show abcd',
      'prune',
      'clear load',
      'ttl load',
      'keep load',
      'export out.tgz',
    ]) {
      const cli = join(copy, 'dist/cli.cjs');
      expect(
        await app.start([cli, ...command.split(' ')], { env: { NODE_PATH: undefined } }).done,
        command,
      ).toEqual({
        code: 1,
        stdout: '',
        stderr: expect.stringMatching(
          /^error: .*fetchkeep.sqlite cannot be read: .*npm install keyv@5 @keyv\/sqlite@4\n$/,
        ),
      });
    }
    expect(filesIn(app.cache)).toEqual(before);
  },
);
