import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { cachedFetch, openCache } from 'fetchkeep';
import Keyv from 'keyv';
import { describe, expect, test } from 'vitest';
import { SEEDED } from '../support/arbitraries.js';
import { project, sizeOf, tempDir, warnings } from '../support/sandbox.js';
import { useStores } from '../support/servers.js';

const { kinds, storeFor } = useStores();

describe.each([...kinds, 'keyv'])('on %s', (kind) => {
  function setUp(options) {
    const [dir, store] = [tempDir(), kind === 'keyv' ? new Keyv() : storeFor(kind)];
    const held = async () =>
      (await openCache(dir, { store }).list()).map(({ name, args }) => name + args).sort();
    return { dir, store, held, c: cachedFetch(dir, { store, ...options }) };
  }

  test('any run of calls and deletes leaves what an exact LRU would', () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.tuple(fc.nat(9), fc.nat(7)), { minLength: 40, maxLength: 60 }),
        async (steps) => {
          const { c, held } = setUp({ maxEntries: 4 });
          const f = c((id) => id);
          const model = new Set();
          for (const [id, roll] of steps) {
            await (roll === 0 ? f.delete(id) : f(id));
            model.delete(id);
            if (roll !== 0) model.add(id);
            if (model.size > 4) model.delete([...model][0]);
          }
          expect(await held()).toEqual([...model].map((id) => `f${id}`).sort());
        },
      ),
      { ...SEEDED, numRuns: 8 },
    ));

  test("a factory's bound covers the folder, a function's only itself", async () => {
    const { c, held, dir, store } = setUp({ maxEntries: 4 });
    const a = c((id) => id, { maxEntries: 2 });
    const b = c((id) => id);
    const unbounded = cachedFetch(dir, { store })((id) => id);
    for (const [f, id] of [
      [b, 1],
      [a, 1],
      [a, 2],
      [a, 3],
    ])
      await f(id);
    expect(await held()).toEqual(['a2', 'a3', 'b1']);
    for (const [f, id] of [
      [unbounded, 1],
      [unbounded, 2],
      [b, 2],
    ])
      await f(id);
    expect(await held()).toEqual(['a3', 'b2', 'unbounded1', 'unbounded2']);
  });

  test('maxSize gives space back, and a larger value is returned but not stored', async () => {
    const { c, held, dir } = setUp({ maxSize: '1MB' });
    const f = c((size) => randomBytes(size));
    for (let size = 200_000; size <= 400_000; size += 5000) await f(size);
    expect((await f(2e6)).length).toBe(2e6);
    expect({ held: await held(), warnings: warnings().length }).toEqual({
      held: ['f395000', 'f400000'],
      warnings: 1,
    });
    expect(sizeOf(dir)).toBeLessThan(2.5e6);
    await f.clear();
    expect(sizeOf(dir)).toBeLessThan(100_000);
  });
});

test.each(kinds)('on %s, several processes keep to one bound', { tags: 'slow' }, async (kind) => {
  const store = storeFor(kind);
  const app = project({
    'main.mjs': `import { cachedFetch } from 'fetchkeep'; const f = cachedFetch('cache', { store: '${store}', maxEntries: 20 })((id) => id);
for (let i = 0; i < 60; i++) await f(process.argv[2] + i);`,
  });
  await Promise.all(['a', 'b', 'c', 'd'].map((prefix) => app.run(['main.mjs', prefix])));
  const { length } = await openCache(app.cache, { store }).list();
  expect(length).toBeLessThanOrEqual(20);
  expect(length).toBeGreaterThanOrEqual(16);
});

test("a function's folder that was deleted by hand no longer counts", async () => {
  const dir = tempDir();
  const c = cachedFetch(dir, { maxEntries: 6 });
  const [a, b] = ['a', 'b'].map((name) => c((id) => id, { name }));
  for (const f of [a, b]) for (const id of [1, 2, 3]) await f(id);
  rmSync(join(dir, 'b'), { recursive: true });
  for (const id of [4, 5]) await a(id);
  expect(await openCache(dir).list()).toHaveLength(5);
});
