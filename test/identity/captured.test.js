// @module-tag slow
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { cli, project } from '../support/sandbox.js';

const PACKAGE = {
  'node_modules/pkg/package.json': '{ "name": "pkg", "version": "1.0.0", "dependencies": { "dep": "*" } }',
  'node_modules/pkg/index.js': `const dep = require('dep');
let digits = 0;
const inner = (x) => x + 1;
const secrets = new WeakMap();
exports.setDigits = (n) => { digits = n; };
exports.round = (x) => x.toFixed(digits);
const words = {}; const store = { put: (key, n) => { words[key] = n; } };
exports.Scorer = class Scorer { constructor() { this.kind = 'plain'; } registerWord(word, n) { store.put(word, n); } score(word) { return words[word]; } };
exports.configure = (n) => ((digits = n), {});
const heap = []; exports.Wasm = class Wasm { pointer = heap.push(0) - 1; run(n) { heap[this.pointer] += n; } total() { return heap[this.pointer]; } };
exports.escape = (x) => x; exports.render = (x) => exports.escape(x);
exports.sign = '+'; exports.signed = (x) => exports.sign + x;
exports.next = (x) => inner(x);
exports.viaDep = (x) => dep(x);
exports.Safe = class Safe { constructor(x) { secrets.set(this, x); this.label = 'safe'; } open() { return secrets.get(this); } };
exports.Session = class Session { constructor(x) { this.x = x; this.id = Math.random(); this.pid = process.pid; this.at = Date.now(); } get() { return this.x; } };`,
  'node_modules/dep/package.json': '{ "name": "dep", "version": "1.0.0" }',
  'node_modules/dep/index.js': 'module.exports = (x) => x * 2;',
};
const upgrade = (name, from, to) => (app) => {
  app.edit(`node_modules/${name}/package.json`, '1.0.0', '2.0.0');
  app.edit(`node_modules/${name}/index.js`, from, to);
};

