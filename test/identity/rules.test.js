// A table of small inputs for each file in src/identity/rules. They run in this process.
// A row is [module's text, what counts, what is left out]. `f` is the function, and `kit` is the package below.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { trace } from '../../scripts/trace.js';
import { addLibraries, ROOT, setEnv } from '../support/sandbox.js';

// Never written after a dot, since a field that the program names counts, and this file is part of the program.
const [NONCE, TALLY] = ['nonce', 'tally'];
const KIT = `let level = 1;
exports.Box = class Box { constructor(fields) { Object.assign(this, fields); } get() { return this.size; } };
exports.scaler = (factor) => (x) => x * factor;
exports.Run = class Run { constructor(size) { this.size = size; this.${NONCE} = Math.random(); this.${TALLY} = 0; } get() { this.${TALLY}++; return this.size; } };
exports.Lazy = class Lazy { get read() { return Object.defineProperty(this, 'read', { value: () => 1 }).read; } size = 1; };
exports.atLevel = (x) => x * level;`;

const boxed = (fields) => `const box = new kit.Box(${fields}); f = () => box.get()`;

const TABLES = {
  ignored: [
    ['const token = 1, page = 2; f = () => token + page', ['page'], ['token'], { ignore: ['token'] }],
    ['const o = { a: 1, b: 2 }; f = () => o.a + o.b', ['o.b'], ['o.a'], { ignore: ['o.a'] }],
    ['const o = { a: 1, b: 2 }; f = () => String(o)', ['o'], ['o.a'], { ignore: ['o.a'] }],
    [boxed('{}'), ['box'], ['package:kit'], { ignore: ['package:kit'] }],
  ],
  'ignored-values': [
    [
      "const key = 'k-0123456789', url = 'http://a/' + key; f = () => url",
      ['url'],
      ['url'],
      { ignore: ['key'] },
    ],
    [boxed("{ apiKey: 'a', size: 1 }"), ['box', 'package kit'], ['box.apiKey'], { ignore: ['apiKey'] }],
    [
      "const day = '2024-01-01', from = '2024-01-01'; f = () => day && from",
      ['from'],
      [],
      { ignore: ['day'] },
    ],
  ],
  travel: [
    [boxed("{ baseURL: 'a', timeout: 1 }"), ['box', 'package kit'], ['box.timeout']],
    [boxed('{ timeout: 1 }'), ['box', 'package kit'], []],
    [
      "const box = new kit.Box({ baseURL: 'a', timeout: 1 }); f = () => box.get().catch(() => null)",
      ['box', 'package kit'],
      [],
    ],
    ['const ms = 1; f = async () => { await new Promise((done) => setTimeout(done, ms)); }', [], []],
  ],
  'logged-counters': [
    ['let done = 0; const all = 3; f = () => { console.log(++done, all); }', [], []],
    ['let done = 0; f = () => { console.log(++done); return done; }', ['done'], []],
  ],
  'project-root': [
    ["const input = __dirname + '/a.csv'; f = () => input", ['input'], ['input']],
    ["const input = __dirname + '-old/a.csv'; f = () => input", ['input'], []],
  ],
  'own-fields': [
    [
      'const box = new kit.Run(1); f = () => box.get()',
      ['box', 'package kit'],
      [`box.${NONCE}`, `box.${TALLY}`],
    ],
  ],
  'lazy-methods': [
    ['const box = new kit.Lazy(); box.read(); f = () => [box]', ['box', 'package kit'], ['box.read']],
  ],
  databases: [
    [
      "const db = Object.create(require('@electric-sql/pglite').PGlite.prototype); db.since = Date.now(); f = () => [db]",
      ['db', 'package @electric-sql/pglite'],
      ['db'],
    ],
  ],
  'only-written': [
    ['let calls = 0; f = () => { calls++; }', [], ['calls']],
    ['let last; f = (x) => { last = x; }', [], ['last']],
    ['const seen = []; f = (x) => { seen.push(x); }', [], ['seen.push']],
    ['let calls = 0; f = () => ++calls', ['calls'], []],
  ],
  'runtime-objects': [
    ['const o = { signal: AbortSignal.abort(), size: 1 }; f = () => o', ['o'], ['o.signal']],
    [
      "const o = { path: require('node:path'), out: process.stdout }; f = () => o",
      ['o'],
      ['o.path', 'o.out'],
    ],
  ],
  logging: [
    ["const label = 'a'; f = (x) => { console.log(label); return x; }", [], []],
    ["const label = 'a', say = (text) => console.log(text); f = (x) => { say(label); return x; }", [], []],
    ["const o = { log: require('pino')({ enabled: false }) }; f = () => o", ['o'], ['o.log']],
    ['const queue = [1]; f = (x) => { console.log(queue.pop()); return x; }', ['queue'], []],
  ],
  'work-in-progress': [
    [boxed('{ ready: Promise.resolve() }'), ['box', 'package kit'], ['box.ready']],
    [boxed("{ format: new Intl.NumberFormat('en') }"), ['box', 'package kit'], []],
    ['const o = { ready: Promise.resolve() }; f = () => o', ['o'], []],
  ],
  'generated-ids': [
    [boxed('{ id: crypto.randomUUID() }'), ['box', 'package kit'], ['box.id']],
    [boxed("{ id: 'given-by-the-user' }"), ['box', 'package kit'], []],
    ['const o = { id: crypto.randomUUID() }; f = () => o', ['o'], []],
  ],
  clock: [
    ['let last = Date.now(); f = () => { const wait = last; last = Date.now(); return wait; }', [], ['last']],
    [boxed('{ since: Date.now() }'), ['box', 'package kit'], ['box.since']],
    [boxed('{ since: 1e12 }'), ['box', 'package kit'], []],
    ['const now = Date.now(); f = () => now', ['now'], []],
  ],
  location: [
    ['f = () => __dirname.length', [], ['__dirname']],
    [boxed("{ file: 'db@' + __dirname + '/a.db' }"), ['box', 'package kit'], ['box.file']],
  ],
  'process-details': [
    [
      boxed("{ pid: process.pid, host: require('node:os').hostname() }"),
      ['box', 'package kit'],
      ['box.pid', 'box.host'],
    ],
    [boxed("{ agent: 'node/' + process.versions.node }"), ['box', 'package kit'], ['box.agent']],
    [boxed('{ size: process.pid }'), ['box', 'package kit'], []],
  ],
  patches: [
    [
      'Set.prototype.sumOfAll ??= function () { return 1; }; f = (s) => s.sumOfAll()',
      ['Set.prototype.sumOfAll'],
      [],
    ],
    ['f = (s) => s.size', [], []],
  ],
  'package-settings': [
    [
      "const numeral = require('numeral'); numeral.defaultFormat('0.0'); f = (x) => numeral(x).format()",
      ['numeral', 'package numeral', 'the settings of numeral'],
      [],
    ],
    ['f = (x) => x', [], []],
  ],
};

