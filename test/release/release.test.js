import fs from 'node:fs';
import { join } from 'node:path';
import { createClient } from '@keyv/redis';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startRedisOn } from '../support/redis.js';
import { cli, project } from '../support/sandbox.js';
import { hasRedis } from '../support/servers.js';
import { argumentsFor, environmentFor, fixtureOf, layOut, REDIS_PORT, scriptsOf } from './fixture.js';

const fixture = fixtureOf('8313d9c');
const stored = (name) => join(fixture, 'stored', name);
const printed = JSON.parse(fs.readFileSync(join(fixture, 'output.json'), 'utf8'));

async function restoreRedis() {
  const redis = await startRedisOn(REDIS_PORT);
  onTestFinished(() => new Promise((resolve) => redis.child.on('close', resolve).kill('SIGKILL')));
  const client = await createClient({ url: redis.url }).connect();
  for (const line of fs.readFileSync(stored('redis.commands'), 'utf8').trim().split('\n'))
    await client.sendCommand(line.split(' ').map((word) => Buffer.from(word, 'base64')));
  client.destroy();
  return redis.url;
}

/** Each puts what the release stored in place, and gives the `store` option. */
const SOURCES = {
  files: (app) => (fs.cpSync(stored('files'), app.cache, { recursive: true }), 'files'),
  sqlite: (app) => (fs.cpSync(stored('sqlite'), app.cache, { recursive: true }), 'sqlite'),
  archive: async (app) => (await cli(app.dir, 'import', stored('archive.fetchkeep')), 'files'),
  ...(hasRedis && {
    redis: (app) => (fs.cpSync(stored('redis'), app.cache, { recursive: true }), restoreRedis()),
  }),
};

// No server is listening, and a script writes to stderr whenever it computes.
describe.each(Object.keys(SOURCES))('what release 8313d9c stored in %s', (source) => {
  test.each(['offline', 'normal'])(
    'gives the same output in mode %s, with nothing computed again',
    async (mode) => {
      const app = project();
      layOut(fixture, app.dir);
      const store = await SOURCES[source](app);
      const env = { ...environmentFor(store), FETCHKEEP_MODE: mode };
      for (const script of scriptsOf(fixture)) {
        const run = await app.start(argumentsFor(script), { env }).done;
        expect.soft(run, script).toEqual({ code: 0, stdout: printed[script], stderr: '' });
      }
      expect((await cli(app.dir, 'verify', '--store', store)).stdout).toMatch(
        /^Checked 1\d\d entries: no damage/,
      );
    },
    180_000,
  );
});

describe('a cache of that release', () => {
  function setUp() {
    const app = project();
    layOut(fixture, app.dir);
    SOURCES.files(app);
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