describe('a value that the program changes between calls', () => {
  test.each([
    [
      'a field',
      `const config = { year: 0 }; const load = cached(async () => config.year); for (const y of [2022, 2023]) { config.year = y; print(await load()); }`,
    ],
    [
      'a let',
      `let year; const load = cached(async () => year); for (year of [2022, 2023]) print(await load());`,
    ],
    [
      'a let, over many calls',
      `let n = 0; const load = cached(async () => n); let sum = 0; for (let i = 0; i < 200; i++) { n = i >> 6; sum += await load(); } print(sum);`,
    ],
    [
      'a field of this',
      `const api = { page: 1, get: cached(async function () { return this.page; }) }; print(await api.get()); api.page++; print(await api.get());`,
    ],
    [
      'a private field',
      `class Api { #page = 1; next() { this.#page++; } async get() { return this.#page; } } Api.prototype.get = cached(Api.prototype.get); const api = new Api(); print(await api.get()); api.next(); print(await api.get());`,
    ],
    [
      'an array that grows',
      `const ids = [1]; const load = cached(() => ids.join()); print(await load()); ids.push(2); print(await load());`,
    ],
    [
      'a nested row',
      `const rows = [{ a: { b: 1 } }]; const load = cached(() => JSON.stringify(rows)); print(await load()); rows[0].a.b = 2; print(await load());`,
    ],
    [
      'a Map, a Date and a Buffer',
      `const [m, d, b] = [new Map(), new Date(0), Buffer.from('a')]; const load = cached(() => [m.size, +d, b[0]]); for (const change of [() => 0, () => m.set(1, 1), () => d.setTime(5), () => b.fill(7)]) { change(); print(await load()); }`,
    ],
    [
      'an environment variable',
      `const load = cached(() => process.env.STAGE); for (const stage of ['a', 'b']) { process.env.STAGE = stage; print(await load()); }`,
    ],
    [
      'a helper',
      `let step = (x) => x + 1; const load = cached(() => step(1)); print(await load()); step = (x) => x + 2; print(await load());`,
    ],
    [
      'state that the function also changes',
      `let limit = 500; const load = cached(async () => { if (limit > 100) limit = 100; return limit; }); print(await load()); limit = 7; print(await load());`,
    ],
    [
      'a field beside a counter',
      `const o = { calls: 0, k: 1 }; const load = cached(async (x) => { await tick(); o.calls++; return { ...o }.k + x; }); print(await load(0)); o.k = 2; print(await load(0));`,
    ],
    [
      'a lazy value',
      `let config; const get = () => (config ??= { rate: 1 }); const load = cached(async () => get().rate); print(await load()); get().rate = 2; print(await load());`,
    ],
    [
      'the length of a large table',
      `const rows = Array.from({ length: 30000 }, (_, id) => ({ id })); const load = cached(() => rows.at(-1).id); print(await load()); rows.pop(); print(await load()); for (const row of rows) row.id *= 2; print(await load());`,
    ],
    [
      'a captured value of a callback',
      `let k = 1; const scale = (x) => x * k; const apply = cached((fn) => fn(2)); print(await apply(scale)); k = 2; print(await apply(scale));`,
    ],
    [
      "a package's setting",
      `import { round, setDigits } from 'pkg'; const load = cached(() => round(1 / 3)); for (const n of [1, 3]) { setDigits(n); print(await load()); }`,
    ],
    [
      "a package's property",
      `import pkg from 'pkg'; const load = cached(() => pkg.signed(1)); print(await load()); pkg.sign = '-'; print(await load());`,
    ],
    [
      "a package's function",
      `import pkg from 'pkg'; const load = cached(() => pkg.render(1)); print(await load()); pkg.escape = (x) => -x; print(await load());`,
    ],
    [
      'an imported binding',
      `import { level, raise } from './lib.mjs'; const load = cached(() => level); let sum = 0; for (let i = 0; i < 200; i++) { if (i === 190) raise(); sum += await load(); } print(sum);`,
    ],
  ])('gives another result: %s', async (_, body) => {
    await script(body, {
      files: { ...PACKAGE, 'lib.mjs': 'export let level = 1; export const raise = () => level++;' },
    }).expectCached();
  });

  test('is not stored under the key of the value before', { tags: 'main' }, async () => {
    const app = script(
      `let rate = 1; const f = cached((n) => n * rate); await f(1); rate = 100; print(await f(5));`,
    );
    await app.expectMiss(['rate = 100;', ''], await app.expectCached());
  });

  test('while a call is under way, keeps its result out of the cache', async () => {
    const app =
      script(`const config = { year: 0 }; const load = cached(async () => { const { year } = config; await tick(); return [year, config.year]; });
print(await Promise.all(process.argv.slice(2).map((year) => ((config.year = year), load()))));`);
    const both = await app.run({ args: ['1', '2'] });
    expect(both.output).toBe('[[["1","2"],["2","2"]]]');
    expect(both.warnings).toEqual([expect.stringContaining('config.year changed during the call')]);
    expect((await app.run({ args: ['1'] })).output).toBe('[[["1","1"]]]');
  });

  test('is noticed in the middle of a large table when a slow result is stored', async () => {
    const app = script(`const rows = Array.from({ length: 30000 }, (_, id) => ({ id }));
const f = cached(async (n) => (await new Promise((resolve) => setTimeout(resolve, 400)), rows.at(5).id + n));
await f(0); const running = f(1); if (process.argv[2]) rows[5].id = 100; print(await running);`);
    expect((await app.run({ args: ['edit'] })).warnings).toEqual([
      expect.stringContaining('rows changed during the call'),
    ]);
    expect((await app.run()).output).toBe('[6]');
  });
});

