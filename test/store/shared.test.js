// @module-tag slow
import { once } from 'node:events';
import { connect } from 'node:net';
import KeyvMemcache from '@keyv/memcache';
import KeyvRedis from '@keyv/redis';
import { cachedFetch, openCache } from 'fetchkeep';
import Keyv from 'keyv';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { freePort, startRedis } from '../support/redis.js';
import { cli, start, tempDir, warnings } from '../support/sandbox.js';
import { has, hasRedis } from '../support/servers.js';

const wrap = (store, options, size = 1) =>
  cachedFetch(tempDir(), { store, version: 1, ...options })((id) => String(id).padEnd(size), {
    name: 'load',
  });
const range = (length, from = 0) => Array.from({ length }, (_, index) => from + index);

async function redisWith(...options) {
  const redis = await startRedis(...options);
  onTestFinished(() => redis.child.kill('SIGKILL'));
  return redis;
}

async function useAndClear(store) {
  const load = wrap(store, { maxEntries: 2 });
  for (const id of [1, 2, 3, 3]) await load(id);
  const listed = await openCache(tempDir(), { store }).list();
  return {
    hits: load.stats().hits,
    listed: listed.map(({ args }) => args).sort(),
    cleared: await load.clear(),
    isLeft: await load.has(3),
    warnings: warnings(),
  };
}
const WORKING = { hits: 1, listed: ['2', '3'], cleared: 2, isLeft: false, warnings: [] };

test('a Map is a store', { tags: 'main' }, async () => {
  expect(await useAndClear(new Map([[1, 'theirs']]))).toEqual(WORKING);
});

test.runIf(has('memcached', '-V'))('memcached keeps an entry whose TTL is longer than 30 days', async () => {
  const port = await freePort();
  start('memcached', ['-l', '127.0.0.1', '-p', String(port), '-u', 'nobody']);
  await vi.waitFor(async () => {
    const socket = connect(port, '127.0.0.1');
    await once(socket, 'connect');
    socket.destroy();
  }, 10_000);
  const adapter = new KeyvMemcache(`127.0.0.1:${port}`).on('error', () => {});
  onTestFinished(() => adapter.client.close());
  const load = wrap(new Keyv(adapter), { ttl: '60d' });
  for (const id of [1, 2, 1, 2]) await load(id);
  expect({ hits: load.stats().hits, warnings: warnings() }).toEqual({ hits: 2, warnings: [] });
});

describe.skipIf(!hasRedis)('Redis', () => {
  const indexed = ({ command }) => ({
    entries: command('KEYS', 'fetchkeep:entry:*').split('\n').filter(Boolean).length,
    ids: Number(command('ZCARD', 'fetchkeep:used:all')),
  });
  const indexes = ({ command }) =>
    command('KEYS', 'fetchkeep:*').match(/fetchkeep:(used|sizes|bytes|expiry|entry)\S*/g);

  test.each(['fetchkeep', undefined])(
    'through Keyv in the namespace %s, lists, bounds and clears',
    async (namespace) => {
      const store = new Keyv(new KeyvRedis((await redisWith()).url), { namespace });
      onTestFinished(() => store.disconnect());
      expect(await useAndClear(store)).toEqual(WORKING);
    },
  );

  test('each script touches only the keys that it declares', async () => {
    const redis = await redisWith();
    const monitor = start('redis-cli', ['-p', String(redis.port), 'MONITOR']);
    await monitor.until('OK');
    await wrap(redis.url, { ttl: '1h' })(0);
    await wrap(redis.url, { ttl: '2h' })(0);
    redis.command('DEL', redis.command('KEYS', 'fetchkeep:entry:*'));
    await useAndClear(redis.url);
    redis.command('ECHO', 'the end');
    await monitor.until('the end');
    monitor.child.kill();
    let declared = [];
    const uses = (await monitor.done).stdout.split('\n').flatMap((line) => {
      const keys = line.match(/(?<=[^\\]" ")fetchkeep:[^"]+/g) ?? [];
      if (!line.includes(' lua] ')) declared = keys;
      return line.includes(' lua] ') ? keys.map((key) => ({ key, isDeclared: declared.includes(key) })) : [];
    });
    expect(uses.length).toBeGreaterThan(50);
    expect(uses.filter(({ isDeclared }) => !isDeclared)).toEqual([]);
  });

  test('a cluster is refused, and the call gets its value', async () => {
    const dir = tempDir();
    const { url, command } = await redisWith(
      '--cluster-enabled',
      'yes',
      '--cluster-port',
      String(await freePort()),
      '--dir',
      dir,
    );
    command('CLUSTER', 'ADDSLOTSRANGE', '0', '16383');
    await vi.waitFor(() => expect(command('CLUSTER', 'INFO')).toContain('cluster_state:ok'), 10_000);
    const refusal = expect.stringContaining('it is a Redis cluster');
    expect({
      value: await wrap(url)(1),
      warnings: warnings(),
      ls: await cli(dir, 'ls', '--store', url),
    }).toMatchObject({
      value: '1',
      warnings: [refusal],
      ls: { code: 1, stderr: refusal },
    });
  });

  test('past maxmemory, a write is refused and clear works', async () => {
    const redis = await redisWith();
    const load = wrap(redis.url);
    for (const id of range(5)) await load(id);
    redis.command('CONFIG', 'SET', 'maxmemory', '1');
    expect({
      value: await load(9),
      cleared: await load.clear(),
      left: indexes(redis),
      warnings: warnings(),
    }).toEqual({
      value: '9',
      cleared: 5,
      left: null,
      warnings: [expect.stringContaining('maxmemory')],
    });
  });

  test('the ids of entries that it evicts do not pile up, and clear leaves none', async () => {
    const redis = await redisWith('--maxmemory', '4mb', '--maxmemory-policy', 'volatile-lru');
    const load = wrap(redis.url, { ttl: '1h' }, 30_000);
    for (const id of range(1000)) await load(id);
    const { entries, ids } = indexed(redis);
    expect(entries).toBeLessThan(200);
    expect(ids).toBeLessThan(2 * entries + 100);
    await load.clear();
    expect(indexes(redis)).toBe(null);
  });

  test('a bound that is not reached costs no command', async () => {
    const commandsWith = async (options) => {
      const redis = await redisWith();
      const load = wrap(redis.url, options);
      await load(0);
      await Promise.all(range(60, 1).map((id) => load(id)));
      return Number(/cmdstat_eval:calls=(\d+)/.exec(redis.command('INFO', 'commandstats'))[1]);
    };
    expect(await commandsWith({ maxSize: '1GB' })).toBe(await commandsWith({}));
  });

  test('a user who may only read gets hits and listings', async () => {
    const { url, command } = await redisWith();
    await wrap(url, {}, 600_000)(1);
    command('ACL', 'SETUSER', 'reader', 'on', '>secret', '~*', '+@read');
    const store = url.replace('//', '//reader:secret@');
    const load = wrap(store);
    expect({
      length: (await load(1)).length,
      listed: (await openCache(tempDir(), { store }).list()).length,
      warnings: warnings(),
    }).toEqual({
      length: 600_000,
      listed: 1,
      warnings: [],
    });
  });
});
