import fs from 'node:fs';
import { isBuiltin } from 'node:module';
import { cachedFetch, file, openCache } from 'fetchkeep';
import { describe, expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { project, tempDir, useClock, warnings, RUNS_SLOW_TESTS } from '../support/sandbox.js';

const hasSqlite = isBuiltin('node:sqlite');

describe.each(hasSqlite ? ['files', 'sqlite'] : ['files'])('on %s', (store) => {
  const scriptOn = (body, options) => script(body, { ...options, env: { STORE: store } });
  const setUp = (options) => {
    const dir = tempDir();
    return { dir, cached: cachedFetch(dir, { store, sync: true, ...options }) };
  };

  test('recursion, map and a sort comparator give values, and follow an edit', { tags: 'slow' }, async () => {
    const app = scriptOn(`const fib = cached((n) => (n < 2 ? n : fib(n - 1) + fib(n - 2)), { sync: true });
const size = cached((word) => word.length, { sync: true, key: (word) => word });
print(fib(20), ['bb', 'a'].map(size), ['ccc', 'a', 'bb'].sort((a, b) => size(a) - size(b)));`);
    const output = await app.expectCached();
    expect(output).toBe('[6765,[2,1],["a","bb","ccc"]]');
    await app.expectMiss(['? n :', '? 1 :'], output);
  });

  test('a recursion 300 calls deep fits on the stack', { tags: 'slow' }, async () => {
    const app = scriptOn(
      `const sum = cached((n) => (n === 0 ? 0 : n + sum(n - 1)), { sync: true }); print(sum(300));`,
    );
    expect(await app.expectCached()).toBe('[45150]');
  });

  test('it shares entries with the async wrapper, large ones too', { tags: 'slow' }, async () => {
    const app = scriptOn(
      `const f = cached((n) => new Uint8Array(n).fill(7), { sync: process.argv[2] === 'sync' });
for (const n of process.argv[3].split(',')) print((await f(Number(n))).at(-1));`,
    );
    await app.run({ args: ['sync', '1,9000000'] });
    await app.run({ args: ['async', '2,9000001'] });
    const expected = { output: '[7]\n[7]', misses: [], warnings: [] };
    expect(await app.run({ args: ['async', '1,9000000'] })).toEqual(expected);
    expect(await app.run({ args: ['sync', '2,9000001'] })).toEqual(expected);
  });

  test('a file that an inner call read reaches synchronous and async callers', { tags: 'slow' }, async () => {
    const app = scriptOn(
      `import fs from 'node:fs'; const inner = cached(() => fs.readFileSync('big.txt', 'utf8')[0], { sync: true });
const middle = cached(() => inner() + 1, { sync: true }); const outer = cached(async () => middle() + 2); print(await outer());`,
      { files: { 'big.txt': `a${'.'.repeat(1e6)}` } },
    );
    await app.expectMiss(['big.txt', 'a', 'b'], await app.expectCached());
  });

  test('has, explain, refresh and delete answer at once, and events come in order', () => {
    const [tick, events] = [useClock(), []];
    const { cached } = setUp({ ttl: '1h', version: 1, onEvent: ({ type }) => events.push(type) });
    let runs = 0;
    const count = cached(function count() {
      return ++runs;
    });
    expect([count.has(), count(), count.has(), count(), count.refresh(), count()]).toEqual([
      false,
      1,
      true,
      1,
      2,
      2,
    ]);
    expect(events).toEqual(['miss', 'stored', 'hit', 'miss', 'stored', 'hit']);
    tick(3_600_001);
    expect([count.explain().kind, count.delete(), count.delete()]).toEqual(['expired', true, false]);
  });

  test('file(), retry, rateLimit, fallback and maxEntries work without the event loop', async () => {
    const { dir, cached } = setUp({ version: 1 });
    const path = `${tempDir()}/data.txt`;
    fs.writeFileSync(path, 'x'.repeat(1e6));
    let failures = 2;
    const read = cached(
      function read(from, at) {
        if (at < 0 || failures-- > 0) throw new Error('not yet');
        return fs.readFileSync(from, 'utf8')[at];
      },
      { retry: { retries: 2, delay: 1 }, rateLimit: 500, concurrency: 1, fallback: 'none', maxEntries: 2 },
    );
    expect([0, 1, 2, -1].map((at) => read(file(path), at))).toEqual(['x', 'x', 'x', 'none']);
    expect(await openCache(dir, { store }).list()).toHaveLength(2);
    expect(warnings()).toEqual([]);
  });

  test('a call does not wait for an async call with its key, which could never end', async () => {
    const dir = tempDir();
    const options = { store, name: 'same', version: 1 };
    const slow = cachedFetch(dir, options)(() => new Promise((resolve) => setTimeout(resolve, 20, 'value')));
    const pending = slow();
    await new Promise(setImmediate);
    expect(cachedFetch(dir, { ...options, sync: true })(() => 'value')()).toBe('value');
    expect(await pending).toBe('value');
  });

  test('processes that ask for one key run the function once', async () => {
    const app = project({
      'main.mjs': `import fs from 'node:fs'; import { cachedFetch } from 'fetchkeep';
const onEvent = ({ type }) => type === 'wait' && fs.writeSync(1, 'waiting\\n');
console.log(cachedFetch('cache', { store: '${store}', sync: true, version: 1, trackFiles: false, onEvent })(function load() {
  fs.writeSync(1, 'running\\n');
  while (!fs.existsSync('go')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
  return 'value';
})());`,
    });
    const all = Array.from({ length: 3 }, () => app.start('main.mjs'));
    await Promise.all(all.map(({ until }) => until('ing\n')));
    app.write({ go: '' });
    const outputs = (await Promise.all(all.map(({ done }) => done))).map(
      ({ stdout, stderr }) => stdout + stderr,
    );
    expect(outputs.sort()).toEqual(['running\nvalue\n', 'waiting\nvalue\n', 'waiting\nvalue\n']);
  });
});

test('a failing cache still gives the value, and an error is thrown as it is', () => {
  const dir = tempDir();
  fs.writeFileSync(`${dir}/.fetchkeep`, '');
  const half = cachedFetch(dir, { sync: true })((n) => {
    if (n % 2) throw new RangeError('odd');
    return n / 2;
  });
  expect(half(4)).toBe(2);
  expect(() => half(3)).toThrow(RangeError);
});

test.each([
  [{ store: 'redis://127.0.0.1:1' }, 'Redis answers over the network'],
  [{ store: new Map() }, 'a Keyv store gives promises'],
  ...(hasSqlite || !RUNS_SLOW_TESTS ? [] : [[{ store: 'sqlite' }, 'this runtime has no synchronous SQLite']]),
  [{ timeout: '1s' }, '`timeout` cannot stop'],
  [{ staleWhileRevalidate: true }, '`staleWhileRevalidate` needs the background'],
  [{ cacheIf: async () => true }, '`cacheIf` is async'],
])('%j is refused at once', (options, message) =>
  expect(() => cachedFetch(tempDir(), { ...options, sync: true })(() => 1)).toThrow(message),
);

test('a function that gives a promise is an error, which no fallback hides', () => {
  const cached = cachedFetch(tempDir(), { sync: true, fallback: 0 });
  expect(() => cached(async () => 1)).toThrow('because it is async');
  expect(cached(() => Promise.reject(new Error('late')))).toThrow(
    expect.objectContaining({
      code: 'NOT_SYNCHRONOUS',
      message: expect.stringContaining('it returned a promise'),
    }),
  );
});
