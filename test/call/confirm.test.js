import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { cachedFetch, openCache } from 'fetchkeep';
import { describe, expect, onTestFinished, test } from 'vitest';
import { script } from '../support/oracle.js';
import { startRedis } from '../support/redis.js';
import { ROOT, setEnv, start, tempDir } from '../support/sandbox.js';

/** `work` takes minutes by the process's clocks alone. It lies in a package, so that it counts by its version. */
const CLOCK = {
  'node_modules/clock/package.json': '{ "name": "clock", "version": "1.0.0" }',
  'node_modules/clock/index.js': `const fs = require('fs'), saved = __dirname + '/ahead';
let ahead = Number(process.env.LATER ?? 0) * 60000 + (fs.existsSync(saved) ? Number(fs.readFileSync(saved)) : 0);
process.on('exit', () => fs.writeFileSync(saved, String(ahead)));
for (const clock of [Date, performance]) { const now = clock.now.bind(clock); clock.now = () => now() + ahead; }
process.on('work', (minutes) => { ahead += minutes * 60000; fs.writeSync(2, 'RAN\\n'); });
exports.work = (minutes) => void process.emit('work', minutes);`,
};
const HEAD = `import fs from 'node:fs';
import { work } from 'clock';
const ids = Array.from({ length: Number(process.argv[2] ?? 4) }, (_, id) => id);
const clean = (n) => n * 2;
const each = async (fn) => { const all = []; for (const id of ids) all.push(await fn(id)); return all; };
`;
const load = (options = '') =>
  `const load = cached(async (id) => { work(2); return clean(id); }, { confirm: '5m', ${options} });\n`;
const LOOP = 'print(await each(load));';
const SHARED = `${load()} const other = cached(async (id) => { work(2); return -clean(id); }, { confirm: '5m' });
print(await each(load), await each(other));`;
const HARMLESS = ['n * 2', 'n + n'];
const REAL = ['n * 2', 'n * 3'];
const PROMPT = 'then Enter: ';

/** A project whose first run has stored its results. */
async function stored(body, { files, args = [], env: baseEnv } = {}) {
  const app = script(HEAD + body, { files: { ...CLOCK, ...files }, env: baseEnv });
  const envOf = (env) => ({ CI: undefined, INIT_CWD: undefined, PWD: app.dir, ...baseEnv, ...env });
  const outcome = async ({ done }) => {
    const { code, stdout, stderr } = await done;
    const text = stdout + stderr;
    return { code, text, runs: text.split('RAN').length - 1, prompts: text.split(PROMPT).length - 1 };
  };
  const self = {
    ...app,
    piped: ({ args = [], env } = {}) => outcome(app.start(['main.mjs', ...args], { env: envOf(env) })),
    /** Types each answer once its prompt is there. */
    onTerminal(answers = [], { args = [], env, before = '', after = '' } = {}) {
      const line = `${before} '${process.execPath}' main.mjs ${args.join(' ')} ${after}`;
      const run = start('script', ['-qec', line, '/dev/null'], { cwd: app.dir, env: envOf(env) });
      let [seen, typed] = ['', 0];
      run.child.stdout.on('data', (text) => {
        if ((seen += text).split(PROMPT).length - 1 > typed)
          run.child.stdin.write(answers[typed++] ?? '\x03');
      });
      return outcome(run);
    },
    /** Runs the command in a message, as a shell does. */
    async paste(text) {
      const [, words] = /`npx fetchkeep (keep [^`$]*(\$\w+")?)`/.exec(text);
      const line = `'${process.execPath}' '${join(ROOT, 'dist/cli.cjs')}' ${words}`;
      expect(await start('sh', ['-c', line], { cwd: app.dir, env: baseEnv }).done).toMatchObject({ code: 0 });
    },
  };
  expect(await self.piped({ args }), 'the first run').toMatchObject({ code: 0 });
  return self;
}

