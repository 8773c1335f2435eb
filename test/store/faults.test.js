// @module-tag slow
import fs from 'node:fs';
import { join, relative } from 'node:path';
import { cachedFetch, openCache } from 'fetchkeep';
import Keyv from 'keyv';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { tryFileLock } from '../../src/disk/file-lock.js';
import { filesIn, LOCAL_STORES, project, ROOT, start, tempDir, warnings } from '../support/sandbox.js';
import { freePort, startRedis } from '../support/redis.js';
import { hasRedis } from '../support/servers.js';

const flip = (bytes, at) => Buffer.from(bytes.with(at, bytes.at(at) ^ 1));
const script = (store, body) =>
  `import { cachedFetch } from 'fetchkeep'; const c = cachedFetch('cache', { store: '${store}' });\n${body}`;

test.each([
  ['empty', () => ''],
  ['cut in half', (bytes) => bytes.subarray(0, bytes.length / 2)],
  ['flipped in its value', (bytes) => flip(bytes, -2)],
  ['flipped in its times', (bytes) => flip(bytes, 26)],
  ['in a later format', (bytes) => bytes.with(4, 2)],
])('an entry that is %s is a miss, then replaced; ls and clear still work', async (_, garble) => {
  const dir = tempDir();
  const load = cachedFetch(dir)((id) => `value ${id}`);
  await Promise.all([load(1), load(2)]);
  for (const path of filesIn(dir, /\.fk$/)) fs.writeFileSync(path, garble(fs.readFileSync(path)));
  expect({
    first: await load(1),
    second: await load(1),
    hits: load.stats().hits,
    warnings: warnings().length,
  }).toEqual({ first: 'value 1', second: 'value 1', hits: 1, warnings: 1 });
  expect({
    listed: (await openCache(dir).list()).length,
    cleared: (await openCache(dir).clear()).entries,
    files: filesIn(dir, /\.fk$/),
  }).toEqual({ listed: 2, cleared: 2, files: [] });
});

test('an entry copied under another key is not served', { tags: 'main' }, async () => {
  const dir = tempDir();
  const load = cachedFetch(dir)((id) => id);
  await Promise.all([load(1), load(2)]);
  const [a, b] = filesIn(dir, /\.fk$/);
  fs.copyFileSync(a, b);
  expect([await load(1), await load(2)]).toEqual([1, 2]);
});

test('a database that is junk is a miss, then replaced; ls, verify and clear still work', async () => {
  const app = project({
    'main.mjs': script(
      'sqlite',
      `const f = c(() => 'v'); console.log(await f(), await f(), String(f.stats().hits));`,
    ),
  });
  const junk = () => app.write({ 'cache/fetchkeep.sqlite': 'junk'.repeat(2000) });
  const command = async (...args) => (await app.start([join(ROOT, 'dist/cli.cjs'), ...args]).done).code;
  junk();
  expect({
    ls: await command('ls'),
    verify: await command('verify'),
    clear: await command('clear', '--yes'),
    verifyAfter: await command('verify'),
  }).toEqual({ ls: 0, verify: 1, clear: 0, verifyAfter: 0 });
  junk();
  const { stdout, stderr } = await app.start('main.mjs').done;
  expect({
    stdout,
    warnings: stderr.match(/FetchkeepWarning/g).length,
    nextRun: await app.run('main.mjs'),
  }).toEqual({ stdout: 'v v 1\n', warnings: 1, nextRun: 'v v 2' });
});

