// @module-tag slow
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { allBytesIn, project, ROOT, startOnTerminal, tempDir, TSX } from '../support/sandbox.js';

const MAIN = `
import { cachedFetch } from 'fetchkeep';
import { far, Shape, table } from './lib.EXT';
import { retry, connect } from 'pkg';
const RATE = 2;
const config = { region: 'eu', nested: { depth: 1 }, unread: 'a' };
const flag = process.argv[2];
const token = Math.random();
const client = connect();
let calls = Math.random();
const log = [Math.random()];
const memo = new Map([[Math.random(), 1]]);
const totals = { runs: Math.random(), factor: 5 };
function near(x) { memo.set(x, x); totals.runs += 1; return x + totals.factor; }
function unrelated() { return 'unrelated'; }
const load = cachedFetch('cache', { ignore: ['token'] })(retry(async (id/*: number*/) => {
  calls++; log.push(id); client.query(token);
  console.log('ran');
  return [near(id) * RATE, far(id), new Shape().area(), table.pick(), config.region, config.nested, flag, process.env.FLAVOUR];
}), { name: 'load' });
load.explain(1).then(async (why) => { await load(1); console.log(JSON.stringify(why)); });
`;
const LIB = `
const OFFSET = 100;
const deep = (x) => x + OFFSET;
export function far(x) { return deep(x); }
export function spare() { return 'spare'; }
class Base { side() { return 3; } }
export class Shape extends Base { area() { return this.side() ** 2; } }
export const table = { unit: 'kg', pick() { return this.unit; } };
`;
const PACKAGE = `
const { EventEmitter } = require('node:events');
const started = Date.now();
class Client extends EventEmitter { id = Math.random(); query() { return this.id; } }
exports.connect = () => Object.assign(Object.create(new Client()), { [Symbol.toStringTag]: 'Child', pid: process.pid });
exports.retry = (fn) => { let tries = 0; return function (...args) { tries += started; return fn.apply(this, args); }; };
`;

const toCommonJs = (text) =>
  text
    .replace(/import (\{.*\}) from ('.*');/g, 'const $1 = require($2);')
    .replace(/^export (function|class|const) (\w+)(.*)$/gm, '$1 $2$3\nexports.$2 = $2;');
