// @module-tag slow
import { createHash, randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { script } from '../support/oracle.js';
import { freePort } from '../support/redis.js';
import { envFor, isCephInstalled, startCeph, startProxy } from '../support/s3.js';
import { allBytesIn, project, ROOT, RUNS_SLOW_TESTS } from '../support/sandbox.js';
import { serve } from '../support/servers.js';

if (RUNS_SLOW_TESTS && !isCephInstalled) {
  if (process.env.CI) throw new Error('Ceph is not installed');
  process.stderr.write('\n!!! SKIPPING the tests of a bucket: run scripts/install-s3-server.sh !!!\n\n');
}

const page = (name) => fs.readFileSync(join(ROOT, name), 'utf8');
const PUSH = { FETCHKEEP_PUSH: '1' };
const SQUARES = `const square = cached((n) => n * n); const count = Number(process.argv[2] ?? 1);
print((await square.map(Array.from({ length: count }, (_, n) => n + 2))).reduce((a, b) => a + b));`;

describe.skipIf(!RUNS_SLOW_TESTS || !isCephInstalled)('a bucket', () => {
  let ceph;
  beforeAll(async () => void (ceph = await startCeph()));
  afterAll(() => ceph?.stop());

  /** An empty bucket behind a proxy, which lists the requests and lets `team.hook` answer them. */
  async function setUp(body, options) {
    const [Bucket, requests] = [`b-${randomUUID()}`, []];
    await ceph.send('CreateBucket', { Bucket });
    const proxy = await startProxy(ceph.url, (request, response) => {
      requests.push(`${request.method} ${request.url.replace(`/${Bucket}/analysis`, '')}`);
      return team.hook?.(request, response);
    });
    onTestFinished(proxy.stop);
    // With a host name, the bucket's name has to go into the path.
    const [remote, endpoint] = [`s3://${Bucket}/analysis`, `http://localhost:${proxy.port}`];
    const list = async () => (await ceph.send('ListObjectsV2', { Bucket })).Contents ?? [];
    const team = {
      ...{ Bucket, remote, endpoint, requests },
      keys: async (part = '') => (await list()).map(({ Key }) => Key).filter((key) => key.includes(part)),
      put: (Key, Body) => ceph.send('PutObject', { Bucket, Key, Body }),
      checkout(own, code = body) {
        const env = { ...envFor(endpoint), FETCHKEEP_REMOTE: remote, ...own };
        const app = script(code, { ...options, files: { 'package.json': '{}', ...options?.files }, env });
        const begin = (args) => app.start([join(ROOT, 'dist/cli.cjs'), ...args], { env });
        const cli = (...args) => begin(args).done;
        const json = async (...args) => JSON.parse((await cli(...args, '--json')).stdout);
        return { ...app, env, begin, cli, json };
      },
    };
    return team;
  }
  const hits = (output) => ({ output, misses: [], warnings: [] });

  test("two checkouts with their own keys and time zones share the README's example and embeddings", async () => {
    const { url, requests } = await serve(({ body }, response) => {
      const data = body && JSON.parse(body).input.map(() => ({ embedding: 'AACAPw==' }));
      response.setHeader('content-type', 'application/json').end(JSON.stringify({ features: [1, 2], data }));
    });
    const example = (text) => /```js\n(import [^]*?)```/.exec(text)[1].replace(/https:\/\/[\w.]+/g, url);
    const texts = Array.from({ length: 150 }, (_, n) => `text ${n}`).join('\n');
    for (const main of [
      example(page('README.md')),
      example(page('docs/recipes.md').split('## Embeddings')[1]),
    ]) {
      const team = await setUp('', { files: { 'main.mjs': main, 'texts.txt': texts } });
      const { output } = await team.checkout({ ...PUSH, TZ: 'Asia/Tokyo', OPENAI_API_KEY: 'one' }).run();
      const [asked, other] = [requests.length, team.checkout({ TZ: 'America/Lima', OPENAI_API_KEY: 'two' })];
      expect([await other.run(), requests.length]).toEqual([hits(output), asked]);
      team.requests.length = 0;
      expect([await other.run(), team.requests]).toEqual([hits(output), []]);
      expect(allBytesIn(other.cache)).not.toContain('dummy-secret');
    }
  });

  test.each(['files', 'sqlite'])(
    'carries responses, downloads, outputs and nested calls into %s',
    async (STORE) => {
      const large = Buffer.alloc(40e6, 'row\n');
      const { url, requests } = await serve((request, response) =>
        response.end(request.url === '/large' ? large : 'small'),
      );
      const team = await setUp(
        `import fs from 'node:fs'; const http = httpCache('cache', { store: process.env.STORE });
const inner = cached(() => http.text('{SERVER}/small'));
const draw = cached(async () => void fs.writeFileSync('chart', await inner()), { outputs: 'chart' });
await draw(); print(fs.readFileSync('chart', 'utf8'), await inner(), fs.statSync(await http.download('{SERVER}/large')).size);`,
        { server: url },
      );
      const { output } = await team.checkout(PUSH).run();
      expect([await team.checkout({ STORE }).run(), requests.length]).toEqual([hits(output), 2]);
      const puts = team.requests.filter((line) => /^(PUT|POST) /.test(line));
      expect(puts.findLastIndex((line) => line.includes('/files/127'))).toBeLessThan(
        puts.findLastIndex((line) => line.includes('/entries/127')),
      );
      expect(team.requests.filter((line) => line.startsWith('DELETE'))).toEqual([]);
    },
  );

  test("is not written to unasked, and its client is no part of a caller's entry", async () => {
    const team = await setUp(
      `const inner = cached((n) => n); print(await cached(async function outer() { return inner(1); })());`,
    );
    const app = team.checkout();
    const { output } = await app.run();
    expect(await team.keys()).toEqual([]);
    await app.expectHit(
      { env: { ...envFor(team.endpoint, 'reader'), AWS_REGION: 'x', TZ: 'Asia/Tokyo' } },
      output,
    );
  });

  test('holds an entry for each state of the files and the time zone, and serves none for another', async () => {
    const team = await setUp(
      `import fs from 'node:fs'; print(await cached(() => fs.readFileSync('in', 'utf8') + new Date(0).getHours())());`,
    );
    const run = (text, TZ, env) => {
      const app = team.checkout({ TZ, ...env });
      app.write({ in: text });
      return app.run();
    };
    const states = [
      ['a', 'UTC', '["a0"]'],
      ['b', 'UTC', '["b0"]'],
      ['a', 'Asia/Tokyo', '["a9"]'],
    ];
    for (const [text, zone, output] of states)
      expect(await run(text, zone, PUSH)).toMatchObject({ output, misses: [expect.anything()] });
    for (const [text, zone, output] of states) expect(await run(text, zone)).toEqual(hits(output));
  });

  const RANDOM = `const draw = cached(() => Math.random(), { ttl: process.env.TTL });
const [action] = process.argv.slice(2); if (action) await draw[action](); else print(await draw());`;

  test('serves nothing that has expired', async () => {
    const team = await setUp(RANDOM);
    await team.checkout(PUSH).run();
    expect((await team.checkout({ TTL: '1ms' }).run()).misses).toHaveLength(1);
  });

  test.each([
    ['delete()', (app) => app.run({ args: ['delete'] })],
    ['clear()', (app) => app.run({ args: ['clear'] })],
    ['the command clear', async (app) => (await app.run(), app.cli('clear', '--yes'))],
    [
      'refresh() and an eviction',
      async (app) => (await app.run({ args: ['refresh'] }), app.cli('prune', '--max-size', '1B')),
    ],
  ])('gives back no entry after %s, but a newer one', async (_, remove) => {
    const team = await setUp(RANDOM);
    const [writer, app] = [team.checkout(PUSH), team.checkout()];
    const { output } = await writer.run();
    await remove(app);
    expect(await app.json('pull')).toMatchObject({ entries: 0, skipped: 1 });
    expect((await app.run()).output).not.toBe(output);
    await remove(app);
    await writer.run({ args: ['refresh'] });
    expect(await app.run()).toEqual(hits((await writer.run()).output));
  });

  const NESTED = `const inner = cached((n) => Math.random()); const outer = cached(async () => inner(1));
const [action, n] = process.argv.slice(2); if (action) await inner[action](Number(n)); else print((await outer()) === (await inner(1)), await inner(1));`;

  test.each([
    ['by the script', (writer) => writer.run({ args: ['refresh', '1'], env: PUSH })],
    ['by the command', async (writer) => (await writer.run({ args: ['refresh', '1'] }), writer.cli('push'))],
  ])('serves no caller of a result whose refresh was pushed %s', async (_, refresh) => {
    const team = await setUp(NESTED);
    const [writer, puller] = [team.checkout(), team.checkout()];
    await writer.run({ env: PUSH });
    await refresh(writer);
    await puller.cli('pull');
    const { output } = await writer.run();
    for (const app of [team.checkout(), puller])
      expect(await app.run()).toMatchObject({ output, misses: [expect.stringMatching(/^outer/)] });
  });

  test("gives back no refreshed result through a caller, whatever marks that one's maker had", async () => {
    const team = await setUp(NESTED);
    const [writer, app] = [team.checkout(), team.checkout()];
    await writer.run({ args: ['result', '1'] });
    await app.run({ args: ['refresh', '1'] });
    await writer.run({ args: ['refresh', '2'] });
    await writer.run({ env: PUSH });
    expect((await app.run()).output).toMatch(/^\[true/);
  });

  test.each([['--yes'], ['inner']])(
    'gives back no inner result after `clear %s`, though only its caller was here',
    async (target) => {
      const team = await setUp(
        `const inner = cached(() => Math.random()); print(await cached(async () => inner())());`,
      );
      const [{ output }, app] = [await team.checkout(PUSH).run(), team.checkout()];
      await app.expectHit({}, output);
      await app.cli('clear', target);
      expect((await app.run()).output).not.toBe(output);
    },
  );

  test('serves the newer of two results, in whatever order they read their files or were pushed', async () => {
    const team = await setUp(
      `import fs from 'node:fs'; const names = process.argv.slice(2);
print(await cached(() => (names.forEach((name) => fs.readFileSync(name)), Math.random()), { name: 'f', version: 1 })(), await cached(() => Math.random())());`,
      { files: { a: '', b: '' } },
    );
    const [early, late] = [team.checkout(), team.checkout()];
    await early.run({ args: ['a', 'b'] });
    const { output } = await late.run({ args: ['b', 'a'] });
    for (const app of [early, late]) await app.cli('push');
    expect([await team.checkout().run(), await team.keys('entries')]).toMatchObject([
      hits(output),
      { length: 2 },
    ]);
  });

  test('gets a missing file from the next push', async () => {
    const team = await setUp(
      `import fs from 'node:fs'; await cached(() => fs.writeFileSync('a', 'a'), { outputs: 'a' })();`,
    );
    const app = team.checkout(PUSH);
    await app.run();
    await ceph.send('DeleteObject', { Bucket: team.Bucket, Key: (await team.keys('files/'))[0] });
    expect([await app.json('push'), await team.checkout().run()]).toMatchObject([{ entries: 1 }, hits('')]);
  });

  test('leaves the calls of a map in their order', async () => {
    const team = await setUp(`import fs from 'node:fs'; fs.writeFileSync('0', process.argv[2]);
const step = cached(async (n) => { await tick(); const text = fs.readFileSync('' + (n - 1)) + n; fs.writeFileSync('' + n, text); return text; }, { outputs: String });
print(await step.map([1, 2, 3], { concurrency: 1 }));`);
    const app = team.checkout(PUSH);
    for (const start of ['a', 'b'])
      expect((await app.run({ args: [start] })).output).toBe(`[["${start}1","${start}12","${start}123"]]`);
  });

  test('that falls silent in a large upload does not hold the script', async () => {
    const team = await setUp(
      `import fs from 'node:fs'; await cached(() => fs.writeFileSync('a', Buffer.alloc(9e6)), { outputs: 'a' })();`,
    );
    let isSilent = false;
    team.hook = ({ url }) => (isSilent ||= url.includes('/files/'));
    expect((await team.checkout(PUSH).run()).warnings).toEqual([expect.stringContaining('does not answer')]);
  });

  test('carries `keep`', async () => {
    const team = await setUp(RANDOM);
    const writer = team.checkout(PUSH);
    const { output } = await writer.run();
    const edited = RANDOM.replace('Math.random()', '0 + Math.random()');
    writer.edit('main.mjs', 'Math.random()', '0 + Math.random()');
    await writer.run({ env: { FETCHKEEP_CONFIRM: '0' } }).catch(() => undefined);
    await writer.cli('keep', 'draw');
    await writer.cli('push');
    expect(await team.checkout({}, edited).run()).toEqual(hits(output));
  });

  test('is waited for by a script that exits, and serves a synchronous one after `pull`', async () => {
    const team = await setUp(
      `const draw = cached((n) => Math.random(), { sync: true }); print(draw.map([1, 2, 3])); process.exit();`,
    );
    const { output } = await team.checkout(PUSH).run();
    const app = team.checkout();
    expect(await app.json('pull', 'draw')).toMatchObject({ entries: 3 });
    expect(await app.run()).toEqual(hits(output));
  });

  test('takes `push` and `pull` across pages, of only what is missing, and its misses cost few requests', async () => {
    const team = await setUp(SQUARES);
    const [first, second, args] = [team.checkout(), team.checkout(), ['1100']];
    const { output } = await first.run({ args });
    expect(team.requests.length).toBeLessThan(500);
    expect([await first.json('push', '--dry-run'), await team.keys()]).toMatchObject([
      { entries: 1100, dryRun: true },
      [],
    ]);
    expect([await first.json('push'), await first.json('push')]).toMatchObject([
      { entries: 1100 },
      { entries: 0, skipped: 1100 },
    ]);
    await second.run({ args: ['100'] });
    expect([await second.json('pull', '--dry-run'), await second.json('pull')]).toMatchObject([
      { entries: 1000 },
      { entries: 1000 },
    ]);
    expect(await second.run({ args, env: { FETCHKEEP_MODE: 'offline' } })).toEqual(hits(output));
    expect((await team.checkout().run({ args: ['1200'] })).misses).toHaveLength(100);
  }, 180_000);

  test('keeps `concurrency` in a map, though it is asked for more at once', async () => {
    const team = await setUp(`globalThis.now = globalThis.most = 0;
const slow = cached(async () => { most = Math.max(most, ++now); await tick(); now--; }, { version: 1 });
await slow.map(Array.from({ length: 30 }, (_, n) => n), { concurrency: 2 }); print(most);`);
    expect((await team.checkout().run()).output).toBe('[2]');
  });

  test('holds nothing wrong after kills during pushes and pulls, or after two pushes at once', async () => {
    const large = Buffer.alloc(40e6, randomUUID());
    const { url, requests } = await serve((request, response) => response.end(large));
    const team = await setUp(
      `import fs from 'node:fs'; import { createHash } from 'node:crypto'; ${SQUARES}
print(createHash('sha256').update(fs.readFileSync(await httpCache('cache').download('{SERVER}'))).digest('hex'));`,
      { server: url },
    );
    const [first, twin, second, args] = [team.checkout(), team.checkout(), team.checkout(), ['60']];
    const [{ output }] = await Promise.all([first.run({ args }), twin.run({ args })]);
    expect(output).toContain(createHash('sha256').update(large).digest('hex'));
    async function killAt(app, command, pattern, count) {
      const { child, done } = app.begin([command]);
      team.hook = ({ method, url }, response) => {
        if (!pattern.test(`${method} ${url}`) || --count !== 0) return;
        // A download is killed when a part of it has come.
        if (method === 'GET') response.once('drain', () => setTimeout(() => child.kill('SIGKILL'), 30));
        if (method !== 'GET' || !url.includes('/files/')) child.kill('SIGKILL');
      };
      await done;
      team.hook = undefined;
      expect([
        count <= 0,
        await app.json('verify'),
        await app.json('verify', '--store', team.remote),
      ]).toMatchObject([true, { damaged: [] }, { damaged: [] }]);
    }
    await killAt(first, 'push', /^PUT .*partNumber/, 2);
    await killAt(first, 'push', /^PUT .*entries/, 1);
    await Promise.all([first.cli('push'), twin.cli('push')]);
    await killAt(second, 'pull', /^GET .*entries/, 30);
    await killAt(second, 'pull', /^GET .*\/files\//, 1);
    await second.cli('pull');
    expect([await second.run({ args, env: { FETCHKEEP_MODE: 'offline' } }), requests.length]).toEqual([
      hits(output),
      2,
    ]);
  }, 180_000);

  test('is listed, shown, verified, pruned and cleared, and what others put there stays', async () => {
    const { url } = await serve((request, response) => response.end('file'));
    const team = await setUp(`await cached((n) => ({ n }), { name: 'größe/1' })(7);
await cached(() => 1, { name: 'brief', ttl: 1 })(); await httpCache('cache').download('${url}/a.csv');`);
    const app = team.checkout(PUSH);
    await app.run();
    for (const key of ['analysis/entries/notes.txt', 'analysis/files/mine', 'other'])
      await team.put(key, 'mine');
    const json = (...args) => app.json(...args, '--store', team.remote);
    const [{ id }] = await json('ls', 'größe/1');
    expect([await json('show', id), (await json('stats')).length]).toMatchObject([{ n: 7 }, 3]);
    expect(await json('prune')).toMatchObject({ entries: 1 });
    await team.put((await team.keys('files/127'))[0], 'FILE');
    expect((await json('verify')).damaged).toMatchObject([{ problem: 'its file is garbled' }]);
    expect((await app.cli('import', 'x', '--store', team.remote)).code).toBe(2);
    expect(await json('clear', '--yes')).toMatchObject({ entries: 2 });
    expect((await team.keys()).filter((key) => !/records|fetchkeep.json/.test(key))).toEqual([
      'analysis/entries/notes.txt',
      'analysis/files/mine',
      'other',
    ]);
    expect(await app.json('ls')).toHaveLength(3);
  });

  test.each([
    ['the policy in the docs', 2],
    ['no right to list', 1],
  ])('serves a reader with %s, and refuses its push with a warning', async (_, statements) => {
    const team = await setUp(SQUARES);
    await team.checkout(PUSH).run();
    const policy = JSON.parse(
      /```json\n([^]*?)```/.exec(page('docs/remote.md'))[1].replaceAll('team-cache', team.Bucket),
    );
    const Principal = { AWS: 'arn:aws:iam:::user/reader' };
    policy.Statement = policy.Statement.slice(0, statements).map((statement) => ({
      ...statement,
      Principal,
    }));
    await ceph.send('PutBucketPolicy', { Bucket: team.Bucket, Policy: JSON.stringify(policy) });
    const run = (env) => team.checkout({ ...envFor(team.endpoint, 'reader'), ...env }).run({ args: ['20'] });
    expect(await run()).toMatchObject({ misses: { length: 19 }, warnings: [] });
    expect((await run(PUSH)).warnings).toEqual([expect.stringMatching(/^REMOTE_FAILED.*access is denied/)]);
  });

  const hooking = (hook) => (team) => void (team.hook = hook);
  test.each([
    ['is down', /ECONNREFUSED/, async () => envFor(`http://127.0.0.1:${await freePort()}`)],
    ['is silent', /does not answer/, hooking(() => true)],
    ['stalls in a body', /does not answer/, hooking((_, response) => (response.write('FKEP'), true))],
    ['fails', /500/, hooking((_, response) => response.writeHead(500).end())],
    ['is a login page', /garbled/, hooking((_, response) => response.end('<html>Log in'))],
    ['is forbidden', /access is denied/, (team) => envFor(team.endpoint, 'reader')],
    ['gets a wrong key', /SignatureDoesNotMatch/, () => ({ AWS_SECRET_ACCESS_KEY: 'wrong-dummy-secret' })],
    ['gets no key', /no credentials/, () => ({ AWS_ACCESS_KEY_ID: '', AWS_SECRET_ACCESS_KEY: '' })],
    ['does not exist', /no such bucket/, () => ({ FETCHKEEP_REMOTE: 's3://none/x' })],
    ['has no URL', /FETCHKEEP_REMOTE.*s3:..bucket/, () => ({ FETCHKEEP_REMOTE: 's3://key:dummy-secret@b' })],
    [
      'has a garbled entry',
      /garbled entry/,
      async (team) => void (await team.put((await team.keys('entries'))[0], 'FKEP')),
    ],
  ])('that %s costs one warning', async (_, cause, spoil) => {
    const team = await setUp(SQUARES);
    await team.checkout(PUSH).run();
    const { output, warnings } = await team
      .checkout({ ...PUSH, ...(await spoil(team)) })
      .run({ args: ['200'] });
    expect({ output, warnings }).toEqual({ output: '[2727100]', warnings: [expect.stringMatching(cause)] });
    expect(warnings[0]).not.toContain('dummy-secret');
  });

  test('takes a profile with its endpoint', async () => {
    const team = await setUp(SQUARES);
    const config = `[profile team]\nendpoint_url = ${team.endpoint}\naws_access_key_id = writer\naws_secret_access_key = writer-dummy-secret\n`;
    const unset = {
      AWS_ENDPOINT_URL: undefined,
      AWS_ENDPOINT_URL_S3: undefined,
      AWS_ACCESS_KEY_ID: undefined,
    };
    const app = team.checkout({ ...PUSH, ...unset, AWS_PROFILE: 'team', AWS_CONFIG_FILE: 'config' });
    app.write({ config });
    expect([(await app.run()).warnings, await team.keys('entries')]).toEqual([[], [expect.anything()]]);
  });
});

test('without the client, a miss says how to install it', { tags: 'main' }, async () => {
  const app = project({
    'main.mjs': `import { cachedFetch } from 'fetchkeep';
console.log(await cachedFetch('cache', { remote: 's3://b', name: 'seven', version: 1 })(() => 7)());`,
  });
  const home = join(app.dir, 'node_modules/fetchkeep');
  fs.rmSync(home);
  for (const name of ['dist', 'package.json'])
    fs.cpSync(join(ROOT, name), join(home, name), { recursive: true });
  const { url } = await serve((request, response) => response.end());
  const run = () => app.start('main.mjs', { env: envFor(url) }).done;
  expect([await run(), await run()]).toMatchObject([
    { stdout: '7\n', stderr: expect.stringContaining('npm install @aws-sdk/client-s3') },
    { stdout: '7\n', stderr: '' },
  ]);
});