test.each([
  [
    'two functions with one version',
    `const users = cached(() => 'u', { version: 1 }); const posts = cached(() => 'p', { version: 1 }); const report = cached((source) => source()); print(await report(users), await report(posts));`,
    ["'u', { version: 1", "'U', { version: 2"],
  ],
  [
    'a seed',
    `import seedrandom from 'seedrandom'; const random = seedrandom('42'); const draw = cached((n) => n + random()); print(await draw(1), await draw(2));`,
    ["'42'", "'43'"],
  ],
  [
    'the seed of a generator of its own',
    `const make = (a) => () => (a = (a * 16807) % 2147483647); const random = make(42); const draw = cached((n) => n + random()); print(await draw(1), await draw(2));`,
    ['42', '43'],
  ],
  [
    'the first of the messages that it adds to',
    `const messages = ['be brief']; const ask = cached(async (q) => { messages.push(q); return messages.join(); }); print(await ask('a'), await ask('b'));`,
    ['be brief', 'be long'],
  ],
  [
    'an earlier call that added to them',
    `const messages = []; const ask = cached(async (q) => { await tick(); messages.push(q); return messages.join(); }); print(await ask('a'), await ask('b'));`,
    ["ask('a')", "ask('c')"],
  ],
  [
    'rows that it shifts',
    `const rows = [1, 2]; const next = cached(() => rows.shift()); print(await next());`,
    ['[1, 2]', '[3, 2]'],
  ],
  [
    'data that it scales',
    `const data = [1, 2]; const scale = cached((max) => { for (let i = 0; i < data.length; i++) data[i] /= max; return data; }); print(await scale(2));`,
    ['[1, 2]', '[1, 4]'],
  ],
  [
    'data that it changes under another name',
    `const rows = [{ n: 1 }]; const f = cached(async () => { await tick(); for (const row of rows) row.n *= 2; return rows; }); print(await f());`,
    ['n: 1', 'n: 2'],
  ],
  [
    'a limit that it clamps',
    `let limit = 500; const f = cached(() => { if (limit > 100) limit = 100; return limit; }); print(await f());`,
    ['500', '50'],
  ],
  [
    'a limit that it defaults',
    `const o = { limit: 5 }; const f = cached(() => { o.limit = o.limit || 10; return o.limit; }); print(await f());`,
    ['limit: 5', 'limit: 6'],
  ],
  [
    'a handler in a table that it fills',
    `const handlers = { a: () => 1 }; const fallback = () => 0; const f = cached((name) => { handlers[name] ??= fallback; return handlers[name](); }); print(await f('a'), await f('b'));`,
    ['() => 1', '() => 2'],
  ],
  [
    'the set-up of a lazy singleton',
    `let model; const getModel = (degree = 1) => { if (!model) model = { degree }; return model; }; getModel(2); const f = cached(() => getModel().degree); print(await f());`,
    ['getModel(2)', 'getModel(3)'],
  ],
  [
    'a lazy list that the program adds to after a call has made it',
    `let rows; const getRows = () => (rows ??= [{ tags: [1] }]); const f = cached(() => getRows()[0].tags.join()); print(await f()); getRows()[0].tags.push(2); print(await f());`,
    ['push(2)', 'push(3)'],
  ],
  [
    'the name of a method',
    `function Row() { this.a = 1; } Row.prototype.toJson = function () { return 'row'; }; const f = cached(() => JSON.stringify(new Row())); print(await f());`,
    ['toJson', 'toJSON'],
  ],
  [
    'a helper on a built-in prototype',
    `Array.prototype.total = function () { return this.length; }; const f = cached(() => [1].total()); print(await f());`,
    ['this.length', '-this.length'],
  ],
  [
    'a setter',
    `const o = { set v(x) { this.n = x + 1; } }; const f = cached(() => { o.v = 1; return o.n; }); print(await f());`,
    ['x + 1', 'x + 2'],
  ],
  [
    'a promise of data',
    `const year = 2022; const data = Promise.resolve(year).then((y) => y + 1); const f = cached(async () => await data); print(await f());`,
    ['2022', '2023'],
  ],
  [
    'the file behind a promise',
    `import { readFile } from 'node:fs/promises'; const data = readFile('data.txt', 'utf8'); const f = cached(async () => await data); print(await f());`,
    ['data.txt', 'a', 'b'],
  ],
  [
    'a promise from another module',
    `import { data } from './lib.mjs'; const f = cached(async () => await data); print(await f());`,
    ['lib.mjs', '1', '2'],
  ],
  [
    'a listener on an emitter',
    `import { EventEmitter } from 'node:events'; const bus = new EventEmitter().on('row', (out) => out.push(1)); const f = cached(() => { const out = []; bus.emit('row', out); return out; }); print(await f());`,
    ['push(1)', 'push(2)'],
  ],
  [
    "a package's global setting",
    `import { round, setDigits } from 'pkg'; setDigits(1); const f = cached(() => round(1 / 3)); print(await f());`,
    ['setDigits(1)', 'setDigits(3)'],
  ],
  [
    "what goes into a package's global setting",
    `import pkg from 'pkg'; const n = Number(process.argv[2] ?? 1); pkg.setDigits(n); const f = cached(() => pkg.round(1 / 3)); print(await f());`,
    { args: ['3'] },
  ],
  [
    "a package's set-up whose result is kept",
    `import pkg from 'pkg'; const env = pkg.configure(1); const f = cached(() => pkg.round(1 / 3)); print(await f());`,
    ['configure(1)', 'configure(3)'],
  ],
  [
    'a helper that is handed a package',
    `import pkg from 'pkg'; function prepare(lib) { lib.setDigits(1); } prepare(pkg); const f = cached(() => pkg.round(1 / 3)); print(await f());`,
    ['Digits(1)', 'Digits(3)'],
  ],
  [
    'whether a helper sets a package up',
    `import pkg from 'pkg'; function prepare() { pkg.setDigits(1); } prepare(); const f = cached(() => pkg.round(1 / 3)); print(await f());`,
    ['prepare();', ''],
  ],
  [
    'what an instance puts into its package',
    `import { Scorer } from 'pkg'; const scorer = new Scorer(); scorer.registerWord('a', 1); const f = cached(() => scorer.score('a')); print(await f());`,
    ["'a', 1", "'a', 2"],
  ],
  [
    "what is put into a package's own memory",
    `import { Wasm } from 'pkg'; const db = new Wasm(); const f = cached(() => db.total()); for (const n of [1, 2]) db.run(n); print(await f());`,
    ['[1, 2]', '[1, 3]'],
  ],
  [
    "data in a package's WeakMap",
    `import { Safe } from 'pkg'; const safe = new Safe(process.pid > 0 && 1); const f = cached(() => safe.open()); print(await f());`,
    ['&& 1', '&& 2'],
  ],
  [
    'an object with a random id',
    `import { Session } from 'pkg'; const session = new Session(1); const f = cached(() => session.get()); print(await f());`,
    ['Session(1)', 'Session(2)'],
  ],
  [
    "a package's dependency",
    `import { viaDep } from 'pkg'; const f = cached(() => viaDep(1)); print(await f());`,
    upgrade('dep', '* 2', '* 3'),
  ],
  [
    'a package that it imports when it runs',
    `const f = cached(async () => (await import('pkg')).next(1)); print(await f());`,
    upgrade('pkg', 'x + 1', 'x + 2'),
  ],
  [
    'an environment variable by a computed name',
    `const env = (name) => process.env['APP_' + name]; const f = cached(() => env('STAGE')); print(await f());`,
    { env: { APP_STAGE: 'b' } },
  ],
  [
    'a log line with an effect',
    `let n = 0; const f = cached(() => { console.error(n); return n; }); print(await f());`,
    ['console.error(n)', 'console.error(n++)'],
  ],
])('a change to %s misses', async (_, body, change) => {
  const app = script(body, {
    files: { ...PACKAGE, 'data.txt': 'a', 'lib.mjs': 'const n = 1; export const data = Promise.resolve(n);' },
  });
  await app.expectMiss(change, await app.expectCached());
});

