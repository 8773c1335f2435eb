// @module-tag slow
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { createClient } from '@keyv/redis';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startRedisOn } from '../support/redis.js';
import { cli, project, ROOT, start, tempDir } from '../support/sandbox.js';
import { hasRedis } from '../support/servers.js';
import {
  ABSOLUTE_SCRIPT,
  argumentsFor,
  environmentFor,
  FIXED_FOLDER,
  fixtureOf,
  layOut,
  lock,
  makeFixedFolder,
  removeFixedFolder,
  REDIS_PORT,
  scriptsOf,
} from './fixture.js';

/** How many entries each release stored. */
const ENTRIES = { '8313d9c': '1\\d\\d', '5c0090d': '\\d+' };
/** Long enough to wait for the lock while another checkout runs these tests. */
const TIMEOUT = 600_000;

/**
 * The fixtures were recorded on Node 20. Each of these scripts has one function whose key release 5c0090d took from
 * something that differs on Node 24, so that the release itself misses there.
 */
const NEEDS_NODE_20 = ['clients.js', 'packages.js', 'state.js', 'values.js'];
const canHit = (commit, script) =>
  commit !== '5c0090d' || process.version.startsWith('v20.') || !NEEDS_NODE_20.includes(script);

const printedBy = (fixture) => JSON.parse(fs.readFileSync(join(fixture, 'output.json'), 'utf8'));
const copyCache = (fixture, kind, dir) =>
  fs.cpSync(join(fixture, 'stored', kind), join(dir, 'cache'), { recursive: true });

async function restoreRedis(fixture) {
  const redis = await startRedisOn(REDIS_PORT);
  onTestFinished(() => new Promise((resolve) => redis.child.on('close', resolve).kill('SIGKILL')));
  const client = await createClient({ url: redis.url }).connect();
  for (const line of fs.readFileSync(join(fixture, 'stored/redis.commands'), 'utf8').trim().split('\n'))
    await client.sendCommand(line.split(' ').map((word) => Buffer.from(word, 'base64')));
  client.destroy();
  return redis.url;
}

/** Each puts what the release stored in place, and gives the `store` option. */
const SOURCES = {
  files: (fixture, dir) => (copyCache(fixture, 'files', dir), 'files'),
  sqlite: (fixture, dir) => (copyCache(fixture, 'sqlite', dir), 'sqlite'),
  archive: async (fixture, dir) => (
    await cli(dir, 'import', join(fixture, 'stored/archive.fetchkeep')),
    'files'
  ),
  ...(hasRedis && { redis: (fixture, dir) => (copyCache(fixture, 'redis', dir), restoreRedis(fixture)) }),
};
const MODES = ['offline', 'normal'];

/** No server is listening, and a script writes to stderr whenever it computes. Gives the `store` option. */
async function expectHits({ fixture, scripts, dir, source, mode }) {
  layOut(fixture, dir);
  const store = await SOURCES[source](fixture, dir);
  const env = { ...environmentFor(store), FETCHKEEP_MODE: mode };
  const printed = printedBy(fixture);
  for (const script of scripts) {
    const run = await start(process.execPath, argumentsFor(script), { cwd: dir, env }).done;
    expect.soft(run, script).toEqual({ code: 0, stdout: printed[script], stderr: '' });
  }
  return store;
}

describe.each(Object.keys(ENTRIES))('what release %s stored', (commit) => {
  const fixture = fixtureOf(commit);
  const scripts = scriptsOf(fixture).filter((script) => script !== ABSOLUTE_SCRIPT && canHit(commit, script));

  describe.each(Object.keys(SOURCES))('in %s', (source) => {
    test.each(MODES)(
      'gives the same output in mode %s, with nothing computed again',
      async (mode) => {
        if (source === 'redis') onTestFinished(await lock());
        const { dir } = project();
        const store = await expectHits({ fixture, scripts, dir, source, mode });
        expect((await cli(dir, 'verify', '--store', store)).stdout).toMatch(
          new RegExp(`^Checked ${ENTRIES[commit]} entries: no damage`),
        );
      },
      TIMEOUT,
    );
  });
});

// On macOS, say, that name is a link, and a script sees another path.
const fixedParent = dirname(FIXED_FOLDER);
const hasFixedFolder = fs.existsSync(fixedParent) && fs.realpathSync(fixedParent) === fixedParent;