const dir = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'fetchkeep-rules-')));
afterAll(() => fs.rmSync(dir, { recursive: true }));
fs.mkdirSync(join(dir, 'node_modules/kit'), { recursive: true });
fs.writeFileSync(join(dir, 'node_modules/kit/index.js'), KIT);
addLibraries({ dir });

let modules = 0;

/** Loads a module at once, so that the debugger lists all of them in one go. Gives a function that traces its `f`. */
function load(text, options) {
  const path = join(dir, `${modules++}.cjs`);
  fs.writeFileSync(path, `const kit = require('kit'); let f;\n${text};\nmodule.exports = f;`);
  const fn = createRequire(path)(path);
  return () => trace(fn, path, { name: 'f', ...options });
}

const countedBy = ({ identity }) =>
  [...new Set(Object.keys(identity.parts).map((label) => label.replace(/^(code|value) /, '')))]
    .filter((label) => !['f', 'links', 'order'].includes(label))
    .sort();

describe.each(Object.entries(TABLES))('%s', (rule, rows) => {
  for (const [text, counted, leftOut, options] of rows) {
    const traced = load(text, options);
    test(text, () => {
      const found = traced();
      expect(countedBy(found)).toEqual(counted.toSorted());
      expect([...found.graph.leftOut].flatMap(([label, by]) => (by === rule ? [label] : []))).toEqual(
        leftOut,
      );
    });
  }
});

