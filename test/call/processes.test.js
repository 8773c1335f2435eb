// @module-tag slow
import fs from 'node:fs';
import { join } from 'node:path';
import { openCache } from 'fetchkeep';
import { describe, expect, test, vi } from 'vitest';
import { filesIn, project, ROOT, start } from '../support/sandbox.js';
import { useStores } from '../support/servers.js';

const { kinds, storeFor, redis } = useStores();

describe.each(kinds)('on %s', (kind) => {
  /** `main.mjs <key> <behaviour>`. The function holds its lock until the file `go` exists, blocking its event loop. */
  function setUp() {
    const store = storeFor(kind);
    const app = project({
      'main.mjs': `import fs from 'node:fs'; import { cachedFetch } from 'fetchkeep';
const [key, behaviour] = process.argv.slice(2);
const controller = new AbortController();
const onEvent = ({ type }) => type === 'wait' && (behaviour === 'abort' ? controller.abort('aborted') : fs.writeSync(1, 'waiting\\n'));
const load = cachedFetch('cache', { store: '${store}', version: 1, trackFiles: false, onEvent })(() => {
  fs.appendFileSync('runs', '.'); fs.writeSync(1, 'running\\n');
  while (behaviour !== 'quick' && !fs.existsSync('go')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
  if (behaviour === 'throw') throw 'thrown';
  return 'value of ' + behaviour;
});
console.log(await load(key, controller.signal).catch(String));`,
    });
    const begin = async (behaviour, text) => {
      const started = app.start(['main.mjs', 'key', behaviour]);
      await started.until(text);
      return started;
    };
    return {
      app,
      store,
      begin,
      go: () => app.write({ go: '' }),
      runs: () => fs.readFileSync(join(app.dir, 'runs'), 'utf8').length,
    };
  }
  const lastLine = async ({ done }) => (await done).stdout.trim().split('\n').at(-1);

  test('16 processes that ask for one key run the function once', async () => {
    const { app, go, runs } = setUp();
    const all = Array.from({ length: 16 }, () => app.start(['main.mjs', 'key', 'slow']));
    await Promise.all(all.map(({ until }) => until('ing\n')));
    go();
    expect({ answers: new Set(await Promise.all(all.map(lastLine))), runs: runs() }).toEqual({
      answers: new Set(['value of slow']),
      runs: 1,
    });
    expect((await Promise.all(all.map(({ done }) => done))).map(({ stderr }) => stderr).join('')).toBe('');
  });

  test('16 processes start on an empty folder while one clears, with no error', async () => {
    const { app, store } = setUp();
    app.write({
      'clear.mjs': `import { openCache } from 'fetchkeep'; for (let i = 0; i < 30; i++) await openCache('cache', { store: '${store}' }).clear();`,
    });
    const outputs = await Promise.all([
      app.run('clear.mjs'),
      ...Array.from({ length: 15 }, (_, index) => app.run(['main.mjs', `key${index % 5}`, 'quick'])),
    ]);
    expect(outputs.filter((output) => output.endsWith('value of quick'))).toHaveLength(15);
  });

  test('another key does not wait, a waiter can be aborted, and one takes over from a killed owner', async () => {
    const { app, begin } = setUp();
    const owner = await begin('slow', 'running');
    expect({
      otherKey: await app.run(['main.mjs', 'other', 'quick']),
      aborted: await app.run(['main.mjs', 'key', 'abort']),
    }).toEqual({ otherKey: 'running\nvalue of quick', aborted: 'aborted' });
    const waiter = await begin('quick', 'waiting');
    owner.child.kill('SIGKILL');
    expect({ answer: await lastLine(waiter), locks: filesIn(app.cache, /\.lock/) }).toEqual({
      answer: 'value of quick',
      locks: [],
    });
  });

  test("when the owner's function throws, a waiter runs", async () => {
    const { begin, go } = setUp();
    const both = [await begin('throw', 'running'), await begin('quick', 'waiting')];
    go();
    expect(await Promise.all(both.map(lastLine))).toEqual(['thrown', 'value of quick']);
  });

  test('an owner renews its lease while its event loop is blocked', async () => {
    const { app, begin } = setUp();
    await begin('slow', 'running');
    const leaseEnd = () =>
      kind === 'redis'
        ? Number(redis().command('PEXPIRETIME', redis().command('KEYS', 'fetchkeep:lock:*')))
        : fs.statSync(filesIn(app.cache, /\.lock$/)[0]).mtimeMs;
    const before = leaseEnd();
    await vi.waitFor(() => expect(leaseEnd()).toBeGreaterThan(before), { timeout: 20_000, interval: 200 });
  });

  test(
    'worker threads share one run, and one that is terminated loses its lock',
    { tags: 'main' },
    async () => {
      const { app, runs } = setUp();
      app.write({
        'threads.mjs': `import fs from 'node:fs'; import { Worker } from 'node:worker_threads';
const begin = (behaviour) => new Worker('./main.mjs', { argv: ['key', behaviour] });
const owner = begin('slow');
while (!fs.existsSync('runs')) await new Promise((resolve) => setTimeout(resolve, 10));
for (let i = 0; i < 3; i++) begin('quick');
await owner.terminate();`,
      });
      expect({
        answers: (await app.run('threads.mjs')).match(/value of quick/g).length,
        runs: runs(),
      }).toEqual({ answers: 3, runs: 2 });
    },
  );

  test('a short stress run ends clean', async () => {
    const { code, stdout, stderr } = await start(process.execPath, [
      join(ROOT, 'test/stress/run.js'),
      '--kills',
      '12',
      '--store',
      storeFor(kind),
    ]).done;
    expect({ code, stderr }, stdout).toEqual({ code: 0, stderr: '' });
    expect(stdout).toMatch(
      /12 kills, [1-9]\d* values checked, [1-9]\d* computations, [1-9]\d* damaged reads/,
    );
  }, 240_000);
});

test('what a killed process left is swept', async () => {
  const app = project({
    'main.cjs': `require('node:fs').renameSync = () => process.kill(process.pid, 'SIGKILL'); require('fetchkeep').cachedFetch(() => 1)();`,
  });
  await app.start('main.cjs').done;
  expect({
    leftovers: filesIn(app.cache, /\.(tmp|lock)$/).length,
    entries: await openCache(app.cache).list(),
  }).toEqual({ leftovers: 2, entries: [] });
  expect((await openCache(app.cache).prune()).leftovers).toBe(3);
  await vi.waitFor(() => expect(filesIn(join(app.cache, '.fetchkeep/work'))).toEqual([]));
});