describe('without a terminal', { tags: 'slow' }, () => {
  test('a change rejects with the figures, and the command keeps the results', { tags: 'main' }, async () => {
    const app = await stored(load() + LOOP);
    await app.apply(HARMLESS);
    const refused = await app.piped();
    expect(refused).toMatchObject({ code: 1, runs: 0 });
    expect(refused.text).toMatch(
      /the code of clean.* changed\. That outdates 4 stored results, which took 8m\./,
    );
    expect(refused.text).toMatch(/`npx fetchkeep keep load`.*FETCHKEEP_CONFIRM=never[^]*results: 4[^]*/);
    await app.paste(refused.text);
    expect(await app.piped()).toMatchObject({ code: 0, runs: 0, text: `${await app.oracle()}\n` });

    await app.piped({ args: ['5'] });
    await app.apply(['n + n', '2 * n']);
    expect((await app.piped()).text, 'through the earlier keep').toContain(
      '5 stored results, which took 10m',
    );
  });

  test('the command names the folder and quotes the name, on SQLite too', async () => {
    const app = await stored(
      `const load = cachedFetch("my cache's", { store: 'sqlite', confirm: 0 })(async (id) => { work(2); return clean(id); }, { name: "-it's; load" });
print(await Promise.all(ids.map((id) => load(id))));`,
    );
    await app.apply(HARMLESS);
    await app.paste((await app.piped()).text.match(/FetchkeepError: .*/)[0]);
    expect(await app.piped()).toMatchObject({ code: 0, runs: 0 });
  });

  test.each([
    ['a change under the limit', { args: ['2'] }, REAL, { args: ['2'] }, 2],
    ['new arguments', {}, {}, { args: ['9'] }, 5],
    ['expiry', {}, {}, { env: { LATER: '999' } }, 4],
    ['a change to results that have expired', {}, REAL, { env: { LATER: '999' } }, 4],
    ['FETCHKEEP_CONFIRM=1h', {}, REAL, { env: { FETCHKEEP_CONFIRM: '1h' } }, 4],
    ['FETCHKEEP_CONFIRM=never', {}, REAL, { env: { FETCHKEEP_CONFIRM: 'never' } }, 4],
    ['the mode refresh', {}, REAL, { env: { FETCHKEEP_MODE: 'refresh' } }, 4],
    ['the mode off', {}, REAL, { env: { FETCHKEEP_MODE: 'off' } }, 4],
  ])('%s runs', async (_, first, change, options, runs) => {
    const app = await stored(load("ttl: '10h'") + LOOP, first);
    await app.apply(change);
    expect(await app.piped(options)).toMatchObject({ code: 0, runs });
  });

  test('the mode offline gives its own error', async () => {
    const app = await stored(load() + LOOP);
    await app.apply(REAL);
    expect((await app.piped({ env: { FETCHKEEP_MODE: 'offline' } })).text).toContain("code: 'OFFLINE_MISS'");
  });

  test('a second setting in one run is no change', async () => {
    const app = await stored(`let model;
const load = cached(async (id) => { work(2); return model + id; }, { confirm: 0 });
for (model of process.argv[3] ?? 'a') print(await each(load));`);
    expect(await app.piped({ args: ['4', 'ab'] })).toMatchObject({ code: 0, runs: 4 });
  });

  test('what an earlier edit outdated does not count, and an undo can be kept', async () => {
    const app = await stored(load() + LOOP, { args: ['9'] });
    await app.apply(HARMLESS);
    await app.piped({ args: ['3'], env: { FETCHKEEP_CONFIRM: 'never' } });
    await app.apply(['n + n', '2 * n']);
    expect((await app.piped({ args: ['9'] })).text).toContain('3 stored results');

    await app.apply(['2 * n', 'n + n']);
    await app.piped({ args: ['13'], env: { FETCHKEEP_CONFIRM: 'never' } });
    await app.apply(['n + n', 'n * 2']);
    const { text } = await app.piped({ args: ['13'] });
    expect(text).toContain('4 stored results');
    await app.paste(text);
    expect(await app.piped({ args: ['13'] })).toMatchObject({ code: 0, runs: 0 });
  });

  test('a result for new arguments does not confirm the change', async () => {
    const app = await stored(`${load()} await load(ids.length); ${LOOP}`);
    await app.apply(REAL);
    expect(await app.piped({ args: ['7'] })).toMatchObject({ code: 1, runs: 1 });
    expect(await app.piped({ args: ['7'] })).toMatchObject({ code: 1, runs: 0 });
  });

  test("a caller's fallback and retries do not swallow the error, and a caller that catches it is not stored", async () => {
    const app = await stored(`${load('fallback: -1, staleIfError: true')}
const outer = cached(() => { work(0); return load(0); }, { name: 'outer', version: ids.length, retry: 2, fallback: -2 });
const lenient = cached(() => load(0).catch(() => 'caught'), { name: 'lenient', version: ids.length });
print(await outer().catch((error) => error.code), await lenient(), await lenient.has());
await each(load);`);
    await app.apply(REAL);
    expect(await app.piped({ args: ['5'] })).toMatchObject({
      runs: 1,
      text: expect.stringContaining('["NOT_CONFIRMED","caught",false]'),
    });
  });

  test.each([
    ['a file that it reads', "fs.readFileSync('prompt.md', 'utf8')", '', 'the file prompt.md'],
    ['a file in deps', '0', "deps: [file('prompt.md')]", 'prompt.md'],
    ['a value in deps', '0', "deps: [fs.readFileSync('prompt.md', 'utf8')]", 'deps[0]'],
  ])('%s has figures, and no keep', async (_, read, options, cause) => {
    const app = await stored(load(options).replace('clean(id)', `clean(id) + ${read}`) + LOOP, {
      files: { 'prompt.md': 'one' },
    });
    app.write({ 'prompt.md': 'three' });
    for (const change of [{}, REAL]) {
      await app.apply(change);
      const { text, runs } = await app.piped();
      expect(runs).toBe(0);
      expect(text).toContain('changed. That outdates 4 stored results, which took 8m.');
      expect(text).not.toContain('fetchkeep keep');
      if (change !== REAL) expect(text).toContain(cause);
    }
  });

  test('after a keep for one function, the next with that helper does not slip under the limit', async () => {
    const app = await stored(SHARED, { args: ['2'] });
    await app.apply(HARMLESS);
    for (let round = 0; round < 2; round++) await app.paste((await app.piped({ args: ['2'] })).text);
    expect(await app.piped({ args: ['2'] })).toMatchObject({ code: 0, runs: 0 });
  });

  test('changes to many files add up', async () => {
    const files = (text) => Object.fromEntries([0, 1, 2, 3].map((id) => [`${id}.txt`, text]));
    const body = load().replace('clean(id)', "fs.readFileSync(id + '.txt', 'utf8')") + LOOP;
    const app = await stored(body, { files: files('one') });
    app.write(files('three'));
    const { text, runs } = await app.piped();
    expect(runs).toBe(2);
    expect(text).toContain('1 stored result, which took 2m. Other changes in this run outdated 4m.');
  });

  test.each([
    ['the inner function', REAL, '5 stored results of report, load, which took 14m'],
    ['the outer function', ['.join()', ".join('-')"], '1 stored result, which took 6m'],
  ])('an edit of %s counts each minute once', async (_, change, figures) => {
    const app = await stored(`${load()}
const report = cached(async (count) => { work(6); const all = []; for (let id = 0; id < count; id++) all.push(await load(id)); return all.join(); }, { confirm: '5m' });
print(await report(4));`);
    await app.apply(change);
    expect(await app.piped()).toMatchObject({ runs: 0, text: expect.stringContaining(figures) });
  });
});

