// @module-tag slow
// Large plain data is hashed in one pass, and all of it still counts.
import { expect, test } from 'vitest';
import { script } from '../support/oracle.js';

const MAP = `const ring = (n) => Array.from({ length: 1500 }, (_, at) => [n, at / 8]);
const map = { features: Array.from({ length: 12 }, (_, id) => ({ id, tags: { a: 1, b: 2 }, rings: [ring(id)] })) };
const index = Object.fromEntries(Array.from({ length: 4000 }, (_, id) => ['k' + id, { id, at: [id, 1] }]));
const { tags, rings: [points] } = map.features[7];
/* edit */
const describe = (value) => inspect(value, { depth: 9, maxArrayLength: null, showHidden: true, getters: true });
const f = cached(() => createHash('md5').update(describe([map, index])).digest('hex'));`;
const HEAD = "import { createHash } from 'node:crypto'; import { inspect } from 'node:util';\n";

test('any difference deep inside it is a miss', async () => {
  const app = script(`${HEAD}${MAP}\nprint(await f());`);
  let output = await app.expectCached();
  for (const edit of [
    'points[901][1] += 1e-9;',
    'points[0][1] = -0;',
    "points[3].note = 'a';",
    'delete tags.a; tags.a = 1;',
    "Object.defineProperty(tags, 'hidden', { value: 1 });",
    'index.k2500.at[1] = 2;',
    'tags.b = new Set([1]);',
  ])
    ({ output } = await app.expectMiss(['/* edit */', `${edit} /* edit */`], output));
}, 120_000);

test('an edit in place between two calls is a miss', async () => {
  await script(`${HEAD}${MAP}\nprint(await f()); points[901][1] = 0; print(await f());`).expectCached();
});

test('a function may fill it in as it goes', async () => {
  await script(`${HEAD}${MAP}
const sizeOf = cached((id) => (map.features[id].size ??= map.features[id].rings[0].length));
print(await sizeOf(1), await sizeOf(2));`).expectCached();
});

test('the getter of an object around it is not run', async () => {
  const app = script(`${HEAD}${MAP}
const world = { map, get client() { throw new Error('connected'); } };
const pick = (from) => from.map.features.length;
print(await cached(() => pick(world))());`);
  expect(await app.expectCached()).toBe('[12]');
});

test('a zod schema counts by how it was made, down to what its checks capture', async () => {
  const app = script(`import { z } from 'zod';
const least = 1;
const Row = z.object({ n: z.number().superRefine((n, { addIssue }) => n < least && addIssue('small')), unit: z.string().default('kg') });
const f = cached(async (n) => Row.safeParse({ n }).data ?? null);
print(await f(1), await f(2));`);
  let output = await app.expectCached();
  ({ output } = await app.expectMiss(["'kg'", "'g'"], output));
  await app.expectMiss(['least = 1', 'least = 2'], output);
});
