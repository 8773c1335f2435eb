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