describe.each(LOCAL_STORES)('on %s', (store) => {
  test('a disk that takes no more keeps the old entry and no partial file', async () => {
    const app = project({
      'main.mjs': script(
        store,
        `process.on('SIGXFSZ', () => {}); const f = c(() => 'x'.repeat(process.argv[2]), { version: 1 });
console.log((await f.refresh()).length + ' ' + (await f()).length);`,
      ),
    });
    await app.run(['main.mjs', '5']);
    const { stdout, stderr } = await start(
      'bash',
      ['-c', 'ulimit -f 200; exec "$0" main.mjs 3000000', process.execPath],
      { cwd: app.dir },
    ).done;
    expect({
      stdout,
      warnings: stderr.match(/FetchkeepWarning/g).length,
      leftovers: filesIn(app.cache, /\.(tmp|lock)$/),
    }).toEqual({ stdout: '3000000 5\n', warnings: 1, leftovers: [] });
  });

  test('a read-only cache serves its hits, and warns once about its misses', { tags: 'main' }, async () => {
    // Root ignores permissions, so the script gives it up once all that it needs is loaded.
    const app = project({
      'main.mjs': script(
        store,
        `const load = (id) => id; const f = c(load);
if (process.argv[2] && process.getuid() === 0) { await cachedFetch('other', { store: '${store}' })(load)(0); process.setuid(65534); }
await f(1); if (process.argv[2]) console.log([await f(2), await f(3), f.stats().hits].join());`,
      ),
    });
    await app.run('main.mjs');
    const chmod = (mode) => start('chmod', ['-R', mode, app.dir]).done;
    await chmod('a+rX');
    await start('chmod', ['-R', 'a-w', app.cache]).done;
    const { stdout, stderr } = await app.start(['main.mjs', 'read-only']).done;
    await chmod('u+w');
    expect({ stdout, warnings: stderr.match(/STORE_FAILED/g)?.length }).toEqual({
      stdout: '2,3,1\n',
      warnings: 1,
    });
  });

  test('a cache that is deleted under a running script starts anew', async () => {
    const dir = join(tempDir(), 'cache');
    const load = cachedFetch(dir, { store })(() => 'v');
    await load();
    fs.rmSync(dir, { recursive: true });
    expect({
      storedBefore: await load.has(),
      value: await load(),
      storedAfter: await load.has(),
      warnings: warnings(),
    }).toEqual({ storedBefore: false, value: 'v', storedAfter: true, warnings: [] });
  });

  test("clear leaves the user's files, and follows no link", async () => {
    const [dir, outside] = [tempDir(), tempDir()];
    await cachedFetch(outside)(function linked() {})();
    fs.symlinkSync(join(outside, 'linked'), join(dir, 'linked'));
    fs.cpSync(join(outside, 'linked'), join(dir, 'backup'), { recursive: true });
    fs.mkdirSync(join(dir, 'data'));
    for (const name of ['notes.txt', 'data/x.json']) fs.writeFileSync(join(dir, name), 'mine');
    // The other cache removes its own `.owner` file, a moment after its last lock.
    const lasting = filesIn(outside).filter((path) => !path.endsWith('.owner'));
    const mine = [...filesIn(dir), ...lasting, join(dir, 'linked')];
    await cachedFetch(dir, { store })(function data() {})();
    expect((await openCache(dir).clear()).entries).toBe(1);
    expect({
      missing: mine.filter((path) => !fs.existsSync(path)),
      gitignore: fs.existsSync(join(dir, '.gitignore')),
    }).toEqual({ missing: [], gitignore: false });
  });
});

test('a rename that fails twice with EPERM is retried', async () => {
  const app = project({
    'main.cjs': `const fs = require('node:fs'); const { renameSync } = fs; let refusals = 2;
fs.renameSync = (...args) => { if (refusals-- > 0) throw Object.assign(new Error('EPERM'), { code: 'EPERM' }); renameSync(...args); };
const f = require('fetchkeep').cachedFetch(() => 1); f().then(() => f.has()).then((has) => console.log(has + ' ' + (refusals < 0)));`,
  });
  expect({ stdout: await app.run('main.cjs'), leftovers: filesIn(app.cache, /\.tmp$/) }).toEqual({
    stdout: 'true true',
    leftovers: [],
  });
});

test('locks work where there are no hard links', async () => {
  const app = project({
    'main.cjs': `const fs = require('node:fs');
fs.linkSync = () => { throw Object.assign(new Error('EPERM'), { code: 'EPERM' }); };
require('fetchkeep').cachedFetch('cache', { name: 'f', version: 1, onEvent: ({ type }) => console.log(type) })(() => new Promise((resolve) => process.stdin.once('end', resolve).resume()))();`,
  });
  const owner = app.start('main.cjs');
  await owner.until('miss');
  const waiter = app.start('main.cjs');
  await waiter.until('wait');
  owner.child.kill('SIGKILL');
  waiter.child.stdin.end();
  expect(await waiter.done).toEqual({ code: 0, stdout: 'wait\nmiss\nstored\n', stderr: '' });
});