describe('a package', () => {
  const body = `import { next } from 'pkg'; const f = cached(() => next(1), { ignore: process.argv.slice(2) });
const { kind, changed } = await f.explain(); await f(); print(kind, changed);`;

  test('is named when its version changes', { tags: 'main' }, async () => {
    const app = script(body, { files: PACKAGE });
    await app.run();
    await app.apply(upgrade('pkg', 'x + 1', 'x + 2'));
    expect((await app.run()).output).toBe('["package",["pkg"]]');
  });

  test('does not count when it is ignored', async () => {
    const app = script(body, { files: PACKAGE });
    await app.run({ args: ['package:pkg'] });
    await app.expectHit(upgrade('pkg', 'inner(x)', 'inner(+x)'), '["hit",[]]', { args: ['package:pkg'] });
  });

  test('that is linked from a workspace is followed under --preserve-symlinks', async () => {
    const files = {
      'packages/own/index.js': 'const inner = () => 1; exports.get = () => inner();',
      'packages/own/package.json': '{}',
    };
    const app = script(`import { get } from 'own'; print(await cached(() => get())());`, {
      files,
      env: { NODE_OPTIONS: '--preserve-symlinks' },
    });
    fs.symlinkSync(join(app.dir, 'packages/own'), join(app.dir, 'node_modules/own'));
    await app.expectMiss(['packages/own/index.js', '=> 1', '=> 2'], await app.expectCached());
  });
});

