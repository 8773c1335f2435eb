// @module-tag slow
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { cachedFetch } from 'fetchkeep';
import { describe, expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { NODE_WITH_SQLITE, tempDir } from '../support/sandbox.js';
import { serve, useStores } from '../support/servers.js';

const stores = useStores();

/** `now()` is something that no cache sees: it is 1 until `change` is called. `ran` lists the functions that ran. */
const HIDDEN = `import { readFileSync, writeSync } from 'node:fs';
const now = () => JSON.parse(readFileSync('node_modules/now.json', 'utf8'));
const ran = (name) => writeSync(2, 'ran ' + name + '\\n');
`;

function program(body, options) {
  const app = script(HIDDEN + body, { files: { 'node_modules/now.json': '1' }, ...options });
  async function run(mode, { args = [], env, node } = {}) {
    const all = { FETCHKEEP_MODE: mode, ...options?.env, ...env };
    const { code, stdout, stderr } = await app.start(['main.mjs', ...args], { env: all, node }).done;
    const lines = stderr.split('\n').filter((line) => line && !line.startsWith('(Use `node'));
    return {
      code,
      output: stdout.trim(),
      ran: lines.filter((line) => line.startsWith('ran ')).map((line) => line.slice(4)),
      said: lines
        .filter((line) => !line.startsWith('ran '))
        .map((line) => line.replace('fetchkeep: check: ', '')),
    };
  }
  return { ...app, run, change: () => app.write({ 'node_modules/now.json': '2' }) };
}

const snapshotOf = (dir) =>
  ['.', ...fs.readdirSync(dir, { recursive: true }).sort()].map((name) => {
    const stats = fs.statSync(join(dir, name), { bigint: true });
    const bytes = stats.isFile() ? fs.readFileSync(join(dir, name)) : '';
    return `${name} ${stats.mtimeNs} ${createHash('sha256').update(bytes).digest('hex')}`;
  });

const sum = (same, different, absent) => `${same} same, ${different} different, ${absent} not in the cache`;

describe('a check', () => {
  const PIPELINE = `const http = httpCache('cache', { store: process.env.STORE });
const steady = cached(async (x) => (await http.text('{SERVER}/a')) + x, { maxEntries: 2, ttl: process.argv[2] ?? '1h' });
const inner = cached(async (x) => ({ rows: [{ x }, { price: now() }] }));
const outer = cached(async (x) => (await inner(x)).rows[1].price);
print(await steady(1), await Promise.all([outer(1), outer(1)]), readFileSync(await http.download('{SERVER}/file'), 'utf8'));
if (process.argv[2]) {
  const added = cached(async (x) => x + readFileSync('main.mjs').length);
  print(await added(1), await steady(2), await steady.refresh(3), await http.text('{SERVER}/b'));
  print(readFileSync(await http.download('{SERVER}/other'), 'utf8'), (await (await http.fetch('{SERVER}/large')).text()).length);
  print(readFileSync(await http.download('{SERVER}/a.gz', { extract: true }), 'utf8'));
  await http.fetch('{SERVER}/a', { method: 'DELETE' });
  await inner.has(1), await inner.delete(1), await outer.clear();
} else await http.download('{SERVER}/a.gz');
if (process.env.EXIT) process.exit();`;
  const answer = ({ url }, response) =>
    response.end(url === '/large' ? Buffer.alloc(5 << 20, 'a') : url === '/a.gz' ? gzipSync('packed') : url);
  const setUps = [
    ...stores.kinds.map((kind) => [kind, kind, {}]),
    ['the built-in SQLite', 'sqlite', { node: NODE_WITH_SQLITE }],
    ['SQLite with a log left', 'sqlite', { node: NODE_WITH_SQLITE, env: { EXIT: '1' } }],
  ];

  test.each(setUps)('on %s gives the new values, reports, and changes nothing', async (_, kind, how) => {
    const { url } = await serve(answer);
    const app = program(PIPELINE, { server: url, env: { STORE: stores.storeFor(kind) } });
    const state = () => [
      snapshotOf(app.cache),
      kind === 'redis' && /changes_since_last_save:\d+/.exec(stores.redis().command('INFO'))[0],
    ];
    await app.run('normal', how);
    app.change();
    const before = state();
    const checked = await app.run('check', { ...how, args: ['2h'] });
    expect(state()).toEqual(before);
    expect(checked).toMatchObject({
      code: 1,
      output: (await app.run('off', { ...how, args: ['2h'] })).output,
      said: [
        'inner(1) differs: result.rows[1].price was 1, and is now 2',
        'outer(1) differs: result was 1, and is now 2',
        sum(1, 2, 3),
      ],
    });
  });

  test('by the option makes no cache, and leaves one as it is', { tags: ['main'] }, async () => {
    const app = program(`const load = cachedFetch('cache', { mode: process.argv[2] })(async () => now());
print(await load());`);
    expect(await app.run('', { args: ['check'] })).toMatchObject({ code: 0, said: [sum(0, 0, 1)] });
    expect(fs.existsSync(app.cache)).toBe(false);
    await app.run('', { args: ['normal'] });
    const before = snapshotOf(app.cache);
    expect(await app.run('', { args: ['check'] })).toMatchObject({ code: 0, said: [sum(1, 0, 0)] });
    app.change();
    expect(await app.run('', { args: ['check'] })).toMatchObject({ code: 1, output: '[2]' });
    expect(snapshotOf(app.cache)).toEqual(before);
  });

  test.each([process.execPath, NODE_WITH_SQLITE])(
    'leaves SQLite open to the writes of other functions, on %s',
    async (node) => {
      const app = program(
        `const checked = cached(async (x) => x), other = cached(async (x) => (ran('other'), x));
await checked(1);
await Promise.all([1, 2, 3].flatMap((x) => [checked(x), other(x + process.argv[2])]));`,
        { env: { STORE: 'sqlite' } },
      );
      await app.run('normal', { node, args: ['a'] });
      expect((await app.run('check:checked', { node, args: ['b'] })).said).toEqual([sum(3, 0, 0)]);
      expect(await app.run('normal', { node, args: ['b'] })).toMatchObject({ ran: [], said: [] });
    },
  );

  test('compares each kind of value as a hit restores it', async () => {
    const rows = [
      [
        '[NaN, new Date(n), undefined]',
        'result[1] was 1970-01-01T00:00:00.001Z, and is now 1970-01-01T00:00:00.002Z',
      ],
      ['n === 1 ? 0 : -0', 'result was 0, and is now -0'],
      ["new Map([['a', { b: BigInt(n) }]])", "result.get('a').b was 1n, and is now 2n"],
      ["new Map([[n, 'a']])", 'result.keys()[0] was 1, and is now 2'],
      ['new Set([n, 3 - n])', 'result.values()[0] was 1, and is now 2'],
      ['new Point(n)', 'result.x was 1, and is now 2'],
      ['n === 1 ? new Point(1) : { x: 1 }', 'result was Point{x: 1}, and is now {x: 1}'],
      ['Float64Array.of(NaN, n)', 'result[1] was 1, and is now 2'],
      ['new Sealed(n)', 'result.inside was 1, and is now 2'],
      ['Buffer.alloc(n)', 'result[1] was absent, and is now 0'],
      ["n === 1 ? { 'a b': undefined } : {}", "result['a b'] was undefined, and is now absent"],
      ["Object.assign([1], { columns: ['c' + n] })", "result.columns[0] was 'c1', and is now 'c2'"],
      [
        'Array.from({ length: 500 }, (_, id) => ({ id, v: id === 400 ? n : 0 }))',
        'result[400].v was 1, and is now 2',
      ],
      ['((a) => Object.assign(a, { self: a, n }))({})', 'result.n was 1, and is now 2'],
      ["new Error('e' + n)", "result.message was 'e1', and is now 'e2'"],
      ["new URL('http://a/' + n)", 'result was http://a/1, and is now http://a/2'],
      ["tableFromArrays({ city: ['x', 'y'], v: [0, n] })", 'result[1].v was 1, and is now 2'],
      ['aq.table({ v: [0, n] })', 'result[1].v was 1, and is now 2'],
      ['pl.DataFrame({ v: [0, n] })', 'result[1].v was 1, and is now 2'],
      ['new Decimal(n).div(4)', 'result was 0.25, and is now 0.5'],
      [
        "new Response('r' + n, { headers: { date: String(Math.random()) } })",
        "result.body was 'r1', and is now 'r2'",
      ],
      [
        "new Response('', { headers: { 'x-total': n } })",
        "result.headers['x-total'] was '1', and is now '2'",
      ],
      ["new Blob(['b' + n])", "result.body was 'b1', and is now 'b2'"],
      [
        "'a '.repeat(5000) + n + '\\x1b[2J'",
        `result was '…${'a '.repeat(10)}1\\x1b[2J', and is now '…${'a '.repeat(10)}2\\x1b[2J'`,
      ],
      ["({ auth: { id: 'SESAME' + n } })", 'result.auth.id has changed, in a part that is not shown: ***'],
      [
        "[{ name: 'X-Api-Key', value: 'SESAME' + n }]",
        'result[0].value has changed, in a part that is not shown: ***',
      ],
      [
        "'http://a/?token=SESAME' + n",
        "result has changed, in a part that is not shown: 'http://a/?token=***'",
      ],
      [
        'n === 1 ? {} : { f() {} }',
        expect.stringContaining('its result could not be stored now: result.f is a function'),
      ],
    ];
    const app = program(`import { tableFromArrays } from 'apache-arrow';
import * as aq from 'arquero';
import pl from 'nodejs-polars';
import Decimal from 'decimal.js';
class Point { constructor(x) { this.x = x; } }
class Sealed { #x; constructor(x) { this.#x = x; } get x() { return this.#x; } }
const serializers = [{ name: 's', is: (v) => v instanceof Sealed, encode: (v) => ({ inside: v.x }), decode: (d) => new Sealed(d.inside) }];
const kinds = [${rows.map(([code]) => `(n) => ${code}`)}];
const make = cached(async (index) => kinds[index](now()), { version: 1, name: 'make', serializers, classes: [Point, aq.ColumnTable] });
for (const index of kinds.keys()) { const value = await make(index); if (value instanceof Response) print(await value.text()); }`);
    expect((await app.run('normal')).said).toEqual([]);
    expect(await app.run('check')).toMatchObject({ code: 0, said: [sum(rows.length, 0, 0)] });
    app.change();
    const { said, output } = await app.run('check');
    expect(output).toBe('["r2"]\n[""]');
    expect(said.map((line) => line.replace(/^make\(\d+\) differs: /, ''))).toEqual([
      ...rows.map(([, text]) => text),
      sum(0, rows.length, 0),
    ]);
  });

  test('follows sync functions, recursion and generators', async () => {
    const app = program(`const plain = cached((x) => x + now(), { sync: true });
const fib = cached(async (n) => (n < 2 ? n : (await Promise.all([fib(n - 1), fib(n - 2)])).reduce((a, b) => a + b)));
const items = cached(async function* (kind) {
  yield { kind };
  if (kind === 'throws' && now() === 2) throw new Error('gone');
  if (kind === 'shorter' && now() === 2) return;
  yield kind === 'item' ? now() : 0;
  if (kind === 'longer' && now() === 2) yield 3;
});
print(plain(1), await fib(60));
for (const kind of ['same', 'item', 'shorter', 'longer', 'throws'])
  try {
    for await (const item of items(kind)) {
      print(item);
      if (item.kind) item.kind = 'edited';
      if (item === 2) break;
    }
  } catch (error) { print(error.message); }`);
    await app.run('normal');
    app.change();
    const checked = await app.run('check');
    expect(checked.said).toEqual([
      'plain(1) differs: result was 2, and is now 3',
      "items('item') differs: items[1] was 1, and is now 2",
      "items('shorter') differs: it yielded 2 items, and now yields 1",
      "items('longer') differs: it yielded 2 items, and now yields more",
      "items('throws') differs: it now throws: gone",
      sum(62, 5, 0),
    ]);
    app.edit('main.mjs', 'await fib(60)', '1548008755920');
    expect(checked.output).toBe((await app.run('off')).output);
  });

  test('takes a failure for a difference, whatever would stand in for it', async () => {
    const app =
      program(`const fail = () => { if (now() === 2) throw new Error('no http://a/?key=SESAME'); return 1; };
const guarded = cached(async () => fail(), { retry: { retries: 1, delay: 0 }, fallback: 1, staleIfError: true });
const stale = cached(async () => fail(), { staleIfError: true });
const valid = cached(async () => now(), { validate: (value) => value === 1, fallback: 1 });
print(await guarded(), await stale().catch(() => 'failed'), await valid());`);
    await app.run('normal');
    app.change();
    expect(await app.run('check')).toMatchObject({
      code: 1,
      output: (await app.run('off')).output,
      said: [
        'guarded() differs: it now throws: no http://a/?key=***',
        'stale() differs: it now throws: no http://a/?key=***',
        expect.stringMatching(/^valid\(\) differs: it now throws: .*fails `validate`/),
        sum(0, 3, 0),
      ],
    });
  });

  test("keeps the script's own exit code", async () => {
    const app = program(`await cached(async () => now())(); eval(process.argv[2] ?? '');`);
    await app.run('normal');
    app.change();
    const endings = ['process.exit(0)', 'process.exit(3)', 'process.exitCode = 4'];
    const runs = await Promise.all(endings.map((ending) => app.run('check', { args: [ending] })));
    expect(runs.map(({ code }) => code)).toEqual([1, 3, 4]);
  });

  test('asks a host again only if it is named, and sees its own writes', async () => {
    let version = 1;
    const { url, requests } = await serve((request, response) => {
      response.setHeader('x-request-id', Math.random());
      response.write('{"v":');
      setImmediate(() => response.end(`${request.url === '/same' ? 0 : version}}`));
    });
    const host = new URL(url).host;
    const app = program(
      `const http = httpCache('cache');
const load = cached(async () => (await http.json('{SERVER}/a')).v);
print(await load(), await (await http.fetch('{SERVER}/b')).json(), await (await http.fetch('{SERVER}/same')).json());
for (const name of ['file', 'same']) print(readFileSync(await http.download('{SERVER}/' + name), 'utf8'));
if (process.argv[2]) await http.fetch('{SERVER}/b', { method: 'PUT' }), print(await http.json('{SERVER}/b'));`,
      { server: url },
    );
    const { output } = await app.run('normal');
    version = requests.length = 2;
    expect(await app.run('check')).toMatchObject({ code: 0, output, said: [sum(1, 0, 0)] });
    expect(requests).toHaveLength(2);
    expect((await app.run('check', { args: ['write'] })).output).toBe(`${output}\n[{"v":2}]`);
    const named = await app.run(`check:${host}`);
    expect(named.said.map((line) => line.replaceAll(host, 'host').replaceAll(url, ''))).toEqual([
      'host(GET http://host/a) differs: result.v was 1, and is now 2',
      `host(GET http://host/b) differs: result.body was '{"v":1}', and is now '{"v":2}'`,
      expect.stringMatching(/^host\(GET http:\/\/host\/file\) differs: the file's SHA-256 was/),
      sum(2, 3, 0),
    ]);
    expect((await app.run('normal')).output).toBe(output);
    expect(named.output).toBe((await app.run('off')).output);
  });
});

describe('a mode with names', () => {
  const CHAIN = `const load = cached(async (x) => (ran('load'), x + now()));
const clean = cached(async (x) => (ran('clean'), await load(x)));
const report = cached(async (x) => (ran('report'), await clean(x)));
const other = cached(async (x) => (ran('other'), x));
print(await report(1), await report(2), await report(1), await other(process.argv[2]));`;

  async function filled(options) {
    const app = program(CHAIN, options);
    await app.run('normal');
    app.change();
    return app;
  }
  const times = (count, ...names) => Array(count).fill(names).flat();

  test.each(stores.kinds)(
    'check on %s reaches an inner function, and the others keep their mode',
    async (kind) => {
      const app = await filled({ env: { STORE: stores.storeFor(kind) } });
      expect(await app.run(' Check : load ', { args: ['new'] })).toEqual({
        code: 1,
        output: '[3,4,3,"new"]',
        ran: [...times(3, 'report', 'clean', 'load'), 'other'],
        said: [
          'load(1) differs: result was 2, and is now 3',
          'load(2) differs: result was 3, and is now 4',
          sum(0, 2, 0),
        ],
      });
      expect(await app.run('check:clean')).toMatchObject({
        ran: times(3, 'report', 'clean'),
        said: [sum(2, 0, 0)],
      });
      expect(await app.run('normal', { args: ['new'] })).toMatchObject({
        output: '[2,3,2,"new"]',
        ran: [],
        said: [],
      });
    },
  );

  test('refresh reaches an inner function once for each entry, and stores its callers', async () => {
    const app = await filled();
    const output = '[3,4,3,null]';
    expect(await app.run('REFRESH: load, other')).toEqual({
      code: 0,
      output,
      ran: [...times(2, 'report', 'clean', 'load'), 'other'],
      said: [],
    });
    expect(await app.run('normal')).toMatchObject({ output, ran: [] });
  });

  test('off reaches an inner function, and leaves its callers as they were', async () => {
    const app = await filled();
    expect(await app.run('off:load')).toMatchObject({ output: '[3,4,3,null]', said: [] });
    expect(await app.run('normal')).toMatchObject({ output: '[2,3,2,null]', ran: [] });
  });

  test('the option takes names too', async () => {
    const app = program(
      CHAIN.replaceAll('cached(', 'named(').replace(
        /^/,
        "const named = cachedFetch('cache', { mode: process.argv[3] });\n",
      ),
    );
    await app.run('', { args: ['a', 'normal'] });
    expect(await app.run('', { args: ['a', 'check:clean'] })).toMatchObject({
      ran: times(3, 'report', 'clean'),
      said: [sum(2, 0, 0)],
    });
  });

  test('offline holds for one host, and writes to others still outdate', async () => {
    const [a, b] = await Promise.all(
      [0, 1].map(() => serve((_, response, count) => response.end(String(count)))),
    );
    const app = program(`const http = httpCache('cache');
print(await http.text('${a.url}').catch((error) => error.code), await http.text('${b.url}'));
await http.fetch('${b.url}', { method: 'PUT', cache: 'no-store' });
print(await http.text('${b.url}'));`);
    expect(await app.run(`offline:${new URL(a.url).host}`)).toMatchObject({
      output: '["OFFLINE_MISS","1"]\n["3"]',
      said: [],
    });
  });

  test('warns of a name that was never called', async () => {
    const app = await filled();
    expect(await app.run('check:claen')).toMatchObject({
      code: 0,
      said: [
        expect.stringContaining(
          "[FETCHKEEP_UNUSED_NAME] FetchkeepWarning: the mode 'check' names claen, which was never called. These were: clean, load, other, report. Did you mean 'clean'?",
        ),
      ],
    });
    app.edit('main.mjs', 'print(await', '// ');
    expect((await app.run('off:load')).said).toEqual([expect.stringContaining('Nor was anything else')]);
  });

  test.each(['check:', 'check: , ', 'chek:load', ':load'])('%j is refused', (mode) => {
    expect(() => cachedFetch(tempDir(), { mode })).toThrow('Names may follow');
  });
});