test.each(['CON', 'a/b', '..', 'x.', 'n'.repeat(300), 'fetchkeep.sqlite', '.fetchkeep'])(
  'the name %s gets a short portable folder',
  async (name) => {
    const dir = tempDir();
    await cachedFetch(dir)(() => 1, { name })();
    expect(relative(dir, filesIn(dir, /\.fk$/)[0])).toMatch(/^\w{1,40}-[0-9a-f]{10}\/[0-9a-f]{64}\.fk$/);
    expect((await openCache(dir).list({ name }))[0].name).toBe(name);
  },
);

test("another machine's lock is respected while it is renewed, and taken when its lease ends", () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => vi.useRealTimers());
  const path = join(tempDir(), 'key.lock');
  fs.writeFileSync(path, '0123456789ab-1-1-1-abc-0');
  for (const seconds of [1, 2, 3]) {
    fs.utimesSync(path, new Date(), new Date(Date.now() + seconds * 1000));
    expect(tryFileLock(path)).toBeUndefined();
    vi.advanceTimersByTime(9000);
  }
  vi.advanceTimersByTime(1001);
  tryFileLock(path)();
  expect(fs.existsSync(path)).toBe(false);
});

test('a Keyv adapter that fails does not fail the call', { tags: 'main' }, async () => {
  const fail = () => Promise.reject(new Error('gone'));
  const load = cachedFetch(tempDir(), {
    store: new Keyv({ store: { get: fail, set: fail, delete: fail, clear: fail } }),
  })(() => 'v');
  expect({ first: await load(), second: await load(), warnings: warnings().length }).toEqual({
    first: 'v',
    second: 'v',
    warnings: 1,
  });
});

describe.skipIf(!hasRedis)('Redis', () => {
  async function setUp(...options) {
    const redis = await startRedis(...options);
    onTestFinished(() => redis.child.kill('SIGKILL'));
    return redis;
  }

  test('down, stalled or refusing the password, it costs one warning without the password', async () => {
    const [stalled, guarded] = [await setUp(), await setUp('--requirepass', 'right')];
    stalled.child.kill('SIGSTOP');
    for (const port of [await freePort(), stalled.port, guarded.port]) {
      const app = project({
        'main.mjs': script(
          `redis://:SESAME@127.0.0.1:${port}`,
          `const f = c((x) => x); console.log([await f(1), await f(2)].join());`,
        ),
      });
      const { code, stdout, stderr } = await app.start('main.mjs').done;
      expect({
        code,
        stdout,
        warnings: stderr.match(/FetchkeepWarning/g).length,
        showsPassword: stderr.includes('SESAME'),
      }).toEqual({ code: 0, stdout: '1,2\n', warnings: 1, showsPassword: false });
    }
  });

  test('a value past the limit is returned with a warning, and not stored', async () => {
    const load = cachedFetch(tempDir(), { store: (await setUp()).url })(() => Buffer.alloc(257e6));
    expect({ length: (await load()).length, stored: await load.has(), warnings: warnings() }).toEqual({
      length: 257e6,
      stored: false,
      warnings: [expect.stringContaining("the store's limit (256 MB)")],
    });
  });

  test('a longer TTL, from the code or the CLI, moves the native expiry', async () => {
    const { url: store, command } = await setUp();
    const dir = tempDir();
    const hours = () => Math.round(command('TTL', command('KEYS', 'fetchkeep:entry:*')) / 3600);
    for (const ttl of ['1h', '5h']) await cachedFetch(dir, { store, ttl })(function load() {})();
    expect(hours()).toBe(5);
    await openCache(dir, { store }).setTtl('load', '1d');
    expect(hours()).toBe(24);
  });

  test('entries expire natively after their stale window, and other keys are left alone', async () => {
    const { url, command } = await setUp();
    command('SET', 'theirs', '1');
    const app = project({
      'main.mjs': script(url, `await c(function load() {}, { ttl: '1h', staleIfError: '1h' })();`),
    });
    await app.run('main.mjs');
    expect(Math.round(command('TTL', command('KEYS', 'fetchkeep:entry:*')) / 100)).toBe(72);
    expect(await app.run([join(ROOT, 'dist/cli.cjs'), 'clear', '--yes', '--store', url])).toMatch(
      /^Removed 1 entry/,
    );
    expect({
      otherKeys: command('KEYS', '*')
        .replace(/fetchkeep:(record|invalidations):\w+/g, '')
        .trim(),
      cacheMade: fs.existsSync(app.cache),
    }).toEqual({ otherKeys: 'theirs', cacheMade: false });
  });
});