describe('on a terminal', { tags: 'slow' }, () => {
  const AT_ONCE = 'print(await Promise.all(ids.map((id) => load(id))));';

  test.each(['files', 'sqlite'])('200 calls at once ask once, on %s', async (STORE) => {
    const options = { args: ['200'], env: { STORE } };
    const app = await stored(load() + AT_ONCE, options);
    await app.apply(HARMLESS);
    const output = await app.oracle(options);
    const stopped = await app.onTerminal(['s\r'], { ...options, args: ['210'] });
    expect(stopped).toMatchObject({ code: 1, prompts: 1, runs: 0 });
    expect(stopped.text).toContain('That outdates 200 stored results');
    const kept = await app.onTerminal(['keep\r'], options);
    expect(kept).toMatchObject({ code: 0, prompts: 1, runs: 0, text: expect.stringContaining(output) });
    expect(await app.piped(options)).toMatchObject({ code: 0, runs: 0 });

    await app.apply(['n + n', 'n * 3']);
    const { text, ...ran } = await app.onTerminal(['r\r'], options);
    expect(ran).toEqual({ code: 0, prompts: 1, runs: 200 });
    expect(text.indexOf('RAN')).toBeGreaterThan(text.indexOf(PROMPT));
    expect(text).toContain(await app.oracle(options));
    expect(text).not.toContain('runs again');
  });

  test.skipIf(spawnSync('redis-server', ['--version']).error)(
    'on Redis, the command works and shows no password',
    async () => {
      const { url, child } = await startRedis('--requirepass', 'sesame');
      onTestFinished(() => void child.kill());
      const app = await stored(load() + AT_ONCE, { env: { STORE: url.replace('//', '//:sesame@') } });
      await app.apply(HARMLESS);
      const { text, ...rest } = await app.onTerminal(['s\r']);
      expect(rest).toEqual({ code: 1, prompts: 1, runs: 0 });
      expect(text).not.toContain('sesame');
      await app.paste(text);
      expect(await app.piped()).toMatchObject({ code: 0, runs: 0 });
    },
  );

  test.each([
    ['Ctrl-C', ['\x03']],
    ['Ctrl-D', ['\x04']],
    ['a stop after slips', ['\r', 'yes\r', 'r\x7fS\r']],
  ])('%s rejects, and leaves the terminal as it was', async (_, answers) => {
    const app = await stored(`${load()} print(await each(load).catch((error) => error.code));
if (process.stdin.isTTY) (await import('node:child_process')).execSync('stty -a', { stdio: 'inherit' });`);
    await app.apply(REAL);
    const { text, ...rest } = await app.onTerminal(answers);
    expect(rest).toEqual({ code: 0, prompts: answers.length, runs: 0 });
    expect(text).toMatch(/\["NOT_CONFIRMED"\][^]*\sisig icanon iexten echo /);
  });

  test('a run that was confirmed and cut short goes on unasked', async () => {
    const app = await stored(load() + LOOP, { args: ['9'] });
    await app.apply(REAL);
    await app.onTerminal(['r\r'], { args: ['2'] });
    expect(await app.piped({ args: ['9'] })).toMatchObject({ code: 0, runs: 7 });
  });

  test.each([
    ['r\r', 4],
    ['k\r', 0],
  ])('one answer, %j, covers the functions that share a helper', async (answer, runs) => {
    const app = await stored(SHARED, { args: ['2'] });
    await app.apply(HARMLESS);
    const run = await app.onTerminal([answer], { args: ['2'] });
    expect(run).toMatchObject({ code: 0, prompts: 1, runs });
    expect(run.text).toContain('4 stored results of load, other, which took 8m');
  });

  test.each([
    [
      'a synchronous function',
      'const load = cached((id) => { work(2); return clean(id); }, { sync: true }); print(ids.map((id) => load(id)));',
    ],
    [
      'a generator',
      'const load = cached(async function* (id) { work(2); yield clean(id); }); for (const id of ids) for await (const n of load(id)) print(n);',
    ],
  ])('%s asks too, by FETCHKEEP_CONFIRM', async (_, body) => {
    const app = await stored(body, { env: { FETCHKEEP_CONFIRM: '5m' } });
    await app.apply(HARMLESS);
    expect(await app.onTerminal(['s\r'])).toMatchObject({ code: 1, prompts: 1, runs: 0 });
    expect(await app.onTerminal(['k\r'])).toMatchObject({ code: 0, prompts: 1, runs: 0 });
  });

  test('piped input stays for the program, and a file cannot be kept', async () => {
    const body = load().replace('clean(id)', "fs.readFileSync('prompt.md', 'utf8')");
    const app = await stored(`${body} ${LOOP} if (process.argv[3]) print(fs.readFileSync(0, 'utf8'));`, {
      files: { 'prompt.md': 'one' },
    });
    app.write({ 'prompt.md': 'three' });
    const run = await app.onTerminal(['k\r', 'r\r'], { before: 'echo stop |', args: ['4', 'read'] });
    expect(run).toMatchObject({ code: 0, prompts: 2, runs: 4 });
    expect(run.text).toMatch(/Type r or s,[^]*\["stop\\n"\]/);
  });

  test('CI and a worker thread are not asked', async () => {
    const app = await stored(`${load()}
if (process.env.THREAD && (await import('node:worker_threads')).isMainThread) new (await import('node:worker_threads')).Worker('./main.mjs');
else ${LOOP}`);
    await app.apply(REAL);
    for (const env of [{ CI: 'true' }, { THREAD: '1' }])
      expect(await app.onTerminal([], { env })).toMatchObject({
        prompts: 0,
        runs: 0,
        text: expect.stringContaining('load did not run again'),
      });
  });

  test('without the option, one line gives the figures and a command that works', async () => {
    const app = await stored(load('confirm: false') + LOOP);
    await app.apply(HARMLESS);
    const { text, ...rest } = await app.onTerminal([], { args: ['1'] });
    expect(rest).toEqual({ code: 0, prompts: 0, runs: 1 });
    expect(text).toContain(
      'changed. That outdates 4 stored results, which took 8m. If the change is harmless, run `npx fetchkeep keep load`.',
    );
    await app.paste(text);
    expect(await app.piped()).toMatchObject({ code: 0, runs: 0 });
  });

  test('the line reads only a part of a large cache', async () => {
    const app = await stored(load('confirm: false') + LOOP, { args: ['1100'] });
    await app.apply(REAL);
    expect((await app.onTerminal([], { args: ['1'] })).text).toMatch(/at least 1,00\d stored results/);
  });
});

