// What looks like something that does not count, or lies where a quick look does not reach.
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { filesIn } from '../support/sandbox.js';

const slow = { tags: ['slow'] };

describe('a method that is named like a log level', slow, () => {
  test('counts where it is no logger', async () => {
    const app = script(
      `import math from 'maths';
const ln = (x) => math.log(x, 2);
print(
  await cached((x) => math.log(x, 2), { name: 'returned' })(8),
  await cached((xs) => xs.map((x) => math?.log(x, 2)), { name: 'mapped' })([8]),
  await cached((x) => ln(x), { name: 'helper' })(8),
  await cached(() => new Promise((done) => { math.trace(2, done); }), { name: 'callback' })(),
);`,
      {
        files: {
          'node_modules/maths/package.json': '{ "version": "1.0.0" }',
          'node_modules/maths/index.js':
            'exports.log = (x, base) => Math.log(x) / Math.log(base); exports.trace = (x, done) => done(x);',
        },
      },
    );
    const output = await app.expectCached();
    const edit = () => (app.edit('main.mjs', 'x, 2)', 'x, 8)'), app.edit('main.mjs', '(2, ', '(3, '));
    expect((await app.expectMiss(edit, output)).misses).toHaveLength(4);
  });

  test("counts for mathjs's log and trace", async () => {
    const app = script(`import { createRequire } from 'node:module';
const math = createRequire(import.meta.url)('./node_modules/mathjs/lib/browser/math.js');
const M = [[1, 2], [3, 4]];
print(await cached((x) => math.log(x), { name: 'log' })(8), await cached(() => math.trace(M), { name: 'trace' })());`);
    const { output } = await app.run();
    await app.expectMiss(
      () => (app.edit('main.mjs', 'log(x)', 'log(x, 2)'), app.edit('main.mjs', '4]]', '5]]')),
      output,
    );
  });

  test("does not count on a known logger, nor on another package's logger while its value is dropped", async () => {
    const app = script(
      `import pino from 'pino';
import log from 'notes';
const known = pino({ level: 'silent' });
const say = (text) => log.info(text);
print(await cached(async function total(xs) {
  log.info('old');
  say('old');
  xs.forEach((x) => log.warn('old', x));
  await Promise.resolve().catch((error) => known.error('old', error));
  return xs.length;
})([1]));`,
      {
        files: {
          'node_modules/notes/package.json': '{ "version": "1.0.0" }',
          'node_modules/notes/index.js':
            'for (const level of ["info", "warn", "error"]) exports[level] = () => {};',
        },
      },
    );
    await app.expectHit(["'old'", "'new'"], await app.expectCached());
  });
});

describe('a large captured value', slow, () => {
  const TABLE = `const rows = Array.from({ length: 12_000 }, (_, id) => ({ id, price: id % 1000 === 7 ? null : 1 }));
const fill = () => { for (const row of rows) row.price ??= 5; };
const total = cached(function total(n) { return n + rows.reduce((sum, row) => sum + row.price, 0); });
`;

  test.each([
    ['a table', TABLE],
    [
      'many small lists',
      `const groups = Array.from({ length: 100 }, () => Array(1000).fill(1));
const fill = () => { groups[90][7] = 5; };
const total = cached(function total() { return groups.flat().reduce((a, b) => a + b); });`,
    ],
    [
      'binary data',
      `const samples = new Float64Array(100_000);
const fill = () => { samples[777] = 5; };
const total = cached(function total() { return samples.reduce((a, b) => a + b); });`,
    ],
  ])('is checked whole at the first calls: %s', async (_, setUp) => {
    await script(`${setUp} print(await total(0)); fill(); print(await total(0));`).expectCached();
  });

  test.each([
    ['when the program ends', ''],
    ['at process.exit', 'process.exit();'],
    ['by a later call', 'now = 1e6; if ((await total(9)) !== 12_057) throw new Error("stale");'],
  ])('leaves no wrong result when a change is found late, %s', async (_, ending) => {
    // By this clock the process has had no time yet, so there is none for checks. A check takes a second, a call less.
    const app = script(`${TABLE}
let now = -1e6;
process.uptime = () => now++;
const isEdited = process.argv[2] === 'edit';
for (let n = 0; n < 10; n++) { if (n === 8 && isEdited) fill(); print(await total(n)); }
if (isEdited) { ${ending} }`);
    const { warnings } = await app.run({ args: ['edit'] });
    expect(warnings).toEqual([
      expect.stringMatching(/^INPUT_CHANGED: .*rows has changed in place.* removed/),
    ]);
    const rerun = await app.run();
    expect(rerun.output).toBe(await app.oracle());
    expect(rerun.misses.length).toBeLessThanOrEqual(6);
  });
});

