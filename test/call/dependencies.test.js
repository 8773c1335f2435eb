// @module-tag slow
import fs from 'node:fs';
import { join } from 'node:path';
import { cachedFetch, openCache } from 'fetchkeep';
import { describe, expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { cli, startOnTerminal, tempDir, TSX } from '../support/sandbox.js';
import { serve, useStores } from '../support/servers.js';

const { kinds, storeFor } = useStores();
/** `LATER` moves the clock of a run, in seconds. */
const CLOCK = {
  'clock.cjs': 'const { now } = Date; Date.now = () => now() + 1000 * (process.env.LATER ?? 0);',
};
const names = ({ misses }) => misses.map((line) => /^[\w.:]+/.exec(line)[0].replace(/^127.*/, 'host'));

describe.each(kinds)('on %s', (kind) => {
  const setUp = (body, options = {}) =>
    script(body, {
      ...options,
      files: { ...CLOCK, ...options.files },
      flags: ['-r', './clock.cjs'],
      env: { STORE: storeFor(kind) },
    });

  async function pipeline(change = (text) => text) {
    const state = { data: '1', status: 200 };
    const { url } = await serve((request, response) => response.writeHead(state.status).end(state.data));
    const app = setUp(
      change(`const http = httpCache('cache', { store: process.env.STORE, ttl: '1h', retry: 0 });
const download = cached(async (id) => { const response = await fetch('${url}/' + id); if (!response.ok) throw new Error('down'); return response.text(); }, { ttl: '1h' });
const clean = cached(async (id) => Number(await download(id)));
const total = cached(async (id) => (await clean(id)) * 10);
/*before*/ print(await total(1));`).replaceAll('{URL}', url),
    );
    const store = kind === 'redis' ? ['--store', storeFor(kind)] : [];
    return { app, state, fetchkeep: (...args) => cli(app.dir, ...args, ...store) };
  }
  async function expectRunsAgain({ app, state }, options, expected = ['download', 'clean', 'total']) {
    state.data = '2';
    const run = await app.run(options);
    expect({ output: run.output, ran: names(run), warnings: run.warnings }).toEqual({
      output: await app.oracle(options),
      ran: expected,
      warnings: [],
    });
    expect((await app.run(options)).misses).toEqual([]);
    return run;
  }
  const LATER = { env: { LATER: '4000' } };

  test(
    'a pipeline runs again when its download expires, and the log names that',
    { tags: 'main' },
    async () => {
      const step = await pipeline();
      await step.app.expectCached();
      expect((await expectRunsAgain(step, LATER)).misses.at(-1)).toContain(
        'the result of download has expired',
      );
    },
  );

  test.each([
    ['the outer function', (text) => text.replace('* 10)', "* 10, { ttl: '1d' })")],
    ['a function in between', (text) => text.replace('download(id)))', "download(id)), { ttl: '1d' })")],
    ["the outer function, as 'never',", (text) => text.replace('* 10)', "* 10, { ttl: 'never' })")],
  ])('a TTL on %s keeps the result for that long', async (_, change) => {
    const { app } = await pipeline(change);
    await app.expectHit({}, await app.expectCached(), LATER);
  });

  test('a shorter or longer TTL reaches the callers, from the code or the command line', async () => {
    const step = await pipeline();
    const output = await step.app.expectCached();
    await step.app.expectHit(["text(); }, { ttl: '1h' }", "text(); }, { ttl: '2h' }"], output, LATER);
    await step.fetchkeep('ttl', 'download', '1m');
    await expectRunsAgain(step, { env: { LATER: '100' } });
  });

  test.each([
    ['refresh', 'await download.refresh(1);', ['download', 'clean', 'total']],
    ['delete', 'await download.delete(1);', undefined],
    ['clear', 'await download.clear();', undefined],
  ])('%s of the inner function reaches the outer one', async (_, line, expected) => {
    const step = await pipeline((text) => text.replace('/*before*/', `if (process.env.DROP) { ${line} }`));
    await step.app.expectCached();
    step.state.data = '2';
    const run = await step.app.run({ env: { DROP: '1' } });
    expect({ output: run.output, ran: names(run) }).toEqual({
      output: '[20]',
      ran: expected ?? ['download', 'clean', 'total'],
    });
    expect((await step.app.run()).misses).toEqual([]);
  });

  test('clear from the command line reaches it too, and ls and prune go by that', async () => {
    const step = await pipeline();
    await step.app.expectCached();
    const expiries = async () =>
      JSON.parse((await step.fetchkeep('ls', '--json')).stdout).map(
        ({ expiresAt }) => Math.round((new Date(expiresAt) - Date.now()) / 3.6e6) + 0,
      );
    expect(await expiries()).toEqual([1, 1, 1]);
    await step.fetchkeep('clear', 'download');
    expect((await step.fetchkeep('prune', '--dry-run')).stdout).toMatch(/^Would remove 2 entries/);
    await expectRunsAgain(step);
  });

  test('eviction, and deleting an entry that it did not use, leave the outer one alone', async () => {
    const { app } = await pipeline((text) =>
      text.replace("text(); }, { ttl: '1h' }", "text(); }, { ttl: '1h', maxEntries: 1 }"),
    );
    const output = await app.expectCached();
    await app.apply([
      '/*before*/',
      'await download(2); await download.delete(2); print(await download.has(1));',
    ]);
    const run = await app.run();
    expect({ output: run.output, ran: names(run) }).toEqual({
      output: `[false]\n${output}`,
      ran: ['download'],
    });
  });

  test('a request expires its callers', async () => {
    const step = await pipeline((text) =>
      text.replace('await download(id)', "await http.text('{URL}/' + id)"),
    );
    await step.app.expectCached();
    await expectRunsAgain(step, LATER, ['host', 'clean', 'total']);
  });

  test('an inner function in another folder and store expires them', async () => {
    const step = await pipeline((text) =>
      text.replace('download = cached(', "download = cachedFetch('other')("),
    );
    await step.app.expectCached();
    await cli(step.app.dir, 'clear', 'download', '--dir', 'other');
    await expectRunsAgain(step);
  });

  test.each([
    ['a fallback', "fallback: '0'", false],
    ['stale', 'staleIfError: true', true],
    ['refused by cacheIf', "cacheIf: (text) => text !== '0'", false],
  ])('the outer result is not stored when the inner one was %s', async (_, option, isPrimed) => {
    const { app, state } = await pipeline((text) =>
      text.replace("text(); }, { ttl: '1h' }", `text(); }, { ttl: '1h', ${option} }`),
    );
    if (isPrimed) await app.run();
    Object.assign(state, option.startsWith('cacheIf') ? { data: '0' } : { status: 503 });
    expect((await app.run(LATER)).misses.at(-1)).toMatch(/^total.* not stored: it used download/);
    Object.assign(state, { data: '2', status: 200 });
    expect((await app.run(LATER)).output).toBe('[20]');
  });

  test('a call that is deleted while it runs is not stored', async () => {
    let [started, finish] = [];
    const running = new Promise((resolve) => (started = resolve));
    const read = cachedFetch(tempDir(), { store: storeFor(kind), version: 1 })(
      () => (started(), new Promise((resolve) => (finish = resolve))),
    );
    const result = read(1);
    await running;
    await read.delete(1);
    finish('old');
    expect({ result: await result, isStored: await read.has(1) }).toEqual({ result: 'old', isStored: false });
  });

  const FILES = {
    'data/a.csv': 'n\n1\n',
    'data/b.csv': 'n\n2\n',
    'config.json': '{ "k": 1 }',
    'plugin.mjs': 'export default 1;',
    'plugin.cjs': 'module.exports = 1;',
  };
  const IMPORTS =
    "import fs, { readFileSync } from 'node:fs'; import * as fsp from 'node:fs/promises'; import { createRequire } from 'node:module';";
  const editA = ['data/a.csv', '1', '7'];
  const addC = ({ write }) => write({ 'data/c.csv': 'n\n3\n' });

  test.each([
    [
      'readFileSync',
      `const f = cached((path) => readFileSync(path, 'utf8')); print(await f('data/a.csv'));`,
      editA,
    ],
    [
      'a stream',
      `const f = cached(async () => String(await fs.createReadStream('data/a.csv').toArray())); print(await f());`,
      editA,
    ],
    ['a folder listing', `const f = cached(() => fsp.readdir('data')); print(await f());`, addC],
    [
      'a file that was not there',
      `const f = cached(() => fs.existsSync('data/c.csv')); print(await f());`,
      addC,
    ],
    [
      'a lazy configuration that an earlier call filled',
      `let config; const f = cached((n) => (config ??= JSON.parse(readFileSync('config.json'))).k * n); const one = await f(1); print(await f(2));`,
      ['config.json', '1', '5'],
    ],
    [
      'a lazy list that is filled after it was made',
      `let ks; function all() { if (!ks) { ks = []; ks.push(JSON.parse(readFileSync('config.json')).k); } return ks; } const f = cached((n) => all()[0] * n); print(await f(1), await f(2));`,
      ['config.json', '1', '5'],
    ],
    [
      'a lazy instance that is loaded after it was made',
      `class Rates { #k; load() { this.#k = JSON.parse(readFileSync('config.json')).k; } times(n) { return this.#k * n; } }
let rates; function get() { if (!rates) { rates = new Rates(); rates.load(); } return rates; } const f = cached((n) => get().times(n)); print(await f(1), await f(2));`,
      ['config.json', '1', '5'],
    ],
    [
      'a module with a computed name',
      `const f = cached(async (name, n) => (await import(\`./\${name}.mjs\`)).default * n); await f('plugin', 1); print(await f('plugin', 2));`,
      ['plugin.mjs', '1', '5'],
    ],
    [
      'a file that an inner hit had read',
      `const inner = cached(() => readFileSync('data/a.csv', 'utf8')); const outer = cached(() => inner()); await inner(); print(await outer());`,
      editA,
    ],
  ])('a change to %s misses', async (_, body, change) => {
    const app = setUp(IMPORTS + body, { files: FILES });
    await app.expectMiss(change, await app.expectCached());
  });

  test('a file that it wrote and returned must be there, but a log and a temp file do not count', async () => {
    const app = setUp(`${IMPORTS} import { tmpdir } from 'node:os';
const f = cached(() => {
  fs.appendFileSync('run.log', 'ran'); if (!fs.existsSync('out')) fs.mkdirSync('out');
  const temp = fs.mkdtempSync(tmpdir() + '/t') + '/x'; fs.writeFileSync(temp, 'a'); fs.writeFileSync('out/out.csv', readFileSync(temp)); fs.rmSync(temp.slice(0, -2), { recursive: true });
  return 'out/out.csv';
}); print(readFileSync(await f(), 'utf8'));`);
    const first = await app.run();
    await app.expectHit(({ write }) => write({ 'run.log': 'other' }), first.output);
    fs.rmSync(join(app.dir, 'out/out.csv'));
    expect(await app.run()).toMatchObject({
      output: first.output,
      misses: [expect.stringContaining('the file out/out.csv, which it wrote, is gone')],
    });
  });
});

describe('files', () => {
  const FILES = {
    'data/a.csv': 'n\n1\n',
    'data/b.csv': 'n\n2\n',
    'data/deep/x.csv': '',
    'config.json': '{ "k": 1 }',
    'plugin.cjs': 'module.exports = 1;',
    'work.mjs': "import { parentPort } from 'node:worker_threads'; parentPort.postMessage(1);",
  };
  const setUp = (body, options) =>
    script(
      `import fs from 'node:fs'; import * as fsp from 'node:fs/promises'; import { createRequire } from 'node:module'; ${body}`,
      { files: FILES, ...options },
    );
  const editA = ['data/a.csv', '1', '77'];
  const addC = ({ write }) => write({ 'data/c.csv': '' });

  test.each([
    [
      'a reference taken before the call',
      `const { readFileSync } = fs; print(await cached(() => readFileSync('data/a.csv', 'utf8'))());`,
      editA,
    ],
    [
      'a callback',
      `print(await cached(() => new Promise((resolve) => fs.readFile('data/a.csv', 'utf8', (error, text) => resolve(text))))());`,
      editA,
    ],
    [
      'a file handle',
      `print(await cached(async () => { const handle = await fsp.open(new URL('data/a.csv', import.meta.url)); return handle.readFile('utf8').finally(() => handle.close()); })());`,
      editA,
    ],
    [
      'graceful-fs',
      `import graceful from 'graceful-fs'; graceful.gracefulify(fs); print(await cached(() => new Promise((resolve) => graceful.readFile('data/a.csv', 'utf8', (error, text) => resolve(text))))());`,
      editA,
    ],
    ['its size alone', `print(await cached(() => fs.statSync('data/a.csv').size)());`, editA],
    ['a Blob', `print(await cached(async () => (await fs.openAsBlob('data/a.csv')).text())());`, editA],
    [
      'opendir',
      `print(await cached(async () => { let n = 0; for await (const entry of await fsp.opendir('data')) n += entry.isFile(); return n; })());`,
      addC,
    ],
    [
      'a recursive listing',
      `print(await cached(() => fs.readdirSync('data', { recursive: true }).sort())());`,
      ({ write }) => write({ 'data/deep/y.csv': '' }),
    ],
    [
      'a read that failed',
      `print(await cached(() => fsp.readFile('data/c.csv', 'utf8').catch(() => 'none'))());`,
      addC,
    ],
    [
      'a generator',
      `const lines = cached(async function* () { yield 0; yield await fsp.readFile('data/a.csv', 'utf8'); }); for await (const line of lines()) print(line);`,
      editA,
    ],
    [
      'a pinned function',
      `const f = cached(() => fs.readFileSync('data/a.csv', 'utf8'), { version: 1 }); print(await f());`,
      editA,
    ],
    [
      'a lazy promise that concurrent calls share',
      `let config; const f = cached(async (n) => (await (config ??= tick().then(() => fsp.readFile('config.json')).then(JSON.parse))).k * n); print((await Promise.all([f(1), f(2)]))[1]);`,
      ['config.json', '1', '5'],
    ],
    [
      'a memo that an earlier call filled',
      `const memo = new Map(); const f = cached((path, n) => { if (!memo.has(path)) memo.set(path, fs.readFileSync(path, 'utf8')); return memo.get(path) + n; }); await f('data/a.csv', 1); print(await f('data/a.csv', 2));`,
      editA,
    ],
    [
      'require by another name',
      `const load = createRequire(import.meta.url); const f = cached((n) => load('./plugin.cjs') * n); await f(1); print(await f(2));`,
      ['plugin.cjs', '1', '5'],
    ],
    [
      'a worker',
      `import { Worker } from 'node:worker_threads'; print(await cached(() => new Promise((resolve) => new Worker(new URL('./work.mjs', import.meta.url)).on('message', resolve)))());`,
      ['work.mjs', '(1)', '(5)'],
    ],
  ])('a change that is read through %s misses', async (_, body, change) => {
    const app = setUp(body);
    await app.expectMiss(change, await app.expectCached());
  });

  test('a module that a compiler loads in its own thread counts too', async () => {
    const app = script(
      `print(await cached(async (name) => (await import(\`./\${name}.ts\`)).value)('plugin'));`,
      {
        files: { 'plugin.ts': 'export const value: number = 1;', 'package.json': '{ "type": "module" }' },
        flags: TSX,
      },
    );
    await app.expectMiss(['plugin.ts', '1', '5'], await app.expectCached());
  });

  test('concurrent calls each get their own, also behind a limiter', { tags: 'main' }, async () => {
    const app = setUp(`import pLimit from 'p-limit'; const limit = pLimit(2); let calls = 0;
const f = cached((name) => limit(async () => { calls++; await tick(); return fsp.readFile('data/' + name, 'utf8'); })); print(await Promise.all(['a.csv', 'b.csv', 'deep/x.csv'].map((name) => f(name))));`);
    expect((await app.expectMiss(editA, await app.expectCached())).misses).toEqual([
      expect.stringMatching(/^f\('a.csv'\).*the file data\/a.csv changed/),
    ]);
  });

  test.each([
    ['touching a file', '{}', ({ dir }) => fs.utimesSync(join(dir, 'data/a.csv'), 1, 1)],
    ['an edit, with trackFiles: false', '{ trackFiles: false }', editA],
    ['an edit to an ignored file', "{ ignore: [file('data/a.csv')] }", editA],
    ['an edit in an ignored folder', "{ ignore: [file('data')] }", editA],
    ['a new credential in the home folder', '{}', ({ write }) => write({ 'home/.aws/credentials': 'new' })],
  ])('%s hits', async (_, options, change) => {
    const app = script(
      `import fs from 'node:fs'; process.env.HOME = process.cwd() + '/home'; const { f } = await import('./app/job.mjs'); print(await f());`,
      {
        files: {
          ...FILES,
          'home/.aws/credentials': 'old',
          'app/package.json': '{}',
          'app/job.mjs': `import fs from 'node:fs'; import { cachedFetch, file } from 'fetchkeep';
export const f = cachedFetch('cache')(() => ['data/a.csv', 'home/.aws/credentials', '/proc/uptime'].map((path) => fs.readFileSync(path).length > 0), ${options});`,
        },
      },
    );
    await app.expectHit(change, await app.expectCached());
  });

  test('a file that changes while it is used keeps the result out', async () => {
    const app = setUp(
      `const f = cached(async () => { const text = fs.readFileSync('data/a.csv', 'utf8'); await tick(); return text; });
const running = f(); await new Promise((resolve) => setTimeout(resolve, 0)); fs.writeFileSync('data/a.csv', 'other'); await running; print(await f.has());`
        .replace('await tick();', 'await new Promise((resolve) => setTimeout(resolve, 200));')
        .replace('resolve, 0)', 'resolve, 100)'),
    );
    expect(await app.run()).toMatchObject({
      output: '[false]',
      warnings: [expect.stringContaining('the file data/a.csv changed during the call')],
    });
  });

  test('a copy of the project follows its own files, and those that it still names in the original', async () => {
    const app = setUp(
      `print(await cached(() => [new URL('data/a.csv', import.meta.url), 'HERE/data/b.csv'].map((path) => fs.readFileSync(path, 'utf8')))());`,
    );
    await app.apply(['HERE', app.dir]);
    const output = await app.expectCached();
    const copy = join(tempDir(), 'copy');
    fs.cpSync(app.dir, copy, { recursive: true, verbatimSymlinks: true });
    const run = async () => await app.start('main.mjs', { cwd: copy, env: { FETCHKEEP_LOG: '1' } }).done;
    expect(await run()).toMatchObject({ stdout: `${output}\n`, stderr: expect.stringContaining('1 hit') });
    await app.apply(['data/b.csv', '2', '9']);
    expect((await run()).stdout).toContain('9');
  });

  test('an unchanged file is not read again, and fs is as it was when no function runs', async () => {
    const app =
      setUp(`const binding = process.binding('fs'); const before = { ...binding }; const { readFileSync } = fs;
const f = cached(() => readFileSync('data/a.csv', 'utf8')); await new Promise((resolve) => setTimeout(resolve, 50)); await f();
const isRestored = Object.keys(before).every((name) => binding[name] === before[name]) && fs.readFileSync === readFileSync;
let reads = 0; for (const name of ['open', 'readFileUtf8']) binding[name] = (path, ...rest) => ((reads += String(path).endsWith('a.csv')), before[name](path, ...rest));
await f(); print(isRestored, reads, f.stats().hits);`);
    expect((await app.run()).output).toBe('[true,0,1]');
  });

  test("a test runner's mock is left alone", async () => {
    const app = setUp(`import { mock } from 'node:test'; const spy = mock.method(fs, 'readFileSync');
await cached(() => fs.readFileSync('data/a.csv', 'utf8'), { name: 'f', version: 1 })();
const calls = spy.mock.calls.filter(({ arguments: [path] }) => path === 'data/a.csv').length; print(calls, fs.readFileSync === spy); mock.restoreAll();`);
    expect((await app.run()).output).toBe('[1,true]');
  });
});

describe('what an entry depends on', () => {
  const BODY = `import fs from 'node:fs'; const rates = cached(() => fs.readFileSync('rates.txt', 'utf8'), { ttl: '1d' });
const clean = cached(async () => (await rates()) + fs.existsSync('extra.txt')); const report = cached(async () => clean());
print((await report.explain()).kind, await report());`;

  test('is shown as a tree', { tags: 'main' }, async () => {
    const app = script(BODY, { files: { 'rates.txt': '1' } });
    await app.run();
    const [{ id }] = await openCache(app.cache).list({ name: 'report' });
    expect((await cli(app.dir, 'show', id)).stdout).toContain(
      [
        'depends on',
        '└─ clean (function)',
        '   ├─ rates (function, expires in 1d)',
        '   │  └─ rates.txt (file)',
        '   └─ extra.txt (missing file)',
      ].join('\n'),
    );
  });

  test('is named by explain and on a terminal', async () => {
    const app = script(BODY, { files: { 'rates.txt': '1' } });
    await app.run();
    await cli(app.dir, 'clear', 'rates');
    const { stdout } = await startOnTerminal(['main.mjs'], { cwd: app.dir }).done;
    expect(stdout).toContain(
      'fetchkeep: report runs again: the result of rates has expired or was replaced.',
    );
    expect(stdout).toContain('["inner","1false"]');
  });

  test('does not keep an archive of one function from working offline', async () => {
    const app = script(BODY, { files: { 'rates.txt': '1' } });
    await app.run();
    await cli(app.dir, 'export', 'archive', 'report');
    for (const name of ['cache', 'rates.txt']) fs.rmSync(join(app.dir, name), { recursive: true });
    await cli(app.dir, 'import', 'archive');
    expect((await app.run({ env: { FETCHKEEP_MODE: 'offline' } })).output).toBe('["hit","1false"]');
  });

  test('takes as much room for 2,000 inner calls as for 100', async () => {
    const cached = cachedFetch(tempDir());
    const sizes = [];
    const page = cached((id) => id, { ttl: '1d' });
    const report = cached(
      async (count) => {
        for (let id = 0; id < count; id++) await page(id);
      },
      { onEvent: ({ type, size }) => type === 'stored' && sizes.push(size) },
    );
    await report(100);
    await report(2000);
    expect(sizes[1] - sizes[0]).toBeLessThan(5);
  });
});
