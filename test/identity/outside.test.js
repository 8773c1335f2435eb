// What acts on a function from outside its own text: replaced globals, and the real content and environment of packages.
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { ROOT } from '../support/sandbox.js';

const slow = { tags: ['slow'] };
const packageOf = (name, code, manifest) => ({
  [`node_modules/${name}/package.json`]: JSON.stringify({ name, version: '1.0.0', ...manifest }),
  [`node_modules/${name}/index.js`]: code,
});
const namesOf = ({ misses }) => misses.map((line) => /^\w+/.exec(line)[0]);

describe('a replaced global', slow, () => {
  const LOAD = `import kit from 'kit';
const URL = 'data:,real';
const direct = cached(async function direct() { return (await fetch(URL)).text(); });
const through = cached(async function through() { return kit.get(URL); });
const api = { fetch: async () => (await globalThis.fetch(URL)).text() };
const named = cached(async function named() { return api.fetch(); });
const other = cached(function other() { return 1; });
const all = async () => print(await direct(), await through(), await named(), await other());
const answer = (text) => async () => new Response(text);
`;
  const files = packageOf('kit', 'exports.get = async (url) => (await fetch(url)).text();');

  test('keeps the answers of a fake fetch and the real ones apart, from run to run and from call to call', async () => {
    const app = script(
      `${LOAD}const real = fetch;
for (const text of process.argv.slice(2)) { globalThis.fetch = text === 'real' ? real : answer(text); await all(); }`,
      { files },
    );
    const faked = await app.expectCached({ args: ['a'] });
    expect(namesOf(await app.expectMiss({ args: ['real'] }, faked))).toEqual(['direct', 'through', 'named']);
    await app.expectMiss({ args: ['real', 'b', 'real', 'a'] }, faked);
  });

  test.each([
    [
      'node:test',
      `import { mock } from 'node:test'; const spy = mock.method(globalThis, 'fetch', answer(process.argv[2]));`,
      `spy.mock.mockImplementation(answer('next'))`,
      'spy.mock.restore()',
    ],
    [
      'vitest',
      `import { spyOn } from '${join(ROOT, 'node_modules/@vitest/spy/dist/index.js')}';
const spy = spyOn(globalThis, 'fetch').mockImplementation(answer(process.argv[2]));`,
      `spy.mockImplementation(answer('next'))`,
      'spy.mockRestore()',
    ],
  ])('lets the results of a mock of %s serve only that mock', async (_, mock, change, restore) => {
    const app = script(
      `${LOAD}${mock} await all(); await all(); ${change}; await all(); ${restore}; await all();`,
      { files },
    );
    const first = await app.run({ args: ['a'] });
    expect(first).toMatchObject({ output: await app.oracle({ args: ['a'] }), warnings: [] });
    expect(first.misses).toHaveLength(4 + 0 + 3 + 3);
    expect((await app.expectMiss({ args: ['b'] }, first.output)).misses).toHaveLength(3 + 0 + 3 + 0);
  });

  test('finds the real entries again once a fake clock is gone, though the first call was made under it', async () => {
    const app = script(`const Real = Date;
if (process.argv[2]) globalThis.Date = class extends Real { static toString() { return 'fake'; } getUTCFullYear() { return 1999; } };
const isRecent = cached(function isRecent() { return new Date().getUTCFullYear() > 2000; });
print(await isRecent());
globalThis.Date = Real;
print(await isRecent());`);
    const faked = await app.expectMiss({ args: ['fake'] }, await app.expectCached());
    expect(faked.misses).toHaveLength(1);
  });

  test("sees undici's MockAgent behind the real fetch", async () => {
    const app = script(`import { MockAgent, setGlobalDispatcher } from 'undici-oldest';
const agent = new MockAgent();
agent.disableNetConnect();
agent.get('http://127.0.0.1:4000').intercept({ path: '/' }).reply(200, process.argv[2]);
setGlobalDispatcher(agent);
print(await cached(async function load() { return (await fetch('http://127.0.0.1:4000/')).text(); })());`);
    await app.expectMiss({ args: ['b'] }, (await app.run({ args: ['a'] })).output);
  });

  test('counts the clock, Math.random, JSON.parse and a method, for the code and the packages that name them', async () => {
    const app = script(
      `import kit from 'kit';
import plain from 'plain';
import { mock } from 'node:test';
const fns = [
  function year() { return new Date().getUTCFullYear() > 2000; },
  function draw() { return Math.random() < 1; },
  function parse() { return JSON.parse('"real"'); },
  function fixed() { return (1.25).toFixed(1); },
  function inPackage() { return kit.draw(); },
  function untouched() { return plain.one(); },
].map((fn) => cached(fn));
const all = async () => { for (const fn of fns) print(await fn()); };
if (process.argv[2] !== 'fake') await all();
if (process.argv[2]) {
  const { parse } = JSON;
  const { toFixed } = Number.prototype;
  globalThis.Date = class extends Date { getUTCFullYear() { return 1999; } };
  mock.method(Math, 'random', () => 1);
  JSON.parse = ((text, reviver) => (text === '"real"' ? 'fake' : parse(text, reviver))).bind(null);
  Number.prototype.toFixed = function (digits) { return this == 1.25 ? 'fake' : toFixed.call(this, digits); };
  await all();
}`,
      {
        files: {
          ...packageOf('kit', 'exports.draw = () => Math.random() < 1;'),
          ...packageOf('plain', 'exports.one = () => 1;'),
        },
      },
    );
    const faked = await app.run({ args: ['fake'] });
    const real = await app.expectMiss({ args: [] }, faked.output);
    expect(namesOf(real)).toEqual(['year', 'draw', 'parse', 'fixed', 'inPackage']);
    await app.expectMiss({ args: ['both'] }, real.output);
  });
});