describe('package-closures', () => {
  for (const [made, other, isSame] of [
    ['kit.scaler(2)', 'kit.scaler(3)', false],
    ['kit.scaler(2)', 'kit.scaler(2)', true],
    ['kit.scaler(2)', 'kit.atLevel', false],
  ]) {
    const pair = [made, other].map((text) => load(`const g = ${text}; f = (x) => g(x)`));
    test(`${made} and ${other} count as ${isSame ? 'the same' : 'different'}`, () => {
      expect(pair[0]().identity.hash === pair[1]().identity.hash).toBe(isSame);
    });
  }
});

describe('names', () => {
  for (const [one, other, isSame] of [
    ['const a = 1; f = () => a', 'const b = 1; f = () => b', true],
    ['function a() {} f = () => a()', 'function b() {} f = () => b()', true],
    ['function a() {} f = () => [a]', 'function b() {} f = () => [b]', false],
    ['const a = 1, b = 2; f = () => a - b', 'const a = 1, b = 2; f = () => b - a', false],
    ['f = (x) => Number(x)', 'f = (x) => String(x)', false],
  ]) {
    const pair = [one, other].map((text) => load(text));
    test(`${one} and ${other} count as ${isSame ? 'the same' : 'different'}`, () => {
      expect(pair[0]().identity.hash === pair[1]().identity.hash).toBe(isSame);
    });
  }
});

describe('environment', () => {
  const traced = load(
    "const name = 'RULES_NAMED'; f = (key) => process.env[key] ?? process.env['SHOP_' + key]",
  );
  // Written in pieces, since this file is a script of the program too.
  test.each([
    ['RULES_NAMED', true],
    [`SHOP_${'REGION'}`, true],
    [['RULES', 'OTHER'].join('_'), false],
  ])('%s counts: %s', (name, counts) => {
    const before = traced().identity.hash;
    setEnv(name, 'set');
    expect(traced().identity.hash !== before).toBe(counts);
  });
});

describe('state', () => {
  // [module's text, whether a call builds on the calls before it, whether the change is there for others to see]
  for (const [text, isOrdered, isOutput] of [
    ['const s = [1, 2]; f = () => s.shift()', true, true],
    ['let s = 0; f = () => ++s', true, false],
    ['const s = []; f = (x) => { s.push(x); }', false, true],
    ['let s; f = () => (s ??= 1)', false, false],
    ['const s = new Map(); f = (x) => { if (!s.has(x)) s.set(x, 1); return s.get(x); }', false, false],
  ]) {
    const traced = load(text);
    test(text, async () => {
      const state = await import('../../src/identity/rules/state.js');
      const usage = [...traced().graph.usages.values()].find(({ changes }) => changes.size > 0);
      expect([state.isOrdered(usage), state.isOutput(usage)]).toEqual([isOrdered, isOutput]);
    });
  }
});

test('each rule has a table in this file', () => {
  const text = fs.readFileSync(import.meta.filename, 'utf8');
  const untested = fs
    .readdirSync(join(ROOT, 'src/identity/rules'))
    .map((file) => file.replace(/\.ts$/, ''))
    .filter((name) => !['index', 'rule', 'libraries'].includes(name))
    // These need processes of their own, and are in outside.test.js and overlooked.test.js.
    .filter((name) => !['file-facts', 'load-time-variables', 'replaced-globals'].includes(name))
    .filter((name) => !(name in TABLES) && !text.includes(`describe('${name}'`));
  expect(untested).toEqual([]);
});

test('the architecture page shows what its example gives', () => {
  const page = fs.readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8');
  const shown = [...page.matchAll(/```text\n([^`]*)```/g)].map(([, text]) => text).join('');
  const path = join(ROOT, 'examples/prices.js');
  const printed = execFileSync(process.execPath, [join(ROOT, 'scripts/trace.js'), path, 'total'], {
    encoding: 'utf8',
  });
  expect(shown).toBe(printed);
  expect(fs.readFileSync(path, 'utf8')).toContain(/```js\n([^]*?)\n```/.exec(page)[1]);
});
