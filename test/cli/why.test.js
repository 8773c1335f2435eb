import fs from 'node:fs';
import { join } from 'node:path';
import { cachedFetch, httpCache, openCache } from 'fetchkeep';
import { describe, expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { allBytesIn, cli, filesIn, project, useClock } from '../support/sandbox.js';
import { serve } from '../support/servers.js';

/** Its rows, without their times. */
async function why({ dir }, ...args) {
  const { stdout, stderr } = await cli(dir, 'why', ...args);
  const text = (stdout + stderr).replace(/127.0.0.1:\d+/g, 'host');
  const rows = text.split('\n').filter((line) => line.includes('←'));
  return rows.length > 0 ? rows.map((row) => row.replace(/ +[\d.]+(µs|ms|s) +/, ' ').trim()) : text.trim();
}

/** With no log, as most scripts run. */
const run = (app, env) => app.run({ env: { FETCHKEEP_LOG: '', ...env } });
const runFiles = ({ cache }) => filesIn(cache, /\.run$/);

const PIPELINE = `import fs from 'node:fs';
const clean = cached(() => fs.readFileSync('sales.csv', 'utf8').split(','));
const report = cached(async () => (await clean()).length);
const other = cached((n) => n);
await other(process.env.N); print(await report());`;

test('follows a changed file down the chain, and a run of hits writes nothing', async () => {
  const app = script(PIPELINE, { files: { 'sales.csv': '1' } });
  await run(app);
  app.write({ 'sales.csv': '1,2' });
  await run(app);
  const chain = ['1 report ← clean ← the file sales.csv changed', '1 clean ← the file sales.csv changed'];
  expect(await why(app)).toEqual(chain);

  const before = runFiles(app);
  for (const FETCHKEEP_MODE of ['normal', 'off', 'check', 'offline']) await run(app, { FETCHKEEP_MODE });
  expect([runFiles(app), await why(app)]).toEqual([before, chain]);

  await run(app, { N: 'two' });
  expect(await why(app)).toEqual(["1 other ← no entry for these arguments ('two')"]);
  expect([await why(app, 'report'), await why(app, 'clean')]).toEqual([chain, chain.slice(1)]);
  expect(await why(app, 'cleen')).toMatch(/nothing named 'cleen'.*clean/);
});

describe('names the cause', { tags: 'slow' }, () => {
  const ASK = `const http = httpCache('cache', { ttl: '1h' });
const get = () => http.json('{SERVER}/rates', { headers: { authorization: process.env.KEY } });`;
  const SLOPPY = 'const outer = cached(async () => { await inner(); return 1; }); await outer();';

  test.each([
    [
      'a rotated key of a client',
      `import OpenAI from 'openai'; const client = new OpenAI({ baseURL: '{SERVER}', apiKey: process.env.KEY });
const inner = cached(async () => (await client.models.retrieve('m')).id); ${SLOPPY}`,
      { env: { KEY: 'sk-second-secret' } },
      /^1 outer ← inner ← the captured value of client.apiKey changed$/,
    ],
    [
      'a rotated key in a header',
      `${ASK} await get();`,
      { env: { KEY: 'sk-second-secret' } },
      /^1 host ← the header authorization changed \(GET http:..host.rates\)$/,
    ],
    [
      'a time zone',
      `const inner = cached(() => new Date(0).getHours()); ${SLOPPY}`,
      { env: { TZ: 'Asia/Tokyo' } },
      /^1 outer ← inner ← the time zone changed from UTC to Asia.Tokyo$/,
    ],
    [
      'an expired request',
      `${ASK} const inner = cached(get); ${SLOPPY}`,
      ["'1h'", '1'],
      /^1 outer ← get ← host ← expired, with a ttl of 1ms \(GET http:..host.rates\)$/,
    ],
    [
      'a value that cannot be stored',
      `const inner = cached(() => ({ onDone: new WeakMap() })); await inner();`,
      {},
      /^1 inner ← not stored: .*onDone/,
    ],
    [
      'a failure that its caller swallowed',
      `const inner = cached(() => { throw new Error('no luck, token=abcdef123456'); });
const outer = cached(() => inner().catch(() => 0)); await outer();`,
      {},
      /^1 outer ← inner ← failed: no luck, token=(?!abc)/,
    ],
    [
      'a result that was passed on as an argument',
      `import fs from 'node:fs'; const load = cached(() => [{ text: fs.readFileSync('a.txt', 'utf8') }]);
const count = cached((rows) => rows.length); const total = cached((row) => row.text);
const rows = await load(); await count(rows); await total(rows[0]);`,
      ['a.txt', 'one', 'two'],
      /^1 total ← load ← the file a.txt changed$/,
    ],
    [
      'an edited helper of a batch',
      `const twice = (n) => n * 2; const all = cached((ns) => ns.map(twice), { batch: 40 });
await all(Array.from({ length: 100 }, (_, n) => n));`,
      ['n * 2', 'n * 3'],
      /^100 all ← the code of twice \(main.mjs:\d+\) changed$/,
    ],
    [
      'a refresh in the background',
      `const load = cached(() => 1, { ttl: 1, staleWhileRevalidate: '1h' }); await load();`,
      {},
      /^1 load ← expired, with a ttl of 1ms$/,
    ],
  ])('%s', async (title, body, change, cause) => {
    const { url } = await serve((request, response) =>
      response.setHeader('content-type', 'application/json').end('{"id":"m"}'),
    );
    const env = { KEY: 'sk-first-secret', TZ: 'UTC' };
    const app = script(body, { server: url, env, files: { 'a.txt': 'one' } });
    await run(app);
    await run(app, (await app.apply(change)).env);
    expect(await why(app)).toContainEqual(expect.stringMatching(cause));
    expect(allBytesIn(app.cache)).not.toMatch(/(first|second)-secret/);
  });
});

test('knows of a run that was killed while its function blocked', async () => {
  const app = script(`import fs from 'node:fs';
await cached(function slow() { fs.writeSync(1, 'begun'); for (;;); })();`);
  const { child, done, until } = app.start('main.mjs');
  await until('begun');
  child.kill('SIGKILL');
  await done;
  expect((await cli(app.dir, 'why')).stdout).toMatch(
    /slow ← no entry for these arguments\n\nIt was stopped or is still going/,
  );
});

test('keeps 20 runs of at most 100 names, skips a garbled one, and goes with `clear`', async () => {
  const app = script(
    `for (let n = 0; n < 103; n++) await cached((m) => m, { name: 'f' + n, version: 1 })(process.pid);`,
  );
  const old = Array.from(
    { length: 30 },
    (_, n) => `cache/.fetchkeep/runs/${String(n).padStart(14, '0')}-a.run`,
  );
  const garbled = '{"savedAt":9e15,"script":"x","functions":[{"name":5}]}';
  app.write({
    ...Object.fromEntries(old.map((path) => [path, garbled])),
    'cache/.fetchkeep/runs/mine.txt': '',
  });
  await run(app);
  const { functions, otherCalls } = JSON.parse((await cli(app.dir, 'why', '--json')).stdout);
  expect([runFiles(app).length, functions.length, otherCalls]).toEqual([20, 100, 3]);
  await cli(app.dir, 'clear', '--yes');
  expect(fs.readdirSync(join(app.cache, '.fetchkeep/runs'))).toEqual(['mine.txt']);
  expect(await why(app)).toBe('No recent run had to run anything.');
});

test('keeps the text of an error off the disk with preview: false', async () => {
  const { cache } = project();
  const fail = cachedFetch(cache, { name: 'fail', version: 1, preview: false })((who) =>
    Promise.reject(new Error(who)),
  );
  await expect(fail('Ada Lovelace')).rejects.toThrow();
  const { functions } = await openCache(cache).why();
  expect(functions[0].causes.map(({ reason }) => reason)).toEqual(['no entry for these arguments', 'failed']);
  expect(allBytesIn(cache)).not.toContain('Lovelace');
});

test('says so when it has looked at only a part of many entries', { tags: 'slow' }, async () => {
  const app = script(`await cached((n) => n, { name: 'f', version: 1, deps: [1] })
  .map(Array.from({ length: Number(process.env.N) }, (_, n) => n));`);
  await run(app, { N: 1200 });
  await run(app, { N: 1201 });
  expect(await why(app)).toEqual([
    '1 f ← new arguments, or a change that a part of its many entries does not show (1200)',
  ]);
});

test("a request's own TTL holds again when a shorter override is reset", async () => {
  const [{ cache: dir }, advance, { url }] = [
    project(),
    useClock(),
    await serve((_, response) => response.end('a')),
  ];
  const [http, cache] = [httpCache(dir, { ttl: '1d', name: 'api' }), openCache(dir)];
  await http.text(url);
  await cache.setTtl('api', 0);
  await http.text(url);
  await cache.setTtl('api', undefined);
  advance(1000);
  expect(await cache.prune()).toMatchObject({ entries: 0 });
});

test('blames no function whose result came out as before, and keeps different errors apart', async () => {
  const app = script(
    `import fs from 'node:fs'; const load = cached(() => [fs.readFileSync('a.txt').length]);
await cached(function use(rows, n) { return n; })(await load(), process.env.N);
const fail = cached((n) => { throw n === 2 ? Object.create(null) : new Error('error ' + n); }, { fallback: 0 });
if (process.env.N) print(await fail.map([1, 2]));`,
    { files: { 'a.txt': 'one' } },
  );
  await run(app);
  app.write({ 'a.txt': 'two' });
  expect((await run(app, { N: 2 })).output).toBe('[[0,0]]');
  expect(await why(app)).toEqual([
    '1 load ← the file a.txt changed',
    "1 use ← no entry for these arguments ([3], '2')",
    '2 fail ← no entry for these arguments',
    'fail ← failed: error 1',
    'fail ← failed: no reason given',
  ]);
});

test('takes no argument of `node -e` for the script, and redacts why a result was not stored', async () => {
  const [app, token] = [project(), 'ghp_' + 'a1B2c3D4e5F6g7H8i9J0k1L2m3N4o5P6q7R8'];
  const code = `require('fetchkeep').cachedFetch((key) => ({ [key]: new WeakMap() }), { name: 'f', version: 1 })(process.argv[1])`;
  await app.start(['-e', code, token]).done;
  expect([await why(app), allBytesIn(app.cache).includes(token)]).toEqual([
    [expect.stringMatching(/f ← not stored: /)],
    false,
  ]);
});

test("names each caller's own request, and an edit beside new arguments", { tags: 'slow' }, async () => {
  const { url } = await serve((request, response) => response.end('text'));
  const app = script(`const http = httpCache('cache', { ttl: 0 });
const a = cached(() => http.text('${url}/a')), b = cached(() => http.text('${url}/b'));
const scale = 2; const f = cached((n) => n * scale);
await a(); await b(); await f(1);`);
  await run(app);
  await app.apply(['scale = 2', 'scale = 3']);
  await app.apply(['f(1)', 'f(2)']);
  await run(app);
  expect((await why(app, 'b'))[0]).toBe('1 b ← host ← expired, with a ttl of 0ms (GET http://host/b)');
  expect(await why(app, 'f')).toEqual([
    '1 f ← no entry for these arguments (2)',
    'f ← the captured value of scale changed',
  ]);
});
