// @module-tag slow
// Small programs, made from the ways to hold, change and read a value, must print what their oracle prints.
import fs from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PRELUDE, script } from '../support/oracle.js';

/** How `v` holds a number: its declaration, an expression that reads it, and a statement that sets it. */
const HOLDERS = [
  (n) => [`let v = ${n};`, 'v', (to) => `v = ${to};`],
  (n) => [`const v = { a: ${n} };`, 'v.a', (to) => `v.a = ${to};`],
  (n) => [`const v = { a: { b: ${n} } };`, "v['a'].b", (to) => `v.a = { b: ${to} };`],
  (n) => [`const v = { a: ${n} };`, 'Object.values(v)[0]', (to) => `Object.assign(v, { a: ${to} });`],
  (n) => [`const v = [${n}];`, 'v.at(-1)', (to) => `v.push(${to});`],
  (n) => [
    `const v = [{ a: ${n} }];`,
    'v.map((row) => row.a)[0]',
    (to) => `for (const row of v) row.a = ${to};`,
  ],
  (n) => [`const v = new Map([['a', ${n}]]);`, "v.get('a')", (to) => `v.set('a', ${to});`],
  (n) => [`const v = Float64Array.of(${n});`, 'v.at(0)', (to) => `v.fill(${to});`],
  (n) => [`const v = new Date(${n});`, 'v.getTime()', (to) => `v.setTime(${to});`],
  (n) => [
    `const v = new URL('http://a/?n=${n}');`,
    "+v.searchParams.get('n')",
    (to) => `v.searchParams.set('n', ${to});`,
  ],
  (n) => [
    `const v = new (class { #a = ${n}; get a() { return this.#a; } put(a) { this.#a = a; } })();`,
    'v.a',
    (to) => `v.put(${to});`,
  ],
  (n) => [
    `const v = ((a) => ({ get: () => a, put: (b) => { a = b; } }))(${n});`,
    'v.get()',
    (to) => `v.put(${to});`,
  ],
  (n) => [`let v = () => ${n};`, 'v()', (to) => `v = () => ${to};`],
  (n) => [`const v = Object.create({ a: ${n} });`, 'v.a', (to) => `v.a = ${to};`],
  (n) => [`const v = new Proxy({ a: ${n} }, {});`, 'v.a', (to) => `v.a = ${to};`],
  (n) => [`const v = box(${n});`, 'v.get()', (to) => `v.put(${to});`],
  (n) => [`const v = new Box(${n});`, 'v.get()', (to) => `v.put(${to});`],
];
/** How `read()` reaches the expression. */
const ROUTES = [
  (read) => ['', read],
  (read) => [`const helper = () => ${read};`, 'helper()'],
  (read) => [`const table = [() => ${read}];`, 'table.map((step) => step())[0]'],
  (read) => [`const view = { get now() { return ${read}; } };`, 'view.now'],
  (read) => [`class Reader { read() { return ${read}; } }`, 'new Reader().read()'],
  (read) => [`const inner = cached(async () => ${read}, { name: 'inner' });`, '(await inner())'],
];
/** What the function does besides, which changes no result. */
const CHORES = [
  '',
  'await tick();',
  'calls++;',
  'memo.set(x, x); await tick();',
  'lazy ??= { x };',
  'console.error(calls);',
];

const number = fc.integer({ min: 1, max: 3 });
const step = fc.oneof(fc.record({ call: number }), fc.record({ call: number }), fc.record({ set: number }));
const run = fc.record({ first: number, steps: fc.array(step, { minLength: 3, maxLength: 7 }) });
const program = fc.record({
  holder: fc.constantFrom(...HOLDERS),
  route: fc.constantFrom(...ROUTES),
  chore: fc.constantFrom(...CHORES),
  runs: fc.tuple(run, run),
});

function textOf({ holder, route, chore, runs }, runIndex, id) {
  const { first, steps } = runs[runIndex];
  const [declaration, read, set] = holder(first);
  const [helpers, expression] = route(read);
  return `{ ${declaration} ${helpers} let calls = 0; let lazy; const memo = new Map();
const f = cached(async (x) => { ${chore} return ${expression} * 10 + x; }, { name: 'f${id}' });
${steps.map(({ call, set: to }) => (call ? `print(${id}, await f(${call}));` : set(to))).join('\n')} }`;
}

