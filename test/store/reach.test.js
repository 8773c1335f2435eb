// @module-tag slow
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { basename, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { httpCache, openCache } from 'fetchkeep';
import { describe, expect, onTestFinished, test } from 'vitest';
import { filesIn, project, tempDir, warnings } from '../support/sandbox.js';
import { serve } from '../support/servers.js';

describe('after a run as another user', () => {
  const isRoot = process.getuid() === 0;

  /** `lock` takes paths away from the user. Root ignores permissions, so the script gives it up once all is loaded. */
  async function setUp() {
    const app = project({
      'main.mjs': `import { cachedFetch, openCache } from 'fetchkeep';
const wrap = (name, options, dir = 'cache') => cachedFetch(dir, { version: 1, ...options })((id) => id, { name });
const cache = openCache('cache');
if (process.getuid() === 0) {
  await wrap('warm', { maxEntries: 1 }, 'other')(0); await openCache('other').clear();
  process.setgid(65534); process.setuid(65534);
}
process.removeAllListeners('warning').on('warning', ({ code, message }) => console.error(code, message));
console.log(JSON.stringify(await eval('(async () => {' + process.argv[2] + '})()') ?? null));`,
    });
    fs.chmodSync(app.dir, 0o777);
    const run = async (code) => {
      const { stdout, stderr } = await app.start(['main.mjs', code]).done;
      return { result: stdout && JSON.parse(stdout), stderr };
    };
    await run(
      `for (const name of ['mine', 'theirs']) for (const id of [1, 2, 3]) await wrap(name, { maxEntries: 9 })(id);`,
    );
    onTestFinished(() => void execFileSync('chmod', ['-R', 'u+rwx', app.dir]));
    function lock(path, mode = 0) {
      if (isRoot) fs.chownSync(path, 0, 0);
      fs.chmodSync(path, mode);
      return path;
    }
    const entries = (name) => filesIn(join(app.cache, name), /\.fk$/);
    return { app, run, lock, entries };
  }

  test('clear goes on, and names the entry and the folder', async () => {
    const { app, run, lock, entries } = await setUp();
    const [entry, folder] = [lock(entries('mine')[0]), lock(join(app.cache, 'theirs'))];
    const { result, stderr } = await run('return (await cache.clear()).entries');
    expect({
      result,
      left: entries('mine'),
      named: [entry, folder].filter((path) => stderr.includes(`${path} cannot be read`)),
    }).toEqual({
      result: 3,
      left: [],
      named: [entry, folder],
    });
  });

  test('entries that cannot be removed are named, not counted, and do not stop a bound', async () => {
    const { app, run, lock, entries } = await setUp();
    lock(join(app.cache, 'theirs'), 0o555);
    const { result, stderr } = await run(
      `await wrap('mine', { maxEntries: 4 })(4); return (await cache.clear()).entries`,
    );
    expect({ result, left: entries('theirs').length, stderr }).toEqual({
      result: 1,
      left: 3,
      stderr: expect.stringMatching(/^FETCHKEEP_NOT_REMOVED \S+theirs.\w+\.fk cannot be removed.*\n$/),
    });
  });

  test.each(['usage', 'usage/all.queue'])('a bound holds though %s is out of reach', async (path) => {
    const { app, run, lock, entries } = await setUp();
    lock(join(app.cache, '.fetchkeep', path));
    const { stderr } = await run(`await wrap('mine', { maxEntries: 2 })(4)`);
    expect({ stderr, left: entries('').length }).toEqual({ stderr: '', left: 2 });
  });

  test('a write to their folder is not tried again', async () => {
    const { app, run, lock } = await setUp();
    lock(join(app.cache, 'theirs'));
    const { result } =
      await run(`const fs = process.getBuiltinModule('fs'); const { renameSync } = fs; let tries = 0;
fs.renameSync = (from, to) => ((tries += to.includes('theirs')), renameSync(from, to));
return { value: await wrap('theirs')(9), tries };`);
    expect(result).toEqual({ value: 9, tries: 1 });
  });

  test('a TTL that cannot be read is a reason to miss', async () => {
    const { app, run, lock } = await setUp();
    await run(`await cache.setTtl('mine', 0)`);
    lock(filesIn(app.cache, /\.ttl$/)[0]);
    expect(await run(`return wrap('mine').has(1)`)).toEqual({
      result: false,
      stderr: expect.stringContaining('EACCES'),
    });
  });

  test('a failure of the whole cache is an error of fetchkeep that names the fix', async () => {
    const { app, run, lock } = await setUp();
    lock(app.cache);
    const { result } =
      await run(`const failures = [cache.list(), cache.prune(), wrap('mine').clear(), wrap('mine').delete(1)];
return Promise.all(failures.map((failure) => failure.catch(({ code, message }) => code + ' ' + message)));`);
    expect(result).toEqual(Array(4).fill(expect.stringMatching(/^STORE_FAILED .*EACCES.*as a user who/)));
  });
});

test.runIf(fs.existsSync('/dev/shm'))('`_downloads` may be a link to another disk', async () => {
  const [dir, other] = [tempDir(), fs.mkdtempSync('/dev/shm/fetchkeep-test-')];
  onTestFinished(() => fs.rmSync(other, { recursive: true }));
  fs.symlinkSync(other, join(dir, '_downloads'));
  const large = Buffer.alloc(40e6, 'large');
  const { url, requests } = await serve((request, response) =>
    response.end(request.url === '/large' ? large : gzipSync('text')),
  );
  const http = httpCache(dir);
  const read = async () => ({
    unpacked: fs.readFileSync(await http.download(`${url}/a.txt.gz`, { extract: true }), 'utf8'),
    isWhole: large.equals(Buffer.from(await (await http.fetch(`${url}/large`)).arrayBuffer())),
  });
  const right = { unpacked: 'text', isWhole: true };
  expect({ first: await read(), second: await read() }).toEqual({ first: right, second: right });
  const archive = join(tempDir(), 'archive');
  await openCache(dir).export(archive);
  await openCache(dir).clear();
  const left = filesIn(other).map((path) => basename(path));
  await openCache(dir).import(archive);
  expect({ left, imported: await read(), requests: requests.length, warnings: warnings() }).toEqual({
    left: [],
    imported: right,
    requests: 2,
    warnings: [],
  });
});