describe('a module that is loaded by a computed path', slow, () => {
  test('counts as the last of 60 that the program has imported between calls', async () => {
    const files = Object.fromEntries(
      Array.from({ length: 60 }, (_, n) => [`m${n}.mjs`, `export default 'v${n}';`]),
    );
    const app = script(
      `const load = cached(async function load(n) { return (await import('./m' + n + '.mjs')).default; });
for (let n = 0; n < 60; n++) { await import('./m' + n + '.mjs'); print(await load(n)); debugger; }`,
      { files },
    );
    await app.expectMiss(['m59.mjs', 'v59', 'edited'], await app.expectCached());
  });

  test('counts for each call that requires it, if it is JSON', async () => {
    const app = script(
      `import { createRequire } from 'node:module';
const require = createRequire(import.meta.url);
const word = cached(function word(lang, key) { return require('./' + lang + '.json')[key]; });
print(await word('de', 'yes'), await word('de', 'no'));`,
      { files: { 'de.json': '{ "yes": "ja!", "no": "nein!" }' } },
    );
    await app.expectMiss(['de.json', '!', '?'], await app.expectCached());
  });
});

test.each([
  ['this.apply = parent?.apply ?? ((x) => x * this.k);'],
  ['this.apply = (x) => x * this.k; if (parent) this.apply = parent.apply;'],
])('an arrow function counts by the instance that made it: %s', slow, async (line) => {
  const app = script(`class Scale { constructor(k, parent) { this.k = k; ${line} } }
const child = new Scale(3, new Scale(4, new Scale(20)));
print(await cached(function scaled(x) { return child.apply(x); })(1));`);
  await app.expectMiss(['Scale(20)', 'Scale(50)'], await app.expectCached());
});

test("a captured list of files' stats or entries counts by what they say", slow, async () => {
  const app = script(
    `import fs from 'node:fs';
const stats = [fs.statSync('data/a.txt')];
const entries = fs.readdirSync('data', { withFileTypes: true });
print(await cached(function sizes() { return stats.map((s) => s.size); })());
print(await cached(function names() { return entries.map((entry) => entry.name); })());`,
    { files: { 'data/a.txt': 'a', 'data/b.txt': 'b' } },
  );
  const output = await app.expectCached();
  await app.expectHit(() => fs.utimesSync(join(app.dir, 'data/a.txt'), 1, 1), output);
  await app.expectMiss(() => {
    app.write({ 'data/a.txt': 'longer' });
    fs.renameSync(join(app.dir, 'data/b.txt'), join(app.dir, 'data/c.txt'));
  }, output);
});

describe("a cached call leaves other files' coverage as it is", slow, () => {
  const files = { 'half.mjs': 'export function sign(x) {\n  if (x > 0) return 1;\n  return -1;\n}\n' };
  const CALL = `const { sign } = await import('./half.mjs');
const { csvParse } = await import('d3-dsv');
sign(1);
await cached(function parse() { return csvParse('a').length; })();
sign(1);`;
  const rangesIn = ({ result }) => result.find(({ url }) => url.endsWith('half.mjs')).functions;

  test('under NODE_V8_COVERAGE, which c8 sets', async () => {
    const app = script(CALL, { files });
    const measure = async (mode) => {
      await app.run({ env: { NODE_V8_COVERAGE: mode, FETCHKEEP_MODE: mode } });
      // Each thread writes a file.
      const reports = filesIn(join(app.dir, mode)).map((path) => fs.readFileSync(path, 'utf8'));
      return rangesIn(JSON.parse(reports.find((text) => text.includes('half.mjs'))));
    };
    expect(await measure('normal')).toEqual(await measure('off'));
  });

  test('through the inspector, as vitest measures it', async () => {
    const app = script(
      `import { Session } from 'node:inspector/promises';
const session = new Session();
session.connect();
await session.post('Profiler.enable');
await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
${CALL}
print((${rangesIn})(await session.post('Profiler.takePreciseCoverage')));`,
      { files },
    );
    await app.expectCached();
  });
});

describe("two closures from one factory of a package's", () => {
  const files = {
    'node_modules/scales/package.json': '{ "name": "scales", "version": "1.0.0" }',
    'node_modules/scales/index.js': `const scale = (options) => (x) => x * options.factor;
exports.Pair = class Pair { constructor(a, b) { this.options = a; this.first = scale(a); this.second = scale(b); } };
exports.Nested = class Nested { constructor(a, b) { this.options = a; this.x = { run: scale(a) }; this.y = { run: scale(b) }; } };`,
  };

  test.each([
    ['Pair', 'made.second(x)'],
    ['Nested', 'made.y.run(x)'],
  ])('each count with their own options, in a %s', async (maker, use) => {
    const app = script(
      `import { ${maker} } from 'scales'; const made = new ${maker}({ factor: 2 }, { factor: Number(process.argv[2]) });
const apply = (made, x) => ${use};
print(await cached(function f(x) { return apply(made, x); })(1));`,
      { files },
    );
    await app.expectMiss({ args: ['5'] }, await app.expectCached({ args: ['3'] }));
  });
});