test('programs print what their oracle prints, through an edit, and a rerun computes nothing', async () => {
  const programs = fc.sample(program, { seed: 20261220, numRuns: 200 });
  const files = {
    'node_modules/pkg/index.js': `exports.box = function box(a) { return { get: () => a, put(b) { a = b; } }; };
exports.Box = class Box { constructor(a) { this.state = { a }; } get() { return this.state.a; } put(a) { this.state.a = a; } };`,
  };
  const app = script('', { files });
  const prelude = `import { box, Box } from 'pkg';${PRELUDE}`;
  for (const runIndex of [0, 1]) {
    app.write({ 'main.mjs': prelude + programs.map((item, id) => textOf(item, runIndex, id)).join('\n') });
    const [oracle, cached] = await Promise.all([app.oracle(), app.run()]);
    expect(cached.output.split('\n')).toEqual(oracle.split('\n'));
    expect(cached.warnings).toEqual([]);
    expect(await app.run()).toEqual({ output: oracle, misses: [], warnings: [] });
  }
}, 120_000);

/** What a task takes from outside, for the item `x`. */
const SOURCES = [
  "readFile(`data/${x}`, 'utf8')",
  "readFile(join(import.meta.dirname, 'data', String(x)), 'utf8')",
  "readFileSync(resolve('data/3'), 'utf8') + x",
  'new Date(x * 1e10).getHours()',
  '+new Date(`2024/01/0${x}`)',
  '(x * 1000.5).toLocaleString()',
  'region() + x',
  'resolve(String(x))',
  'new Date(x).toISOString()',
];
/** How `task(x)` comes to run: what the calls share, and the expression. */
const CARRIERS = [
  ['', 'task(x)'],
  ['const queue = new PQueue({ concurrency: 1 });', 'queue.add(() => task(x))'],
  ['const limit = pLimit(2);', 'limit(task, x)'],
  ['const loader = new DataLoader((xs) => Promise.all(xs.map(task)), { cache: false });', 'loader.load(x)'],
];
/** Each changes the project or gives new variables. A move goes on in a copy. */
const CHANGES = {
  file: (app) => app.write({ 'data/3': 'edited' }),
  zone: () => ({ TZ: 'America/Lima' }),
  locale: () => ({ LC_ALL: 'de_DE.UTF-8' }),
  variable: () => ({ PKG_REGION: 'us' }),
  move: undefined,
};

const task = fc.record({
  source: fc.constantFrom(...SOURCES),
  carrier: fc.constantFrom(...CARRIERS),
  isCached: fc.boolean(),
  pause: fc.constantFrom('', 'await tick();'),
  items: fc.shuffledSubarray([1, 2, 3], { minLength: 2 }),
});

test('overlapping calls print what their oracle prints, as their surroundings change and the project moves', async () => {
  const seed = 20261224;
  const blocks = fc.sample(task, { seed, numRuns: 60 }).map(
    ({ source, carrier: [shared, call], isCached, pause, items }, id) => `{
const plain = async (x) => { ${pause} return ${source}; };
const own = ${isCached ? `cached(plain, { name: 'inner${id}' })` : 'plain'};
const task = (x) => own(x);
${shared}
const f = cached((x) => ${call}, { name: 'f${id}' });
print(${id}, await Promise.all([${items}].map((x) => f(x)))); }`,
  );
  const body = `import { readFileSync } from 'node:fs'; import { readFile } from 'node:fs/promises'; import { join, resolve } from 'node:path';
import DataLoader from 'dataloader'; import pLimit from 'p-limit'; import PQueue from 'p-queue'; import { region } from 'pkg';
${blocks.join('\n')}`;
  const files = {
    'package.json': '{}',
    'node_modules/pkg/index.js': 'exports.region = () => process.env.PKG_REGION;',
    ...Object.fromEntries([1, 2, 3].map((x) => [`data/${x}`, `text ${x}`])),
  };
  let app = script(body, { files });
  const env = { TZ: 'UTC', LC_ALL: 'en_US.UTF-8', PKG_REGION: 'eu' };
  let output = await app.expectCached({ env });
  const [order] = fc.sample(fc.shuffledSubarray(Object.keys(CHANGES), { minLength: 5 }), {
    seed,
    numRuns: 1,
  });
  for (const name of order) {
    if (name === 'move') {
      const from = app.dir;
      app = script(body, { files });
      for (const folder of ['cache', 'data'])
        fs.cpSync(join(from, folder), join(app.dir, folder), { recursive: true });
    } else Object.assign(env, CHANGES[name](app));
    const after = await app.expectMiss({ env }, output);
    // Each change concerns at most a third of the sources.
    expect(new Set(after.misses.map((line) => /\d+/.exec(line)[0])).size, name).toBeLessThan(30);
    ({ output } = after);
  }
  await app.expectHit({ env }, output);
}, 240_000);