test('a helper that is redefined in the REPL misses', async () => {
  const { child, done, until } = project().start(['-i']);
  const type = (line, shown) => (child.stdin.write(`${line}\n`), until(shown));
  child.stdin.write(`function helper() { return 'one'; }\nlet end = '!';\n`);
  await type(`const f = require('fetchkeep').cachedFetch(() => helper() + end); await f()`, 'one!');
  await type(`function helper() { return 'two'; }\nawait f()`, 'two!');
  await type(`end = '?'; await f()`, 'two?');
  child.stdin.end();
  expect((await done).stderr).toBe('');
});

describe('an effect that a hit would skip', () => {
  test.each([
    [
      'sets a field',
      `const model = { fit: cached(async function (xs) { this.mean = xs[0]; }) }; await model.fit([4]); await model.fit([4]); print(model.mean);`,
      'this.mean',
    ],
    [
      'fills an array',
      `const rows = []; const load = cached(async () => { await tick(); rows.push(1); }); await load(); print(rows);`,
      'rows',
    ],
    [
      'adds to a total',
      `let total = 0; const add = cached(async (n) => { total += n; }); await add(5); print(total);`,
      'total',
    ],
  ])('keeps a function that only %s out of the cache', async (_, body, name) => {
    const app = script(body);
    const expected = {
      output: await app.oracle(),
      warnings: [expect.stringContaining(`returns nothing and changes ${name},`)],
    };
    expect(await app.run()).toMatchObject(expected);
    expect(await app.run()).toMatchObject(expected);
  });

  test('does not keep out one that saves a file, counts and has no errors to list', async () => {
    await script(`import { writeFileSync } from 'node:fs'; let calls = 0; const errors = [];
const save = cached(async (name) => { calls++; try { writeFileSync(name, ''); } catch (error) { errors.push(error); } }); await save('a'); print();`).expectCached();
  });

  test.each([
    ['sorts', '(rows) => rows.sort()[0]'],
    ['edits', 'async (rows) => { await tick(); rows[0] = 9; return 1; }'],
  ])('is named when the function %s its argument, and the result is stored', async (_, fn) => {
    const app = script(`print(await cached(${fn})([2, 1]));`);
    expect((await app.run()).warnings).toEqual([
      expect.stringContaining('changes an argument, which a hit will not do'),
    ]);
    expect((await app.run()).misses).toEqual([]);
  });

  test.each([
    [
      'the same function',
      `const ask = cached(async (q) => { history.push(q); return history.join(); }); for (const q of process.argv.slice(2)) print(await ask(q));`,
    ],
    [
      'another function',
      `const ask = cached(async (q) => { history.push(q); return q; }); const sum = cached(() => history.join()); await ask('a'); if (process.argv[3]) print(await sum());`,
    ],
  ])('is named when a miss of %s reads it, and that result is not stored', async (_, body) => {
    const app = script(`const history = []; ${body}`);
    await app.run({ args: ['a'] });
    const warnings = [expect.stringMatching(/^SKIPPED_EFFECT: .* it read history,/)];
    expect(await app.run({ args: ['a', 'b'] })).toMatchObject({ warnings });
    expect(await app.run({ args: ['a', 'b'] })).toMatchObject({ warnings });
  });

  test('is named when a repeated call would have drawn another number', async () => {
    const app = script(
      `import seedrandom from 'seedrandom'; const random = seedrandom('1'); const draw = cached(() => random()); await draw(); await draw();`,
    );
    expect((await app.run()).warnings).toEqual([
      expect.stringContaining("a repeated call got the first one's result, though that call changed random"),
    ]);
  });
});

