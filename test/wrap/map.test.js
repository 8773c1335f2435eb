import { setImmediate as turn } from 'node:timers/promises';
import { cachedFetch } from 'fetchkeep';
import { describe, expect, test } from 'vitest';
import { PRELUDE, script } from '../support/oracle.js';
import { project, startOnTerminal, tempDir } from '../support/sandbox.js';
import { useStores } from '../support/servers.js';

const { kinds, storeFor } = useStores();
const range = (length) => Array.from({ length }, (_, index) => index);
const wrap = (fn, options) => cachedFetch(tempDir(), { name: 'load', version: 1, ...options })(fn);

describe.each(kinds)('on %s', (kind) => {
  test('results come in order, from entries that plain calls share', async () => {
    let [running, most] = [0, 0];
    async function load(n, ...others) {
      most = Math.max(most, ++running);
      for (let turns = 9 - n; turns > 0; turns--) await turn();
      running--;
      return [n, ...others];
    }
    const cached = wrap(load, { store: storeFor(kind) });
    await cached(2);
    expect(await cached.map(range(9), { concurrency: 3 })).toEqual(range(9).map((n) => [n]));
    expect([most <= 3, await cached.has(8)]).toEqual([true, true]);
    expect(cached.stats()).toMatchObject({ hits: 1, misses: 9 });
  });

  test('a failure loses no other item, and the error names it', async () => {
    const cached = wrap(async (id) => (id.startsWith('x') ? Promise.reject(new Error(`no ${id}`)) : id), {
      store: storeFor(kind),
    });
    const error = await cached.map(['a', 'x1', 'b', 'x2', 'c']).catch((error) => error);
    expect(error).toBeInstanceOf(AggregateError);
    expect(error.message).toMatch(
      /^load failed for 2 of 5 items.*\n {2}load\('x1'\): no x1\n {2}load\('x2'\): no x2$/,
    );
    expect([error.items, error.errors.map(String)]).toEqual([
      ['x1', 'x2'],
      ['Error: no x1', 'Error: no x2'],
    ]);
    expect(await Promise.all(['a', 'b', 'c'].map((id) => cached.has(id)))).toEqual([true, true, true]);
  });
});

test('it takes any iterable, and reads it only as there is room', async () => {
  let read = 0;
  async function* source() {
    while (read < 20) yield read++;
  }
  const ahead = wrap(async (n) => (await turn(), read - n));
  expect(Math.max(...(await ahead.map(source(), { concurrency: 2 })))).toBe(2);
  const same = wrap((item) => item, { sync: true });
  expect([same.map(new Set([1, 2])), same.map(new Map([[1, 2]])), same.map([])]).toEqual([
    [1, 2],
    [[1, 2]],
    [],
  ]);
  expect(() => same.map({ a: 1 })).toThrow('Object.values');
  expect(() => same.map([1], { concurency: 2 })).toThrow("Did you mean 'concurrency'");
});

test('ten failures in a row stop it, and scattered ones do not', async () => {
  let isClosed = false;
  function* endless() {
    try {
      for (let n = 0; ; n++) yield n;
    } finally {
      isClosed = true;
    }
  }
  const down = wrap(async (n) => (n < 3 ? n : Promise.reject(new Error('down'))));
  await expect(down.map(endless(), { concurrency: 1 })).rejects.toThrow('10 of 13 items, and stopped');
  expect(isClosed).toBe(true);
  const flaky = wrap(async (n) => (n % 10 > 0 ? Promise.reject(new Error('no')) : turn()));
  await expect(flaky.map(range(100), { concurrency: 50 })).rejects.toThrow('90 of 100 items. ');
});

test('when the iterable throws, the calls under way are stored first', async () => {
  function* broken() {
    yield 1;
    throw new Error('bad line');
  }
  const cached = wrap((n) => turn(n));
  await expect(cached.map(broken())).rejects.toThrow('bad line');
  expect(await cached.has(1)).toBe(true);
});

test.each(['inner.map([1, 2])', 'inner.result(1).then(({ value }) => value)'])(
  'a caller that uses %s follows the inner code',
  { tags: 'slow' },
  async (call) => {
    const app = script(`const inner = cached(async (n) => n * 2);
      print(await cached(() => ${call})());`);
    await app.expectMiss(['n * 2', 'n * 3'], await app.expectCached());
  },
);

describe('on a terminal', { tags: 'slow' }, () => {
  const program = (call) => `${PRELUDE}
    const slow = (n) => new Promise((resolve, reject) => setTimeout(n === 21 ? reject : resolve, n < 20 ? 0 : 120, n));
    const load = cached(slow, { name: 'load' });
    const embed = cached((items) => Promise.all(items.map(slow)), { batch: 1, fallback: 0 });
    const items = [...Array(30).keys()];
    await load.map(items.slice(0, 20), { progress: false });
    await ${call}.catch(() => {});
    console.log('end');`;
  const screenOf = async (call) =>
    (await startOnTerminal(['main.mjs'], { cwd: project({ 'main.mjs': program(call) }).dir }).done).stdout;

  test('one bar shows what is done, the hits, the failures and the time left, and then goes', async () => {
    const screen = await screenOf('load.map(items, { concurrency: 1 })');
    expect(screen).toMatch(/\nload █+░+ 2\d of 30, 20 hits, 1 failed, \d+s left.\[1A/);
    expect(screen).toMatch(/\[Jend\s*$/);
  });

  test('a batch shows it too, and `progress: false` hides it', async () => {
    expect(await screenOf('embed(items)')).toMatch(/embed █+░+ 2\d of 30, 0 hits/);
    expect(await screenOf('load.map(items, { concurrency: 1, progress: false })')).toBe('end\r\n');
  });
});
