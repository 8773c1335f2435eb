import assert from 'node:assert';
import fs from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { cachedFetch, FetchkeepError, openCache } from 'fetchkeep';
import { describe, expect, test, vi } from 'vitest';
import {
  allBytesIn,
  filesIn,
  LOCAL_STORES,
  project,
  setEnv,
  tempDir,
  useClock,
  warnings,
} from '../support/sandbox.js';
import { serve } from '../support/servers.js';

describe.each(LOCAL_STORES)('on %s', (store) => {
  const setUp = (options) => {
    const dir = join(tempDir(), 'cache');
    let runs = 0;
    const c = cachedFetch(dir, { store, ...options });
    return { dir, c, next: c(() => ++runs, { name: 'next' }) };
  };

  test.each([
    ...[
      undefined,
      null,
      0,
      '',
      false,
      Buffer.alloc(0),
      fs.readFileSync('node_modules/vega-datasets/data/7zip.png'),
      Buffer.alloc(5e6, 7),
    ],
    ...[1, 2, 3, 4, 5, 6, 7, 8].map((length) => ({ s: 'x'.repeat(length), v: Float64Array.of(1.5, -0) })),

    {
      all: [
        new Date(5),
        1n,
        new Map([[1, 2]]),
        JSON.parse('{"__proto__":{"a":1}}'),
        '\ud800',
        -0,
        Object.assign([], { 0: 1, 2: 3 }),
      ],
    },
  ])('a result comes back as it was, from one run (%#)', async (value) => {
    const load = setUp().c(() => value);
    await load();
    assert.deepStrictEqual(await load(), value);
    expect(load.stats()).toMatchObject({ hits: 1, misses: 1 });
  });

  test('a function that changes its argument is stored under the argument as passed', async () => {
    const pop = setUp().c((list) => list.pop());
    await pop([1, 2]);
    expect({ asPassed: await pop.has([1, 2]), asChanged: await pop.has([1]) }).toEqual({
      asPassed: true,
      asChanged: false,
    });
  });

  test('a caller that reuses one object for many calls gets the result for each', async () => {
    const page = setUp().c(async (query) => query.page);
    const query = {};
    expect(
      await Promise.all([1, 2, 3].map((number) => page(Object.assign(query, { page: number })))),
    ).toEqual([1, 2, 3]);
    expect({ value: await page({ page: 1 }), hits: page.stats().hits }).toEqual({ value: 1, hits: 1 });
  });

  test('an entry is there after process.exit, and a script that closes nothing ends', async () => {
    const app = project({
      'main.mjs': `import { cachedFetch } from 'fetchkeep';
const f = cachedFetch('cache', { store: '${store}', ttl: '1h' })((x) => x); await f(1);
console.log(String(f.stats().hits)); if (process.argv[2]) process.exit();`,
    });
    expect([await app.run(['main.mjs', 'exit']), await app.run('main.mjs')]).toEqual(['0', '1']);
  });

  test('concurrent calls run once, and each gets its own copy', async () => {
    const load = setUp({ ttl: 0 }).c(async () => ({ bytes: Buffer.from('abc') }));
    const results = await Promise.all([1, 2, 3].map(() => load().then((value) => value.bytes[0]++)));
    expect({ results, misses: load.stats().misses }).toEqual({ results: [97, 97, 97], misses: 1 });
  });

  test('an error passes through unchanged and is not stored', async () => {
    const error = new TypeError('mine');
    const fail = setUp().c(() => {
      throw error;
    });
    expect((await Promise.allSettled([fail(), fail()])).map(({ reason }) => reason === error)).toEqual([
      true,
      true,
    ]);
    expect({ stored: await fail.has(), misses: fail.stats().misses }).toEqual({ stored: false, misses: 1 });
  });

  test('recursion goes through the cache, also under a concurrency limit', async () => {
    const fib = setUp({ concurrency: 1 }).c(async (n) =>
      n < 2 ? n : (await Promise.all([fib(n - 1), fib(n - 2)])).reduce((a, b) => a + b),
    );
    expect({ value: await fib(30), misses: fib.stats().misses }).toEqual({ value: 832_040, misses: 31 });
  });

  test('a call that needs its own result is an error, not a hang', async () => {
    const loop = setUp({ fallback: 0, retry: 2 }).c((n) => loop(1 - n));
    for (const { reason } of await Promise.allSettled([loop(0), loop(1)]))
      expect(reason.code).toBe('RECURSIVE_CALL');
  });

  test('the TTL is judged when read', async () => {
    const advance = useClock();
    const { c } = setUp();
    const now = () => Date.now();
    const [hour, day, never] = ['1h', '1d', 0].map((ttl) => c(now, { ttl }));
    const first = await hour();
    expect(await never.has()).toBe(false);
    advance(3_599_999);
    expect(await hour()).toBe(first);
    advance(60_001);
    expect(await hour.explain()).toMatchObject({
      hit: false,
      reason: `expired 1m ago, at ${new Date(first + 3_600_000).toISOString()}`,
    });
    expect({ day: await day(), hour: await hour() }).toEqual({ day: first, hour: first + 3_660_000 });
  });

  test('has, refresh, delete, clear and uncached', async () => {
    const { next } = setUp();
    expect({
      storedBefore: await next.has('a'),
      first: await next('a'),
      storedAfter: await next.has('a'),
      refreshed: await next.refresh('a'),
      hit: await next('a'),
    }).toEqual({ storedBefore: false, first: 1, storedAfter: true, refreshed: 2, hit: 2 });
    expect({
      deleted: await next.delete('a'),
      deletedAgain: await next.delete('a'),
      recomputed: await next('a'),
      other: await next('b'),
      uncached: next.uncached(),
    }).toEqual({ deleted: true, deletedAgain: false, recomputed: 3, other: 4, uncached: 5 });
    expect({ cleared: await next.clear(), stored: await next.has('b') }).toEqual({
      cleared: 2,
      stored: false,
    });
  });

  test('modes', async () => {
    const advance = useClock();
    const { next } = setUp({ ttl: '1h' });
    await next('a');
    setEnv('FETCHKEEP_MODE', 'refresh');
    expect([await next('a'), await next('a')]).toEqual([2, 2]);
    setEnv('FETCHKEEP_MODE', 'off');
    expect({ storedKey: await next('a'), unkeyable: await next(new WeakMap()) }).toEqual({
      storedKey: 3,
      unkeyable: 4,
    });
    setEnv('FETCHKEEP_MODE', ' Offline');
    advance(1e9);
    expect(await next('a')).toBe(2);
    await expect(next('b')).rejects.toMatchObject({ code: 'OFFLINE_MISS' });
    setEnv('FETCHKEEP_MODE', 'of');
    await expect(next('a')).rejects.toThrow('FETCHKEEP_MODE cannot be');
  });

  test('key, deps and cacheIf', async () => {
    const { c } = setUp();
    const deps = ['a'];
    const load = c((client, id) => id, { key: async (client, id) => id, deps, cacheIf: (id) => id > 0 });
    await Promise.all([load(new WeakMap(), 1), load(null, 0)]);
    expect({ accepted: await load.has('other', 1), refused: await load.has(null, 0) }).toEqual({
      accepted: true,
      refused: false,
    });
    deps[0] = 'b';
    expect(await load.explain(null, 1)).toMatchObject({ hit: false, changed: ['deps[0]'] });
  });

  test('under a `version`, an unlisted class is returned with one warning, and a listed one is restored', async () => {
    class Point {
      x = 1;
    }
    const { c } = setUp({ version: 1 });
    const make = () => ({ at: new Point() });
    const [plain, listing] = [c(make), c(make, { classes: [Point] })];
    expect([(await plain()).at, (await plain()).at]).toStrictEqual([new Point(), new Point()]);
    expect(warnings()).toEqual([expect.stringMatching(/result\.at is an instance of Point/)]);
    await listing();
    expect({
      restored: (await listing()).at,
      hits: listing.stats().hits,
      unlistedStored: await plain.has(),
    }).toStrictEqual({ restored: new Point(), hits: 1, unlistedStored: false });
  });

  test('fetch itself can be wrapped, and its key stays off the disk', async () => {
    const { url, requests } = await serve((request, response, count) =>
      response.writeHead(count === 1 ? 500 : 201, { 'x-n': count, 'set-cookie': 'sid=CRUMB' }).end('body'),
    );
    const { c, dir } = setUp();
    const get = c(fetch);
    const target = `${url}/?api_key=SESAME`;
    expect({ firstStatus: (await get(target)).status, secondText: await (await get(target)).text() }).toEqual(
      { firstStatus: 500, secondText: 'body' },
    );
    const hit = (await get(target)).clone();
    expect({
      status: hit.status,
      url: hit.url,
      header: hit.headers.get('x-n'),
      cookie: hit.headers.get('set-cookie'),
      text: await hit.text(),
      requests: requests.length,
    }).toEqual({ status: 201, url: target, header: '2', cookie: 'sid=CRUMB', text: 'body', requests: 2 });
    expect(allBytesIn(dir)).not.toMatch(/SESAME|CRUMB/);
  });

  test('an entry describes itself with redacted arguments, or none', async () => {
    const { c, dir } = setUp({ ttl: '1h' });
    await c(function query(url, password, options) {
      return [url, password, options].length;
    })('https://u:p@h/?q=1', 'pw', { headers: { Authorization: 'x' }, at: new Date(0) });
    await c(function quiet() {}, { preview: false })('PRIVATE');
    const [query, quiet] = await openCache(dir).list({ sort: 'name' });
    expect(query).toMatchObject({
      name: 'query',
      store,
      args: "'https://***@h/?q=1', ***, {headers: {Authorization: ***}, at: 1970-01-01}",
    });
    expect({ ttl: query.expiresAt - query.createdAt, quietArgs: quiet.args }).toEqual({
      ttl: 3_600_000,
      quietArgs: '',
    });
    expect(allBytesIn(dir)).not.toContain('PRIVATE');
  });

  test('the folder is made at the first write, private and marked', async () => {
    const { next, dir } = setUp();
    await next.has();
    expect(fs.existsSync(dir)).toBe(false);
    await next();
    expect(fs.readdirSync(dir)).toEqual(expect.arrayContaining(['.gitignore', 'CACHEDIR.TAG']));
    expect([dir, ...filesIn(dir)].filter((path) => fs.statSync(path).mode & 0o077)).toEqual([]);
  });
});