test.each([
  ['a counter', 'let calls = 0;', 'calls++;'],
  ['a counter that guards', 'let calls = 0;', "if (++calls > 100) throw new Error('too many');"],
  [
    'a counter in an object, through a helper',
    'const stats = { n: 0 }; const count = (s) => { s.n++; };',
    'count(stats);',
  ],
  [
    'a memo',
    'const memo = new Map(); const square = (n) => { if (!memo.has(n)) memo.set(n, n * n); return memo.get(n); };',
    'id = square(id);',
  ],
  ['a lazy value', 'let table; const get = async () => (table ??= { k: 2 });', 'id *= (await get()).k;'],
  [
    'the time of the last request',
    'let last = Date.now();',
    'await new Promise((resolve) => setTimeout(resolve, last + 2 - Date.now())); last = Date.now();',
  ],
  [
    'a limiter of its own',
    'const queue = []; let active = 0; const turn = () => new Promise((go) => (active++ < 1 ? go() : queue.push(go))); const done = () => { active--; const next = queue.shift(); if (next) next(); };',
    'await turn(); await tick(); done();',
  ],
  ['p-limit', "import pLimit from 'p-limit'; const limit = pLimit(1);", 'await limit(tick);'],
  [
    'p-queue',
    "import PQueue from 'p-queue'; const queue = new PQueue({ concurrency: 1, interval: 5, intervalCap: 1 });",
    'await queue.add(tick);',
  ],
  [
    'bottleneck',
    "import Bottleneck from 'bottleneck'; const limiter = new Bottleneck({ minTime: 2 });",
    'await limiter.schedule(tick);',
  ],
  [
    'pino',
    "import pino from 'pino'; const log = pino(pino.destination(2)).child({ run: Math.random() });",
    "log.info({ id }, 'page');",
  ],
  [
    'winston',
    "import winston from 'winston'; const log = winston.createLogger({ transports: [new winston.transports.Console({ stderrLevels: ['info'] })] });",
    "log.info('page ' + id);",
  ],
  ['debug', "import debug from 'debug'; const log = debug('crawl');", "log('page %d', id);"],
  [
    'ora',
    "import ora from 'ora'; const spinner = ora('crawl ' + Math.random());",
    'spinner.text = `page ${id}`;',
  ],
  [
    'a progress bar',
    "import { SingleBar } from 'cli-progress'; const bar = new SingleBar({}); bar.start(process.argv.length, 0);",
    'bar.increment();',
  ],
])('%s does not disturb a crawl that an earlier run did half of', async (_, before, inside) => {
  const app = script(`${before} const page = cached(async (id) => { await tick(); ${inside} return id; });
const ids = process.argv.slice(2).map(Number); print(await page(ids[0]), await page(ids[1]), await Promise.all(ids.slice(2).map((id) => page(id))));`);
  await app.expectCached({ args: ['1', '2', '3', '4'] });
  const args = ['2', '5', '3', '4', '6', '1', '7'];
  const { output, misses, warnings } = await app.run({ args });
  expect({ output, misses: misses.length, warnings }).toEqual({
    output: await app.oracle({ args }),
    misses: 3,
    warnings: [],
  });
});

