import fs from 'node:fs';
import { join } from 'node:path';
import { cachedFetch, openCache } from 'fetchkeep';
import { describe, expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { setEnv, tempDir, useClock, warnings } from '../support/sandbox.js';
import { useStores } from '../support/servers.js';

const { kinds, storeFor } = useStores();
const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];

function setUp(kind = 'files') {
  const [advance, dir, store] = [useClock(), tempDir(), storeFor(kind)];
  return {
    advance,
    cached: cachedFetch(dir, { store, name: 'f', version: 1 }),
    cache: openCache(dir, { store }),
  };
}

describe.each(kinds)('on %s', (kind) => {
  test('`update` builds on an expired value, which a failure and `prune` leave alone', async () => {
    const { advance, cached, cache } = setUp(kind);
    let failures = 0;
    function update(rows, name) {
      rows.push(`${name}${rows.length}`);
      if (failures-- > 0) throw new Error('down');
      return rows;
    }
    const load = cached(async (name) => [name], { ttl: '1d', update, retry: { retries: 1, delay: 0 } });
    expect([await load('a'), await load('a')]).toEqual([['a'], ['a']]);
    advance(400 * DAY);
    expect(await cache.prune()).toMatchObject({ entries: 0 });
    failures = 3;
    await expect(load('a')).rejects.toThrow('down');
    expect([await load('a'), await load('a')]).toEqual([
      ['a', 'a1'],
      ['a', 'a1'],
    ]);
    advance(DAY);
    expect(await load('a')).toEqual(['a', 'a1', 'a2']);
    expect(await load.refresh('a')).toEqual(['a']);
  });

  test('a `ttl` function gives each result its life, and an edit to it applies to what is stored', async () => {
    const { advance, cached, cache } = setUp(kind);
    const load = (month) => ({ isClosed: month < 12 });
    const first = cached(load, { ttl: (value, month) => (value.isClosed ? 'never' : `${month}min`) });
    await first.map([11, 12]);
    advance(11 * MINUTE);
    expect([await first.has(11), await first.has(12)]).toEqual([true, true]);
    advance(2 * MINUTE);
    expect([await first.has(11), await first.has(12)]).toEqual([true, false]);
    expect((await cache.list()).map(({ expired }) => expired).sort()).toEqual([false, true]);

    const edited = cached(load, { ttl: (value) => (value.isClosed ? '5min' : '1d') });
    expect([await edited.has(11), (await edited.result(12)).hit]).toEqual([false, true]);
    expect(await cache.prune()).toMatchObject({ entries: 0 });
  });

  test('`result` says where a value came from', async () => {
    const { advance, cached } = setUp(kind);
    let isDown = false;
    const load = cached(async (n) => (isDown ? Promise.reject(new Error('down')) : n), {
      ttl: '4h',
      staleIfError: true,
      fallback: 0,
    });
    const first = await load.result(1);
    expect(first).toEqual({ value: 1, hit: false, stale: false, ageMs: 0, computeMs: expect.any(Number) });
    advance(3 * HOUR);
    expect(await load.result(1)).toEqual({
      ...first,
      hit: true,
      ageMs: 3 * HOUR,
      computeMs: Math.fround(first.computeMs),
    });
    advance(2 * HOUR);
    isDown = true;
    expect(await load.result(1)).toMatchObject({ value: 1, hit: true, stale: true, ageMs: 5 * HOUR });
    expect(await load.result(2)).toMatchObject({ value: 0, hit: false, stale: false });
  });
});

describe('update', () => {
  test('works with sync, in the background, and not in the modes refresh and off', async () => {
    const { advance, cached } = setUp();
    const options = { ttl: '1h', update: (count) => count + 1 };
    const count = cached(() => 0, { ...options, sync: true });
    expect([count(), advance(HOUR) && 0, count()].at(-1)).toBe(1);
    advance(HOUR);
    const stale = cached(() => 0, { ...options, staleWhileRevalidate: true });
    expect(await stale()).toBe(1);
    await expect.poll(() => stale.has()).toBe(true);
    expect(count()).toBe(2);
    advance(DAY);
    for (const mode of ['off', 'refresh']) {
      setEnv('FETCHKEEP_MODE', mode);
      expect(count()).toBe(0);
    }
  });

  test('that returns nothing is an error, and loses nothing', async () => {
    const { advance, cached } = setUp();
    const load = cached(() => [1], { ttl: '1h', update: (rows) => void rows.push(2) });
    await load();
    advance(HOUR);
    await expect(load()).rejects.toThrow('`update` returned nothing');
    expect(await cached(() => [])()).toEqual([1]);
  });

  test('leaves a value that still depends on the files and the inner calls of the first run', async () => {
    const { advance, cached } = setUp();
    const path = join(tempDir(), 'start.txt');
    fs.writeFileSync(path, 'a');
    const inner = cached(() => '-', { name: 'inner', ttl: '1h' });
    const load = cached(async () => fs.readFileSync(path, 'utf8') + (await inner()), {
      update: (text) => `${text}+`,
    });
    const later = () => (advance(HOUR), load());
    expect([await load(), await later(), await load(), await later()]).toEqual(['a-', 'a-+', 'a-+', 'a-++']);
    fs.writeFileSync(path, 'b');
    expect([await later(), await later()]).toEqual(['b-', 'b-+']);
    await inner.refresh();
    expect(await later()).toBe('b-');
  });

  test('an edit to either function starts from nothing, for its callers too', { tags: 'slow' }, async () => {
    const app = script(`
      const mark = () => 'u';
      const load = cached(async () => ['f'], { ttl: 0, update: (rows) => [...rows, mark()] });
      const report = cached(async () => (await load()).join(''), { ttl: process.argv[2] });
      print(await report());`);
    const run = async (ttl) => (await app.run({ args: [ttl] })).output;
    expect([await run('0'), await run('0'), await run('1d')]).toEqual(['["f"]', '["fu"]', '["fu"]']);
    app.edit('main.mjs', "'u'", "'v'");
    expect([await run('1d'), await run('0')]).toEqual(['["f"]', '["fv"]']);
    app.edit('main.mjs', "['f']", "['g']");
    expect(await run('0')).toBe('["g"]');
  });
});