test('the wrapper keeps name, length, own properties and this', async () => {
  const original = Object.assign(
    function add(a, b) {
      return this.base + a + b;
    },
    { unit: 'kg' },
  );
  const add = cachedFetch(pathToFileURL(tempDir()))(original);
  expect({
    name: add.name,
    length: add.length,
    unit: add.unit,
    value: await add.call({ base: 1 }, 2, 3),
    stored: await add.has.call({ base: 1 }, 2, 3),
  }).toEqual({ name: 'add', length: 2, unit: 'kg', value: 6, stored: true });
  await expect(add.has(2, 3)).rejects.toThrow('add.has.call(object');
});

test('a bare call uses FETCHKEEP_DIR, and a mock can be wrapped', async () => {
  const dir = tempDir();
  setEnv('FETCHKEEP_DIR', dir);
  const mock = vi.fn((x) => x * 2);
  expect({
    bare: await cachedFetch(mock)(2),
    withOptions: await cachedFetch(mock, { ttl: '1h' })(2),
    runs: mock.mock.calls.length,
  }).toEqual({ bare: 4, withOptions: 4, runs: 1 });
  expect(await openCache(dir).list()).toHaveLength(1);
});

test('two unnamed functions with one version do not share entries', async () => {
  const c = cachedFetch(tempDir(), { version: 1 });
  expect([await c(() => 'a')(), await c(() => 'b')()]).toEqual(['a', 'b']);
  expect(warnings()).toEqual([expect.stringContaining('`name`')]);
});