test.each([
  ['a log line', ['return id;', "console.error('doing', id); return id;"]],
  [
    'a log line in an arrow without braces',
    ['(id) => twice(id)', '(id) => { console.error(`id ${id.toFixed(1)}`); return twice(id); }'],
  ],
  [
    'a value that is only logged',
    ['return id;', 'console.error(Date.now() - start, elapsed(), chalk.red(id)); return id;'],
  ],
  [
    'a timer around the work',
    ['return id;', "const t0 = Date.now(); if (verbose) console.error('took', Date.now() - t0); return id;"],
  ],
  ['a log helper of its own', ['return id;', "log('doing', id); return id;"]],
  ['a line for a logger', ['return id;', 'logger.debug({ id }); return id;']],
  ['an environment variable that it never names', { env: { UNRELATED: 'x', SHLVL: '9' } }],
  [
    'a date that is formatted before it is passed',
    ['await f(1, day)', "await f(1, (day.toFormat('cccc WW LLLL'), day))"],
  ],
])('adding %s hits', async (_, change) => {
  const app = script(`import chalk from 'chalk'; import pino from 'pino'; import { DateTime } from 'luxon';
const [start, verbose, logger] = [Date.now(), Math.random() < 2, pino()];
const elapsed = () => Date.now() - start; const log = (...words) => console.error(new Date(), ...words);
const env = (name) => process.env[name]; const day = DateTime.utc(2024, 1, 1);
function twice(id) { id *= env('FACTOR') ?? 2; return id; }
const f = cached((id) => twice(id)); print(await f(1, day));`);
  await app.expectHit(change, await app.expectCached());
});

test('a scratch variable that is set through a table hits', async () => {
  await script(`let exponent; const types = { s: (x) => ((exponent = Math.floor(Math.log10(x))), x / 10 ** exponent) };
const format = (type, x) => types[type](x) + 'e' + exponent;
const f = cached(async (x) => (await tick(), format('s', x))); print(await f(100), await f(2000), await f(30));`).expectCached();
});

test('code that is instrumented by istanbul hits', async () => {
  const { createInstrumenter } =
    await import('../libraries/node_modules/istanbul-lib-instrument/src/index.js');
  const source = `export const grade = (n = 1) => { if (n > 1) return n > 5 ? 'high' : 'mid'; switch (n) { case 1: return n && 'one'; } };`;
  const app = script(
    `import { grade } from './lib.mjs'; grade(Math.random() * 10); const f = cached((n) => grade(n)); print(await f(1), await f(7));`,
    { files: { 'lib.mjs': source } },
  );
  const output = await app.expectCached();
  const instrumented = createInstrumenter({ esModules: true }).instrumentSync(source, 'lib.mjs');
  await app.expectHit(({ write }) => write({ 'lib.mjs': instrumented }), output);
});

test('a token that is new in each run is named after two misses, with an ignore that works', async () => {
  const app =
    script(`import { randomUUID } from 'node:crypto'; const auth = { jwt: randomUUID() }; const headers = { 'x-auth': auth.jwt };
print(await cached(() => Object.keys(headers).length, { name: 'f' })());`);
  const warnings = [(await app.run()).warnings, (await app.run()).warnings, (await app.run()).warnings];
  expect(warnings).toEqual([[], [], [expect.stringContaining("add ignore: ['headers']")]]);
  await app.apply(["name: 'f'", "name: 'f', ignore: ['headers']"]);
  await app.expectCached();
});

test('three years on the command line are no reason for a warning', async () => {
  const app = script(`const year = process.argv[2]; print(await cached(() => year)());`);
  for (const year of ['2021-01-01', '2022-01-01', '2023-01-01'])
    expect((await app.run({ args: [year] })).warnings).toEqual([]);
});