test('a file that changes while the program runs is asked about', async () => {
  const path = join(tempDir(), 'rate.txt');
  const read = cachedFetch(tempDir(), { confirm: 0 })(() => fs.readFileSync(path, 'utf8'), {
    name: 'read',
    version: 1,
  });
  fs.writeFileSync(path, 'one');
  await read();
  fs.writeFileSync(path, 'three');
  await expect(read()).rejects.toMatchObject({ code: 'NOT_CONFIRMED', results: 1 });
  expect(await read.refresh()).toBe('three');
});

test('a Keyv store is kept from code', { tags: 'slow' }, async () => {
  const [dir, first] = [tempDir(), new Map()];
  const wrap = (store, version) =>
    cachedFetch(dir, { store, confirm: 0 })(() => version, { name: 'load', version });
  await wrap(first, 1)();
  const store = new Map(first);
  await expect(wrap(store, 2)()).rejects.toThrow('{ store }).keep("load")');
  await openCache(dir, { store }).keep('load');
  expect(await wrap(store, 2)()).toBe(1);
});

test.each(['5', true, -1, 'soon'])('confirm cannot be %j', (confirm) => {
  expect(() => cachedFetch(tempDir(), { confirm })).toThrow(/^confirm cannot be .* such as '5m'/);
  setEnv('FETCHKEEP_CONFIRM', String(confirm));
  expect(() => cachedFetch(tempDir())(() => 1)).toThrow(/^FETCHKEEP_CONFIRM cannot be .* such as '5m'/);
});
