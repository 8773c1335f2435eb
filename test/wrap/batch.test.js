import fs from 'node:fs';
import { join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import { cachedFetch, file } from 'fetchkeep';
import { describe, expect, test } from 'vitest';
import { PRELUDE, script } from '../support/oracle.js';
import { project, setEnv, tempDir, useClock, warnings } from '../support/sandbox.js';
import { useStores } from '../support/servers.js';

const { kinds, storeFor } = useStores();
const upper = (text) => text.toUpperCase();

/** `shout('abc')` sends letters as items, and `sent()` gives the chunks since it was last asked. */
function setUp(options, work = (items) => items.map(upper)) {
  const chunks = [];
  const cached = cachedFetch(tempDir(), { name: 'shout', version: 1, store: options?.store });
  const fn = (items, ...others) => (chunks.push(items.join('')), work(items, ...others));
  const wrapper = cached(fn, { batch: 3, ...options });
  const shout = async (letters, ...others) => (await wrapper([...letters], ...others)).join('');
  return { wrapper, shout, cached, fn, sent: () => chunks.splice(0).join(' ') };
}

describe.each(kinds)('on %s', (kind) => {
  test('only missing items are sent, each once, in chunks whose size is not in the key', async () => {
    const { shout, sent, cached, fn } = setUp({ store: storeFor(kind) });
    expect([await shout('abcadbe'), sent()]).toEqual(['ABCADBE', 'abc de']);
    expect([await shout('xaybzcw'), sent()]).toEqual(['XAYBZCW', 'xyz w']);
    expect([await cached(fn, { batch: 100 })([...'wqa']), sent()]).toEqual([[...'WQA'], 'q']);
    expect([await shout('ab', 'other'), sent(), await shout(''), sent()]).toEqual(['AB', 'ab', '', '']);
  });

  test('calls that overlap, in any order, send no item twice', async () => {
    const { shout, sent } = setUp(
      { store: storeFor(kind) },
      async (items) => (await turn(), items.map(upper)),
    );
    const orders = ['abcdefgh', 'hgfedcba', 'dhagbfce'];
    expect(await Promise.all(orders.map((letters) => shout(letters)))).toEqual(orders.map(upper));
    expect([...sent().replaceAll(' ', '')].sort().join('')).toBe('abcdefgh');
  });

  test('a failing chunk rejects with its own error, and the earlier ones stay', async () => {
    let bad = 'e';
    const { shout, sent } = setUp({ store: storeFor(kind) }, (items) => {
      if (items.includes(bad)) throw new RangeError('too long');
      return items.map(upper);
    });
    await expect(shout('abcdefghi')).rejects.toThrow(RangeError);
    bad = '';
    expect([sent(), await shout('abcdefghi'), sent()]).toEqual(['abc def', 'ABCDEFGHI', 'def ghi']);
  });
});

test.each([[['A']], [['A', 'B', 'C']], ['AB'], [undefined]])(
  '%o for two items is BAD_BATCH, and stores nothing',
  async (result) => {
    const { wrapper } = setUp({}, () => result);
    await expect(wrapper(['a', 'b'])).rejects.toMatchObject({ code: 'BAD_BATCH', expected: '2' });
    await expect(wrapper('ab')).rejects.toThrow('first argument must be an array');
    expect(await wrapper.has(['a'])).toBe(false);
  },
);

test('`retry` and `concurrency` apply to chunks, and each attempt gets the whole chunk', async () => {
  let [running, most, failures] = [0, 0, 1];
  const { shout, sent } = setUp({ batch: 2, concurrency: 2, retry: { delay: 0 } }, async (items) => {
    const taken = items.splice(0);
    most = Math.max(most, ++running);
    await turn().finally(() => running--);
    if (failures-- > 0) throw new Error('busy');
    return taken.map(upper);
  });
  expect([await shout('abcdefgh'), most]).toEqual(['ABCDEFGH', 2]);
  expect(sent().split(' ').sort().join(' ')).toBe('ab ab cd ef gh');
});

test('`cacheIf`, `validate`, `ttl`, `key` and `fallback` apply to items', async () => {
  const advance = useClock();
  const { shout, sent } = setUp({
    batch: 9,
    key: (item) => item,
    cacheIf: (value) => value !== 'B',
    validate: (value) => value !== 'V',
    ttl: (_value, item) => (item === 'c' ? '1h' : 'never'),
    fallback: (error, item, client) => `(${item} ${error.code} ${client instanceof WeakMap})`,
  });
  expect([await shout('abcbv', new WeakMap()), sent()]).toEqual(['ABCB(v VALIDATION_FAILED true)', 'abcv']);
  advance(7_200_000);
  expect([await shout('abc', new WeakMap()), sent()]).toEqual(['ABC', 'bc']);
});

test('stale items are served at once, and refreshed in chunks', async () => {
  const advance = useClock();
  const { shout, sent, wrapper } = setUp({ ttl: '1h', staleWhileRevalidate: true });
  await shout('abcd');
  advance(7_200_000);
  expect(await wrapper.result([...'abcd'])).toMatchObject({ hit: true, stale: true, ageMs: 7_200_000 });
  await expect.poll(() => wrapper.has([...'abcd'])).toBe(true);
  expect(sent()).toBe('abc d abc d');
});

test("the wrapper's methods and the modes take the items", async () => {
  const { wrapper, shout, sent } = setUp();
  await shout('ab');
  expect([await wrapper.has(['a', 'b']), await wrapper.has(['a', 'c'])]).toEqual([true, false]);
  expect(await wrapper.explain(['a', 'c'])).toMatchObject({ kind: 'new' });
  expect(await wrapper.result(['a', 'c'])).toMatchObject({ value: ['A', 'C'], hit: false });
  expect([await wrapper.delete(['z', 'a']), await wrapper.refresh(['b', 'b'])]).toEqual([true, ['B', 'B']]);
  expect([await wrapper.map(new Set('abc')), sent()]).toEqual([[...'ABC'], 'ab c b a']);
  setEnv('FETCHKEEP_MODE', 'off');
  expect([await shout('abcd'), sent()]).toEqual(['ABCD', 'abc d']);
  setEnv('FETCHKEEP_MODE', 'offline');
  await expect(shout('abd')).rejects.toMatchObject({ code: 'OFFLINE_MISS' });
});

test('with sync, it gives the array itself, and equal items get a copy each', () => {
  const { wrapper, sent } = setUp({ sync: true }, (items) => items.map((item) => ({ item })));
  const values = wrapper([...'abacda']);
  expect([values.map(({ item }) => item).join(''), sent(), values[0] === values[2]]).toEqual([
    'abacda',
    'abc d',
    false,
  ]);
});

test("an item's entry is not that of a plain call with it as the array", async () => {
  const { wrapper, cached } = setUp({}, (items) => items.map(() => 'item'));
  await cached(() => 'plain')(['a']);
  expect(await wrapper([['a']])).toEqual(['item']);
});

test('each item depends on the files and inner calls of its chunk, and on a marked argument', async () => {
  const [path, marked] = ['read', 'marked'].map((name) => join(tempDir(), name));
  for (const each of [path, marked]) fs.writeFileSync(each, '1');
  const { shout, sent, cached } = setUp({}, async (items) => {
    const text = items.includes('a') ? fs.readFileSync(path, 'utf8') : await inner();
    return items.map((item) => item + text);
  });
  const inner = cached(() => '-', { name: 'inner' });
  const run = async () => [await shout('abcd', file(marked)), sent()];
  await run();
  fs.writeFileSync(path, '2');
  expect(await run()).toEqual(['a2b2c2d-', 'abc']);
  await inner.refresh();
  expect(await run()).toEqual(['a2b2c2d-', 'd']);
  fs.writeFileSync(marked, '2');
  expect(await run()).toEqual(['a2b2c2d-', 'abc d']);
});

test('a function may ask for items of its own chunk', async () => {
  const { wrapper } = setUp({ concurrency: 1 }, async (items) => {
    const smaller = await wrapper(items.filter((n) => n > 0).map((n) => n - 1));
    return items.map((n) => (n > 0 ? n + smaller.shift() : 0));
  });
  expect(await Promise.all([wrapper([4, 3, 2, 1]), wrapper([1, 5])])).toEqual([
    [10, 6, 3, 1],
    [1, 15],
  ]);
});

test('what the caller changes after the call does not reach the function', async () => {
  const { wrapper } = setUp({ batch: 1 }, async (items, { mark }) => items.map((item) => item + mark));
  const [items, options] = [['a', 'b'], { mark: '!' }];
  const pending = wrapper(items, options);
  items.length = 0;
  options.mark = '?';
  expect([await pending, await wrapper.has(['a', 'b'], { mark: '!' }), warnings()]).toEqual([
    ['a!', 'b!'],
    true,
    [],
  ]);
});

describe('in real processes', { tags: 'slow' }, () => {
  test('a traced batch hits, follows its helper, and can be checked', async () => {
    const app = script(`
      let chunks = 0;
      const size = (text) => text.length;
      const embed = cached(async (texts, scale) => {
        if (++chunks > 9) throw new Error('too many');
        return texts.map((text) => [size(text) * scale]);
      }, { batch: 2 });
      const total = cached(async (texts) => (await embed(texts, 2)).flat());
      print(await embed(['a', 'bb', 'ccc', 'a'], 2), await total(['bb', 'dddd']));`);
    const output = await app.expectCached();
    expect(await app.run({ env: { FETCHKEEP_MODE: 'check' } })).toMatchObject({ output, warnings: [] });
    await app.expectMiss(['text.length', 'text.length + 1'], output);
  });

  const program = (options) => `${PRELUDE}
    import fs from 'node:fs';
    const send = (items) => {
      fs.appendFileSync('sent.log', items.join('\\n') + '\\n');
      if (items.includes(Number(process.env.DIE))) process.kill(process.pid, 'SIGKILL');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30);
      return items.map((n) => -n);
    };
    const items = [...Array(100).keys()];
    const values = await cached(send, { batch: 7, version: 1, ...${options} })(process.argv[2] ? items.toReversed() : items);
    console.log(values.reduce((sum, value) => sum + value));`;
  const sentIn = ({ dir }) => fs.readFileSync(join(dir, 'sent.log'), 'utf8').trim().split('\n');

  test.each([...kinds.map((kind) => [kind, false]), ['files', true]])(
    'processes on %s (sync: %s) send no item twice, and a kill loses one chunk',
    async (kind, sync) => {
      const [app, env] = [project({ 'main.mjs': program(`{ sync: ${sync} }`) }), { STORE: storeFor(kind) }];
      await app.start('main.mjs', { env: { ...env, DIE: '15' } }).done;
      const sums = await Promise.all(
        [[], ['back'], []].map((args) => app.run(['main.mjs', ...args], { env })),
      );
      expect([sums, sentIn(app).length]).toEqual([['-4950', '-4950', '-4950'], 107]);
    },
  );
});

test('`map` goes on after a large chunk has failed, and an item that comes again is not sent again', async () => {
  const sent = [];
  const load = cachedFetch(tempDir(), { batch: 20, version: 1 })(async (items) => {
    sent.push(...items);
    if (items.includes(0)) throw new Error('bad');
    return items;
  });
  const items = Array.from({ length: 60 }, (_, index) => index);
  const { errors } = await load.map([...items, 0]).catch((error) => error);
  expect([errors.length, sent]).toEqual([21, items]);
  await load.refresh([...items.slice(1), 1]);
  expect(sent.slice(60)).toEqual(items.slice(1));
});