test.each([
  [{ tll: '1h' }, "Did you mean 'ttl'?"],
  [{ maxAge: 5 }, "Did you mean 'ttl'?"],
  [{ ttl: '60' }, "write '60s'"],
  [{ ttl: '1M' }, 'minutes or months'],
  [{ ttl: 'headers' }, 'ttl cannot be'],
  [{ store: 'sqllite' }, "Did you mean 'sqlite'?"],
  [{ retry: { retrys: 1 } }, "Unknown option 'retry.retrys'"],
  [{ rateLimit: 'fast' }, "'100/min'"],
  [{ ignore: 'token' }, "['token', "],
  [{ concurrency: 0 }, '1 or more'],
  ['1h', "{ ttl: '1d' }"],
])('the options %j are refused at once', (options, message) => {
  expect(() => cachedFetch('cache', options)).toThrow(message);
  expect(() => cachedFetch('cache')(() => 1, options)).toThrow(FetchkeepError);
});

test('a dir that is a file, and a target that is no function, are errors', async () => {
  const path = join(tempDir(), 'notes');
  fs.writeFileSync(path, 'mine');
  await expect(cachedFetch(path)(() => 1)()).rejects.toMatchObject({ code: 'NOT_A_FOLDER', path });
  expect(() => cachedFetch('cache')(Promise.resolve())).toThrow('not its result');
  expect(() => cachedFetch('cache', () => 1)).toThrow('second call');
});

test('a captured value that throws at every look costs the caching, not the call', async () => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const load = cachedFetch(tempDir())((id) => id ?? proxy.field);
  expect({ value: await load(1), stored: await load.has(1), warnings: warnings().length }).toEqual({
    value: 1,
    stored: false,
    warnings: 1,
  });
});

test('with caching off, a caller that reuses one object still gets the result for each call', async () => {
  const page = cachedFetch(tempDir(), { mode: 'off' })((query) => query.page);
  const query = {};
  expect(await Promise.all([1, 2, 3].map((number) => page(Object.assign(query, { page: number }))))).toEqual([
    1, 2, 3,
  ]);
  const rows = Object.assign([query], { columns: ['page'] });
  expect(await cachedFetch(tempDir(), { mode: 'off' })((given) => given)(rows)).toBe(rows);
});