describe("a package's content", slow, () => {
  const files = {
    ...packageOf('kit', "exports.rate = () => require('inner').rate * require('./rates.json').eur;", {
      dependencies: { inner: '1' },
    }),
    'node_modules/kit/rates.json': '{ "eur": 2 }',
    ...packageOf('inner', 'exports.rate = 3;'),
  };
  const MAIN = "import kit from 'kit'; print(await cached(function rate() { return kit.rate(); })());";

  test('counts at the same version: its code, its data and its dependencies', async () => {
    const app = script(MAIN, { files });
    let output = await app.expectCached();
    for (const patch of [
      ['node_modules/kit/index.js', ' * ', ' + '],
      ['node_modules/kit/rates.json', '2', '4'],
      ['node_modules/inner/index.js', '3', '5'],
    ])
      ({ output } = await app.expectMiss(patch, output));
  });

  test('is the same in another install, whatever that has built or noted', async () => {
    const [app, other] = [script(MAIN, { files }), script(MAIN, { files })];
    const output = await app.expectCached();
    fs.cpSync(app.cache, other.cache, { recursive: true });
    other.write({ 'node_modules/kit/build/Release/addon.node': 'x', 'node_modules/kit/.cache/a.json': '1' });
    await other.expectHit(
      ['node_modules/kit/package.json', '{"name"', '{"_resolved":"mirror","name"'],
      output,
    );
  });
});

describe('an environment variable that a package reads as it loads', slow, () => {
  const KIT = `const mode = process.env.NODE_ENV;
const { KIT_UNIT, HOME, CI } = process.env;
const readEnv = (name) => process.env[name];
function region() { return process.env['KIT_REGION']; }
const settings = [mode, KIT_UNIT, readEnv('KIT_SCALE'), region()];
(function (factory) { factory(); })(function () { settings.push(process.env.KIT_UMD); });
exports.show = () => settings.join();
/** @param [unit=process.env.KIT_LATER] */
exports.unused = () => process.env.KIT_LATER;`;
  const files = {
    ...packageOf('kit', KIT),
    'node_modules/kit/bin/tool.js': 'console.log(process.env.KIT_TOOL);',
    ...packageOf('plain', 'exports.one = () => 1;'),
  };
  const main = (options = '{}', first = '') => `import kit from 'kit'; import plain from 'plain'; ${first}
print(await cached(function show() { return kit.show(); }, ${options})(), await cached(function one() { return plain.one(); })());`;

  test("counts for that package's users, unlike the machine's variables and those that it may read later", async () => {
    const app = script(main(), { files });
    const output = await app.expectCached();
    await app.expectHit({ env: { HOME: '/elsewhere', CI: 'true', KIT_LATER: '1', KIT_TOOL: '1' } }, output);
    for (const name of ['NODE_ENV', 'KIT_UNIT', 'KIT_SCALE', 'KIT_REGION', 'KIT_UMD']) {
      const changed = await app.expectMiss({ env: { [name]: 'x' } }, output);
      expect(changed.misses).toEqual([expect.stringContaining(name)]);
    }
  });

  test('counts as it was then, though the program has set it since', async () => {
    const app = script(main('{}', "process.env.NODE_ENV = 'late';"), { files });
    await app.expectMiss({ env: { NODE_ENV: 'b' } }, await app.expectCached({ env: { NODE_ENV: 'a' } }));
  });

  test('can be ignored', async () => {
    const app = script(main("{ ignore: ['process.env.NODE_ENV'] }"), { files });
    await app.expectHit({ env: { NODE_ENV: 'b' } }, await app.expectCached({ env: { NODE_ENV: 'a' } }));
  });
});