describe.runIf(hasFixedFolder).each(Object.keys(SOURCES))(
  'what release 5c0090d keyed by absolute paths in %s',
  (source) => {
    test.each(MODES)(
      'hits in the same folder in mode %s',
      async (mode) => {
        onTestFinished(await lock());
        onTestFinished(removeFixedFolder);
        const dir = makeFixedFolder(ROOT);
        await expectHits({ fixture: fixtureOf('5c0090d'), scripts: [ABSOLUTE_SCRIPT], dir, source, mode });
      },
      TIMEOUT,
    );
  },
);

describe('a cache of release 8313d9c', () => {
  const fixture = fixtureOf('8313d9c');
  const printed = printedBy(fixture);

  function setUp() {
    const app = project();
    layOut(fixture, app.dir);
    SOURCES.files(fixture, app.dir);
    const run = (script) => app.start(argumentsFor(script), { env: environmentFor('files') }).done;
    return { app, run };
  }

  test.each([
    ['a seed', 'packages.js', "seedrandom('42')", "seedrandom('43')", 'computed sample()\n'],
    ['a client', 'clients.js', "new Client('eu')", "new Client('us')", 'computed find(1)\n'],
    ['a queue', 'state.js', "'first'", "'other'", 'computed next()\n'],
  ])('misses after an edit of %s, once it has hit', async (_, script, from, to, stderr) => {
    const { app, run } = setUp();
    await run(script);
    app.edit(script, from, to);
    const edited = await run(script);
    expect(edited.stderr).toBe(stderr);
    expect(edited.stdout).not.toBe(printed[script]);
  });

  test('survives a new log line and prune --superseded, once it has hit', async () => {
    const { app, run } = setUp();
    await run('factory.js');
    app.edit('factory.js', 'calls++;', "calls++; console.error('again');");
    expect((await cli(app.dir, 'prune', '--superseded')).stdout).toMatch(/^Removed 0 entries/);
    expect(await run('factory.js')).toEqual({ code: 0, stdout: printed['factory.js'], stderr: '' });
  });

  test('hits without its hidden folder, and where nothing can be written', async () => {
    const { app } = setUp();
    fs.rmSync(join(app.cache, '.fetchkeep'), { recursive: true });
    app.write({ 'cache/.fetchkeep': 'a file, so that no folder can be made here' });
    for (const script of ['factory.js', 'nested.js', 'clients.js']) {
      const run = await app.start(argumentsFor(script), { env: environmentFor('files') }).done;
      expect(run, script).toEqual({ code: 0, stdout: printed[script], stderr: '' });
    }
  });
});

describe('a cache of release 5c0090d, once it has hit', () => {
  const fixture = fixtureOf('5c0090d');
  const printed = printedBy(fixture);

  const edits = [
    ['a new timeout', 'clients.js', '20_000', '30_000'],
    ['a new name, on top of changes that were kept', 'kept.js', 'RETRIES', 'ATTEMPTS'],
  ];

  test.each(edits.filter(([, script]) => canHit('5c0090d', script)))(
    'survives %s and prune --superseded',
    async (_, script, from, to) => {
      const app = project();
      layOut(fixture, app.dir);
      SOURCES.files(fixture, app.dir);
      const run = () => app.start(argumentsFor(script), { env: environmentFor('files') }).done;
      await run();
      app.edit(script, from, to);
      expect((await cli(app.dir, 'prune', '--superseded')).code).toBe(0);
      expect(await run()).toEqual({ code: 0, stdout: printed[script], stderr: '' });
    },
  );

  test.runIf(hasFixedFolder)(
    'does not give a captured path of its old folder after a move',
    async () => {
      onTestFinished(await lock());
      onTestFinished(removeFixedFolder);
      const dir = makeFixedFolder(ROOT);
      await expectHits({ fixture, scripts: [ABSOLUTE_SCRIPT], dir, source: 'files', mode: 'normal' });
      const cwd = join(tempDir(), 'moved');
      fs.cpSync(dir, cwd, { recursive: true });
      const env = environmentFor('files');
      const { stdout } = await start(process.execPath, argumentsFor(ABSOLUTE_SCRIPT), { cwd, env }).done;
      expect(JSON.parse(stdout.split('\n')[0]).at(-1)).toBe(join(cwd, 'data/sales.csv'));
    },
    TIMEOUT,
  );
});
