// @module-tag slow
import fs from 'node:fs';
import { join } from 'node:path';
import { cachedFetch, openCache } from 'fetchkeep';
import Keyv from 'keyv';
import { describe, expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import {
  allBytesIn,
  cli,
  collect,
  filesIn,
  LOCAL_STORES,
  setEnv,
  tempDir,
  useClock,
} from '../support/sandbox.js';
import { useStores } from '../support/servers.js';

const { kinds, storeFor } = useStores();

/** `ask` gives the file's text and the number of the run, as a model gives another answer each time. */
function setUp(kind, options = {}) {
  const advance = useClock();
  const [dir, path] = [tempDir(), join(tempDir(), 'prompt.md')];
  const store = kind === 'keyv' ? new Keyv() : storeFor(kind);
  const cached = cachedFetch(dir, { store, version: 1 });
  let runs = 0;
  const read = () => fs.readFileSync(path, 'utf8') + ++runs;
  const ask = cached(read, { name: 'ask', ...options });
  /** Calls a function with the file in each of these states. */
  async function through(states, call = ask) {
    const results = [];
    for (const state of states) {
      advance(10);
      fs.writeFileSync(path, state);
      results.push(await call());
    }
    return results.join(' ');
  }
  return { ask, read, through, cached, advance, dir, cache: openCache(dir, { store }) };
}

describe.each([...kinds, 'keyv'])('on %s', (kind) => {
  test('a file that changes back hits, for the last four states', { tags: 'main' }, async () => {
    const { through, cache } = setUp(kind);
    expect(await through('ABABCDABCD')).toBe('A1 B2 A1 B2 C3 D4 A1 B2 C3 D4');
    expect(await through('EBA')).toBe('E5 B2 A6');
    expect((await cache.list()).map(({ earlierState }) => earlierState)).toEqual([false, true, true, true]);
    expect(await cache.verify()).toMatchObject({ checked: 4, damaged: [] });
  });

  test('a caller hits too, and a new caller finds the inner entry of each state', async () => {
    const { ask, through, cached } = setUp(kind);
    const [outer, edited] = [1, 2].map((version) => cached(() => ask(), { name: 'outer', version }));
    expect(await through('ABA', outer)).toBe('A1 B2 A1');
    expect(await through('ABAB', edited)).toBe('A1 B2 A1 B2');
    expect([outer.stats().misses, edited.stats().misses]).toEqual([2, 2]);
  });

  const byId =
    (earlier) =>
    async ({ cache }) =>
      cache.clear({
        id: (await cache.list({ name: 'ask' })).find((entry) => entry.earlierState === earlier).id,
      });
  describe.each(['A', 'B'])('in state %s', (state) => {
    test.each([
      ['delete', ({ ask }) => ask.delete()],
      ['refresh', ({ ask }) => ask.refresh()],
      [
        'the mode refresh',
        async ({ ask }) => {
          setEnv('FETCHKEEP_MODE', 'refresh');
          await ask();
          setEnv('FETCHKEEP_MODE', '');
        },
      ],
      ['clear', ({ ask }) => ask.clear()],
      ['clearing the newest entry', byId(false)],
      ['clearing the earlier entry', byId(true)],
    ])('%s ends every state, also for a caller', async (_, drop) => {
      const step = setUp(kind);
      const outer = step.cached(() => step.ask(), { name: 'outer' });
      await step.through('AB', outer);
      await step.through(state, () => drop(step));
      expect(await step.through('ABAB', outer)).toMatch(/^(A[34] B[34]) \1$/);
    });
  });

  test('each state expires at its own time, and its new entry takes the place of the old', async () => {
    const { through, advance, cache } = setUp(kind, { ttl: '1h' });
    await through('A');
    advance(40 * 60_000);
    await through('B');
    advance(40 * 60_000);
    expect(await through('ABA')).toBe('A3 B2 A3');
    expect(await cache.list()).toHaveLength(2);
    advance(40 * 60_000);
    await cache.prune();
    expect(await cache.list()).toHaveLength(1);
    expect(await through('A')).toBe('A3');
  });

  test('an earlier state hits when the newest has been evicted', async () => {
    const { through, cache } = setUp(kind);
    await through('ABA');
    const [{ size }] = await cache.list({ sort: 'size' });
    expect(await cache.prune({ maxSize: size })).toMatchObject({ entries: 1 });
    expect(await through('AB')).toBe('A1 B3');
  });

  test('a bound counts the states, and drops them before the entries of other calls', async () => {
    const { ask, through, cache } = setUp(kind, { maxEntries: 3 });
    const all = async () => [await ask(1), await ask(2), await ask(3)];
    expect(await through('ABB', all)).toBe('A1,A2,A3 B4,B5,B6 B4,B5,B6');
    expect(await cache.list()).toHaveLength(3);
  });

  test('an archive holds all states, and an import keeps the newer entry of each', async () => {
    const { ask, through, cache } = setUp(kind);
    const [first, second] = ['first', 'second'].map((name) => join(tempDir(), name));
    await through('ABC');
    await cache.export(first);
    await ask.clear();
    await through('AD');
    await cache.export(second);
    expect(await cache.import(first)).toMatchObject({ entries: 2, skipped: 1 });
    expect(await through('ABCD')).toBe('A4 B2 C3 D5');
    await ask.clear();
    for (const archive of [first, second]) await cache.import(archive);
    expect(await through('ABCD')).toBe('A4 B2 C3 D5');
  });
});

test('has and explain look at every state, and a miss names the file', async () => {
  const { ask, through } = setUp('files');
  await through('AB');
  expect(await through('ABC', () => ask.has())).toBe('true true false');
  expect(await ask.explain()).toMatchObject({
    kind: 'file',
    changed: [expect.stringContaining('prompt.md')],
  });
});

test.each(LOCAL_STORES)('a large result of another state is not read, on %s', async (kind) => {
  const { read, through, cached, cache, dir } = setUp(kind);
  const large = cached(() => read().padEnd(5e6));
  const call = async () => (await large()).trim();
  await through('AB', call);
  const [{ id }] = await cache.list();
  const [path] = filesIn(dir, new RegExp(id));
  fs.writeFileSync(path, fs.readFileSync(path).fill(0, 3e6));
  expect(await through('A', call)).toBe('A1');
});

test('a function that writes a file runs again after an undo, and so does its caller', async () => {
  const { read, through, cached } = setUp('files');
  const path = join(tempDir(), 'out.txt');
  const write = cached(() => fs.writeFileSync(path, read()), { name: 'write' });
  const outer = cached(() => write(), { name: 'outer' });
  await through('A', write);
  expect(await through('ABA', () => outer().then(() => fs.readFileSync(path, 'utf8')))).toBe('A1 B2 A3');
});

test('a synchronous function and a generator keep their states', async () => {
  const { read, through, cached } = setUp('files', { sync: true });
  expect(await through('ABA')).toBe('A1 B2 A1');
  const lines = cached(async function* () {
    yield read();
  });
  expect(await through('ABA', () => collect(lines()))).toBe('A3 B4 A3');
});

test('credentials in an earlier state stay sealed, and come back', async () => {
  const { read, through, cached, dir } = setUp('files');
  const get = cached(() => new Response('', { headers: { 'x-api-key': `hunter-${read()}` } }));
  expect(await through('ABA', async () => (await get()).headers.get('x-api-key'))).toBe(
    'hunter-A1 hunter-B2 hunter-A1',
  );
  expect(allBytesIn(dir)).not.toContain('hunter');
});

describe('in scripts', () => {
  const BODY = `import fs from 'node:fs';
const ask = cached(async () => { await tick(); return fs.readFileSync('prompt.md', 'utf8') + String(1); });
if (process.env.REFRESH) await ask.refresh();
print(await ask());`;
  const prompt = (text) => (app) => app.write({ 'prompt.md': text });

  test('the states from before a kept change hit until a refresh', async () => {
    const app = script(BODY, { files: { 'prompt.md': 'A' } });
    await app.run();
    await app.expectMiss(prompt('B'), '["A1"]');
    await app.apply(['String(1)', "'1'"]);
    await app.expectMiss(prompt('C'), '["B1"]');
    await cli(app.dir, 'keep', 'ask');
    await app.expectMiss(prompt('D'), '["C1"]');
    expect(await openCache(app.cache).prune({ superseded: true })).toMatchObject({ entries: 0 });
    for (const state of 'ABCD') await app.expectHit(prompt(state), `["${state}1"]`);
    await app.run({ env: { REFRESH: '1' } });
    expect(await openCache(app.cache).list()).toHaveLength(1);
  });

  test('ls and show mark an earlier state, and prune --superseded takes it with its code', async () => {
    const app = script(BODY, { files: { 'prompt.md': 'A' } });
    await app.run();
    await app.expectMiss(prompt('B'), '["A1"]');
    const [id] = /^\w{8}(?=.*earlier files)/m.exec((await cli(app.dir, 'ls')).stdout);
    expect((await cli(app.dir, 'show', id)).stdout).toMatch(/ask \(earlier files\)[^]*A1/);
    await app.expectMiss(['String(1)', '2'], '["B1"]');
    expect(await openCache(app.cache).prune({ superseded: true })).toMatchObject({ entries: 2 });
  });

  test('processes that start together compute a new state once', async () => {
    const app = script(BODY, { files: { 'prompt.md': 'A' } });
    await app.run();
    await app.apply(prompt('B'));
    expect(
      (await Promise.all([app.run(), app.run(), app.run()])).flatMap(({ misses }) => misses),
    ).toHaveLength(1);
    await app.expectHit(prompt('A'), '["A1"]');
  });

  test('twin loaders that each read the file beside them both hit', async () => {
    const loader = `import fs from 'node:fs'; import { cachedFetch } from 'fetchkeep';
export const load = cachedFetch(process.cwd() + '/cache')(function load() { return fs.readFileSync(new URL('data.csv', import.meta.url), 'utf8'); });`;
    const app = script('print(await (await import(`./${process.argv[2]}/load.mjs`)).load());', {
      files: {
        'package.json': '{}',
        'north/load.mjs': loader,
        'north/data.csv': 'n',
        'south/load.mjs': loader,
        'south/data.csv': 's',
      },
    });
    await app.expectMiss({ args: ['south'] }, await app.expectCached({ args: ['north'] }));
    for (const side of ['north', 'south']) await app.expectHit({ args: [side] }, `["${side[0]}"]`);
  });
});