test('what cannot be seen is named once, is told apart within a run, and the advice ends the warning', async () => {
  const app = script(`const make = (data, name) => cached(async (n) => (await data) + n, { name: 'f' });
for (const name of ['a', 'b']) print(await make(Promise.resolve(name), name)(1));`);
  expect(await app.run()).toMatchObject({
    output: await app.oracle(),
    warnings: [
      expect.stringMatching(
        /^UNTRACKED: f: what data holds cannot be seen.* `deps`, and add ignore: \['data'\]/,
      ),
    ],
  });
  await app.apply(["name: 'f'", "name: 'f', deps: [name], ignore: ['data']"]);
  await app.expectCached();
});

describe('without an inspector', () => {
  const files = {
    'block.cjs': `require('node:inspector').Session.prototype.connect = () => { throw new Error('not available'); };`,
  };
  const factory = (options) =>
    script(
      `const make = (t) => cached((id) => t + id, ${options}); print(await make('a')(1), await make('b')(1));`,
      { files, flags: ['-r', './block.cjs'] },
    );

  test('a function that reads a hidden name is not cached, and the warning says what to do', async () => {
    expect(await factory('{}').run()).toMatchObject({
      output: '["a1","b1"]',
      warnings: [
        expect.stringMatching(
          /not cached, because this runtime has no inspector, so t cannot be seen.*`version`.*`deps`.*`ignore`/,
        ),
      ],
    });
  });

  test.each(['{ deps: [t] }', "{ name: 'f', version: t }", "{ name: t, ignore: ['t'] }"])(
    'it is cached with %s',
    async (options) => {
      await factory(options).expectCached();
    },
  );

  test('a function that reads none is cached by its text and the environment', async () => {
    const app = script(`print(await cached(() => Math.max(1, process.env.N ?? 0))());`, {
      files,
      flags: ['-r', './block.cjs'],
    });
    await app.expectMiss({ env: { N: '5' } }, await app.expectCached());
  });
});

describe('keep', () => {
  const FACTORY = `const label = (table, id) => table + id; const make = (table) => cached(async function load(id) { return label(table, id); });
print(await Promise.all(Array.from({ length: 40 }, (_, n) => make('t' + n)(1))));`;

  test('makes the entries of all 40 wrappers of a factory hit again, through two changes, and prune spares them', async () => {
    const app = script(FACTORY);
    const output = await app.expectCached();
    for (const change of [
      ['table + id', '`${table}${id}`'],
      ['return label', 'return await label'],
    ]) {
      await app.apply(change);
      await expect(app.run({ env: { FETCHKEEP_MODE: 'offline' } })).rejects.toThrow('OFFLINE_MISS');
      expect((await cli(app.dir, 'keep', 'load')).stdout).toMatch(
        /^load keeps its entries from before the code of (label|load) changed/,
      );
      await app.expectHit({}, output);
    }
    await cli(app.dir, 'prune', '--superseded');
    await app.expectHit({}, output);
    await app.expectMiss(['${table}', '${table}!'], output);
  });

  test('covers an upgrade and a rotated key, and travels in an archive', { tags: 'main' }, async () => {
    const app = script(
      `import { next } from 'pkg'; const key = 'old'; const f = cached((n) => key && next(n)); for (const n of process.argv.slice(2)) print(await f(+n));`,
      { files: PACKAGE },
    );
    const output = await app.expectCached({ args: ['1', '2'] });
    await app.apply(upgrade('pkg', 'x + 1', '1 + x'));
    await app.apply(["'old'", "'new'"]);
    await app.run({ args: ['1'] });
    await cli(app.dir, 'keep', 'f');
    await cli(app.dir, 'export', 'archive');
    fs.rmSync(app.cache, { recursive: true });
    await cli(app.dir, 'import', 'archive');
    await app.expectHit({}, output, { args: ['1', '2'] });
  });

  test('says what to do when it has seen no change', async () => {
    const app = script(FACTORY);
    await app.run();
    expect(await cli(app.dir, 'keep', 'load')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Run the edited script'),
    });
  });
});