describe('a ttl function', () => {
  const dayOf = (time) => Math.floor(time / DAY);

  test('does not keep for ever what was stored while its day was open', async () => {
    const { advance, cached } = setUp();
    const day = dayOf(Date.now());
    const byClock = cached(String, { ttl: (_, n) => (n < dayOf(new Date()) ? 'never' : '1h') });
    const edited = cached(String, { ttl: (_, n) => (n < dayOf(Date.now()) ? 'never' : '2h') });
    const byCapture = (today) => cached(String, { name: 'g', ttl: (_, n) => (n < today ? 'never' : '1h') });
    await Promise.all([byClock(day), byCapture(day)(day)]);
    advance(1.5 * HOUR);
    expect(await edited.has(day)).toBe(true);
    advance(2 * DAY);
    expect([await byClock.has(day), await edited.has(day), await byCapture(day + 2).has(day)]).toEqual([
      false,
      false,
      false,
    ]);
    await byClock(day);
    advance(1000 * DAY);
    expect(await byClock.has(day)).toBe(true);
  });

  test('follows a constant that it returns, and replaces a fixed ttl', async () => {
    const { advance, cached } = setUp();
    const make = (life) => cached(String, { ttl: () => life });
    await Promise.all([make('1h')(1), cached(String, { ttl: '1h' })(2)]);
    advance(2 * HOUR);
    expect(await Promise.all([make('3h').has(1), make('1h').has(1), make('3h').has(2)])).toEqual([
      true,
      false,
      true,
    ]);
  });

  test('expires its callers', async () => {
    const { advance, cached } = setUp();
    let life = '2h';
    const inner = cached((n) => n, { ttl: (n) => (n === 1 ? 'never' : life) });
    const outer = cached((n) => inner(n), { name: 'outer' });
    await outer.map([1, 2]);
    advance(HOUR);
    expect([await outer.has(1), await outer.has(2)]).toEqual([true, true]);
    life = '30m';
    expect(await outer.has(2)).toBe(false);
    life = '2h';
    advance(HOUR);
    expect([await outer.has(1), await outer.has(2)]).toEqual([true, false]);
  });

  test.each([[() => undefined], [() => '60'], [(value) => value.no.such]])(
    '%s costs a warning, and no result',
    async (ttl) => {
      const { cached } = setUp();
      const load = cached(() => 1, { ttl });
      expect([await load(), await load.has()]).toEqual([1, false]);
      expect(warnings()).toEqual([expect.stringContaining('TTL_FAILED')]);
      expect(await cached(() => 2, { ttl: () => '1d' })()).toBe(1);
    },
  );
});

test("a function's own `map` and `result` keep their place", () => {
  const wrapper = setUp().cached(Object.assign(() => 1, { map: 'mine', result: 2 }));
  expect([wrapper.map, wrapper.result]).toEqual(['mine', 2]);
});

async function* pages() {}

test.each([
  [{ batch: 2, update: String }, String, 'cannot have `batch` with `update`'],
  [{ batch: 2, outputs: 'a' }, String, 'cannot have `batch` with `outputs`'],
  [{ batch: 2 }, pages, 'as a generator'],
  [{ update: String }, pages, 'as a generator'],
  [{ outputs: 'a' }, pages, 'as a generator'],
  [{ batch: 0 }, String, 'Give a whole number'],
  [{ ttl: async () => 1 }, String, 'cannot be async'],
  [{ outputs: async () => 'a' }, String, 'returns either at once'],
  [{ outputs: ['out/*.svg'] }, String, 'with no *'],
  [{ update: async () => 1, sync: true }, String, '`update` is async'],
])('%o is an error when you wrap', (options, fn, message) => {
  expect(() => setUp().cached(fn, options)).toThrow(message);
});