const withTypes = (text) => text.replace(/\/\*(: \w+)\*\//g, '$1');
const FLAVOURS = [
  { name: 'ESM', ext: 'mjs', convert: String, flags: [] },
  { name: 'CommonJS', ext: 'cjs', convert: toCommonJs, flags: [] },
  { name: 'tsx', ext: 'mts', convert: withTypes, flags: TSX },
  { name: 'tsx as CommonJS', ext: 'cts', convert: withTypes, flags: TSX },
  ...(process.features.typescript
    ? [{ name: 'type stripping', ext: 'mts', convert: withTypes, flags: [] }]
    : []),
];

describe.each(FLAVOURS)('$name', ({ name, ext, convert, flags }) => {
  const tags = name === 'ESM' ? ['main'] : [];
  const [main, lib] = [`main.${ext}`, `lib.${ext}`];
  function setUp() {
    const app = project({
      [main]: convert(MAIN.replace('EXT', ext)),
      [lib]: convert(LIB),
      'node_modules/pkg/index.js': PACKAGE,
    });
    const run = async (args = [], options = {}) => {
      const lines = (await app.run([...flags, main, ...args], options)).split('\n');
      const why = JSON.parse(lines.at(-1));
      expect(lines[0] === 'ran').toBe(!why.hit);
      return why;
    };
    return { app, run };
  }

  test('an edit to anything that it reaches misses and is named, and undoing it hits', async () => {
    const { app, run } = setUp();
    expect(await run()).toMatchObject({
      hit: false,
      reason: 'new arguments',
      untracked: [],
    });
    for (const [file, from, to, kind, changed] of [
      [main, 'near(id) * RATE', 'near(id) + RATE', 'code', 'load'],
      [main, 'x + totals', 'x - totals', 'code', 'near'],
      [lib, 'x + OFFSET', 'x - OFFSET', 'code', 'deep'],
      [lib, '** 2', '** 3', 'code', 'Shape'],
      [lib, 'return 3', 'return 4', 'code', 'Base'],
      [lib, 'OFFSET = 100', 'OFFSET = 101', 'captured', 'OFFSET'],
      [lib, "'kg'", "'lb'", 'captured', 'this.unit'],
      [main, 'RATE = 2', 'RATE = 3', 'captured', 'RATE'],
      [main, 'depth: 1', 'depth: 2', 'captured', 'config.nested'],
      [main, 'factor: 5', 'factor: 6', 'captured', 'totals.factor'],
    ]) {
      app.edit(file, from, to);
      expect(await run(), to).toMatchObject({ hit: false, kind, changed: [changed] });
      app.edit(file, to, from);
    }
    expect(await run(['--fast'])).toMatchObject({ hit: false, changed: ['flag'] });
    expect(await run([], { env: { FLAVOUR: 'x' } })).toMatchObject({
      hit: false,
      changed: ['process.env.FLAVOUR'],
    });
    expect((await run()).hit).toBe(true);
    expect((await run(['--fast'])).hit).toBe(true);
  });

  test('formatting, unrelated code, state and moving the project all hit', { tags }, async () => {
    const { app, run } = setUp();
    await run();
    app.edit(main, "console.log('ran');", '// why\n      console.log(\n"ran",\n) /* no semicolon */');
    app.edit(main, 'return x + totals.factor; }', 'return (x + totals.factor) }');
    app.edit(main, "return 'unrelated'; }", "return 'edited'; }\nconst id = 4, x = 5;");
    app.edit(main, "unread: 'a'", "unread: 'b'");
    app.edit(lib, "'spare'", "'edited'");
    app.edit(lib, '(x) => x', 'x => x');
    app.edit(lib, '\n', '\r\n');
    expect((await run()).hit).toBe(true);
    const moved = join(tempDir(), 'moved');
    fs.cpSync(app.dir, moved, { recursive: true, verbatimSymlinks: true });
    expect((await run([], { cwd: moved })).hit).toBe(true);
  });

  test('with a version, only the version counts', { tags }, async () => {
    const { app, run } = setUp();
    app.edit(main, "name: 'load'", "name: 'load', version: 1");
    await run();
    app.edit(main, 'calls++;', 'calls++; void "a log line";');
    app.edit(main, 'RATE = 2', 'RATE = 9');
    expect((await run()).hit).toBe(true);
    app.edit(main, 'version: 1', 'version: 2');
    expect((await run()).hit).toBe(false);
    expect(fs.readdirSync(join(app.cache, 'load'))).toHaveLength(2);
  });

  test('closures, instances, bound functions and wrappers are told apart, and hit in the next run', async () => {
    const app = project({
      'node_modules/pkg/index.js': PACKAGE,
      [main]: convert(`
import { promisify } from 'node:util';
import { cachedFetch } from 'fetchkeep';
import { retry } from 'pkg';
const c = cachedFetch('cache');
const stats = [];
const call = async (fn, self) => { const value = await fn.call(self, 1); stats.push(fn); return value; };
const make = (t/*: string*/) => c(async (id) => t + id);
class Api {
  #secret; count = Math.random();
  constructor(base, secret) { this.base = base; this.#secret = secret; }
  #join(id) { return this.base + this.#secret + id; }
  async get(id) { this.count++; return this.#join(id); }
  arrow = c(async (id) => this.base + id);
}
Api.prototype.get = c(Api.prototype.get);
function add(a, b) { return (this?.n ?? '') + a + b; }
const inner = (t) => { const wrapped = make(t); return c(async (id) => 'outer ' + (await wrapped(id))); };
const perLoop = []; for (const year of [2001, 2002]) perLoop.push(c((id) => year + id));
(async () => {
  const out = [];
  for (const fn of [make('users'), make('posts'), c(retry(() => 'r1')), c(retry(() => 'r2')), c(add.bind(null, 'a')), c(add.bind(null, 'b')),
    c(add.bind({ n: 'n' }, 'a')), c(promisify((id, done) => done(null, 'p1'))), c(promisify((id, done) => done(null, 'p2'))), inner('x'), inner('y'), ...perLoop]) out.push(await call(fn));
  for (const api of [new Api('a', 's'), new Api('b', 's'), new Api('a', 't')]) out.push(await call(api.get, api), await call(api.arrow, api));
  console.log(out.join(), stats.some((fn) => fn.stats().misses) ? 'missed' : 'all hit');
})();
`),
    });
    const values = 'users1,posts1,r1,r2,a1,b1,na1,p1,p2,outer x1,outer y1,2002,2003,as1,a1,bs1,b1,at1,a1';
    expect(await app.run([...flags, main])).toBe(`${values} missed`);
    expect(await app.run([...flags, main])).toBe(`${values} all hit`);
  });

  test('an anonymous function is labelled with its variable', async () => {
    const app = project({
      [main]: convert(`
import { cachedFetch } from 'fetchkeep';
const cached = cachedFetch('cache')
const direct = cachedFetch('cache', { ttl: '1d' /* ) */ })(async () => 1);
const typed/*: any*/ = cached(
  async () => 2);
const group = { member: cached(() => 3) };
const make = () => cached(() => 4);
Promise.all([direct(), typed(), group.member(), make()()]);
`),
    });
    await app.run([...flags, main]);
    expect(fs.readdirSync(app.cache).filter((name) => /^[a-z]/.test(name))).toEqual([
      'anonymous',
      'direct',
      'member',
      'typed',
    ]);
  });
});

const script = (body) => `import { cachedFetch } from 'fetchkeep';\nconst c = cachedFetch('cache');\n${body}`;

test('two scripts with a function of one name share a folder in peace', async () => {
  const app = project(
    Object.fromEntries(
      ['a', 'b'].map((name) => [
        `${name}.mjs`,
        script(`const f = c(function load() { return '${name}'; }); console.log(await f(), f.stats().hits);`),
      ]),
    ),
  );
  const outputs = [];
  for (const name of ['a', 'b']) outputs.push(await app.run(`${name}.mjs`));
  await app.run([join(ROOT, 'dist/cli.cjs'), 'prune', '--superseded']);
  for (const name of ['a', 'b']) outputs.push(await app.run(`${name}.mjs`));
  expect(outputs).toEqual(['a 0', 'b 0', 'a 1', 'b 1']);
});

test.each([
  ['a module imported inside the function', `const f = c(async () => (await import('./lib.mjs')).value);`],
  ['a namespace import', `import * as lib from './lib.mjs'; const f = c(() => lib['val' + 'ue']);`],
  [
    'a function in a table',
    `import { value } from './lib.mjs'; const steps = [() => value]; const f = c(() => steps.map((step) => step())[0]);`,
  ],
  [
    'a getter',
    `import { value } from './lib.mjs'; const o = { get v() { return value; } }; const f = c(() => o.v);`,
  ],
  ['a global', `import { value } from './lib.mjs'; globalThis.setting = value; const f = c(() => setting);`],
  [
    'sorted data',
    `import { value } from './lib.mjs'; const rows = [value]; const f = c(() => rows.sort()[0]);`,
  ],
  [
    'a URL that gets a parameter',
    `import { value } from './lib.mjs'; const u = new URL('https://x/?v=' + value); const f = c(() => (u.searchParams.set('p', 1), u.searchParams.get('v')));`,
  ],
  [
    'a value with a setter that is never called',
    `import { value } from './lib.mjs'; let v = value; class S { set(x) { v = x; } read() { return v; } } const f = c(() => new S().read());`,
  ],
  [
    'a parent method',
    `import { value } from './lib.mjs'; class A { m() { return value; } } class B extends A { m() { return super.m(); } } const b = new B(); const f = c(() => b.m());`,
  ],
  [
    'a static private field',
    `import { value } from './lib.mjs'; class A { static #v = value; static m() { return A.#v; } } const f = c(() => A.m());`,
  ],
  [
    'a setting of a package factory',
    `import { value } from './lib.mjs'; import { constant } from 'pkg'; const get = constant(value); const f = c(() => get());`,
  ],
  [
    'a value object from a package',
    `import { value } from './lib.mjs'; import { Box } from 'pkg'; const box = new Box(value); const f = c(() => box.get());`,
  ],
  [
    'a callback',
    `import { value } from './lib.mjs'; const g = c((fn) => fn()); const f = () => g(() => value); f.stats = g.stats;`,
  ],
  [
    'a default that is not needed',
    `import { value } from './lib.mjs'; const config = { v: value }; const f = c(() => (config.v ??= 5));`,
  ],
  [
    'a setter that ran before the call',
    `import { value } from './lib.mjs'; let o; const init = (given) => (o = given); init({ value }); const f = c(() => (o || init({}), o.value));`,
  ],
  [
    'a variable named module',
    `import { value } from './lib.mjs'; const module = value; const f = c(() => module);`,
  ],
  [
    'the order of keys',
    `import { value } from './lib.mjs'; const o = value === 1 ? { a: 1, b: 2 } : { b: 2, a: 1 }; const f = c(() => Object.values(o)[0]);`,
  ],
  [
    "a package's immutable add()",
    `import { value } from './lib.mjs'; import { Box } from 'pkg'; const box = new Box(value); const f = c(() => box.add(0).get());`,
  ],
  [
    'one of two functions from a package factory',
    `import { value } from './lib.mjs'; import { one, two } from 'pkg'; const get = [one, two][value - 1]; const f = c(() => get());`,
  ],
  [
    "a client's defaults",
    `import { value } from './lib.mjs'; import { create } from 'pkg'; const api = create(value); const f = c(() => api.get());`,
  ],
  [
    'the order of keys beside a symbol',
    `import { value } from './lib.mjs'; const o = value === 1 ? { a: 1, b: 2 } : { b: 2, a: 1 }; o[Symbol.for('s')] = 0; const f = c(() => Object.values(o)[0]);`,
  ],
])('a change behind %s misses', async (_, body) => {
  const app = project({
    'lib.mjs': 'export const value = 1;',
    'node_modules/pkg/index.js':
      'exports.constant = (x) => () => x; exports.Box = class { constructor(x) { this.x = x; } get() { return this.x; } add(n) { return new exports.Box(this.x + n); } }; const lift = (f) => () => f(); exports.one = lift(() => 1); exports.two = lift(() => 2); exports.create = (x) => { const api = Object.assign(() => {}, { defaults: { deep: { x } } }); api.get = () => api.defaults.deep.x; return api; };',
    'main.mjs': script(`${body}\nconsole.log(String(await f()), String(f.stats().hits));`),
  });
  expect([await app.run('main.mjs'), await app.run('main.mjs')]).toEqual(['1 0', '1 1']);
  app.edit('lib.mjs', '1', '2');
  expect(await app.run('main.mjs')).toBe('2 0');
});

test("Node's own functions and a long chain of helpers are followed, and hit", async () => {
  const chain = Array.from(
    { length: 300 },
    (_, index) => `function h${index}(n) { return n > 0 ? h${(index + 1) % 300}(n - 1) : ${index}; }`,
  ).join('\n');
  const app = project({
    'main.mjs':
      script(`import fs, { existsSync } from 'node:fs'; import * as path from 'node:path'; import { readFile } from 'node:fs/promises';
${chain}
const f = c(async () => [h0(299), existsSync('x'), fs.existsSync(path.join('x')), typeof readFile, typeof fetch][0]);
console.log(JSON.stringify([await f(), f.stats().hits, (await f.explain()).untracked]));`),
  });
  expect([await app.run('main.mjs'), await app.run('main.mjs')]).toEqual(['[299,0,[]]', '[299,1,[]]']);
  app.edit('main.mjs', ': 299;', ': -1;');
  expect(await app.run('main.mjs')).toBe('[-1,0,[]]');
});

test('an arrow function whose `this` cannot be seen is not cached', async () => {
  const app = project({
    'main.mjs': script(
      `function make() { return c(() => this.v); }\nconsole.log(await make.call({ v: 'a' })(), await make.call({ v: 'b' })());`,
    ),
  });
  const { stdout, stderr } = await app.start('main.mjs').done;
  expect(stdout).toBe('a b\n');
  expect(stderr).toContain('arrow function that reads this.v');
});

test('a terminal is told which captured value changed, once, and how to ignore it', async () => {
  const app = project({
    'main.mjs': script(
      `const token = Math.random(); const load = c((id) => token && id); await load(1); await load(2);`,
    ),
  });
  expect((await startOnTerminal(['main.mjs'], { cwd: app.dir }).done).stdout).toBe('');
  expect((await startOnTerminal(['main.mjs'], { cwd: app.dir }).done).stdout).toMatch(
    /^fetchkeep: load runs again: the captured value of token changed\. .* run `npx fetchkeep keep load.*`; if it never affects the result, add ignore: \['token'\]\.\r\n$/,
  );
});

test(
  'a hit loads no parser and no HTTP client, and captured values stay off the disk',
  { tags: 'main' },
  async () => {
    const app = project({
      'main.cjs': `const secret = 'hunter2-plain'; const helper = () => secret.length;
require('fetchkeep').cachedFetch('cache')(() => helper())().then(() => console.log(Object.keys(require.cache).join()));`,
    });
    expect(await app.run('main.cjs')).toContain('acorn');
    expect(await app.run('main.cjs')).not.toMatch(/acorn|eslint-scope|undici|commander|keyv/);
    expect(allBytesIn(app.cache)).not.toContain('hunter2');
  },
);

test('module.exports is followed, and a computed import is no reason for a warning', async () => {
  const app = project({
    'lib.cjs': `module.exports = { a: () => module.exports.b(), b: () => 1, c: (name) => require(name) };`,
    'main.cjs': `const lib = require('./lib.cjs'); const f = require('fetchkeep').cachedFetch(() => lib.c('os') && lib.a());
f().then(async (value) => console.log(value + ' ' + (await f.explain()).untracked));`,
  });
  expect(await app.run('main.cjs')).toBe('1');
  app.edit('lib.cjs', '=> 1', '=> 2');
  expect(await app.run('main.cjs')).toBe('2');
});

test('a constant that is defined only after the call does not go unseen', async () => {
  const app = project({
    'main.mjs': script(
      `const f = c(async () => (await 0, RATE)); const early = f(); const RATE = 'a'; console.log(await early, await f());`,
    ),
  });
  expect((await app.start('main.mjs').done).stderr).toContain('RATE changed during the call');
  app.edit('main.mjs', "'a'", "'b'");
  expect((await app.start('main.mjs').done).stdout).toBe('b b\n');
});
