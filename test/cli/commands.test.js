// @module-tag slow
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  cli,
  filesIn,
  LOCAL_STORES,
  project,
  ROOT,
  start,
  startOnTerminal,
  tempDir,
} from '../support/sandbox.js';
import { serve } from '../support/servers.js';

const CLI = join(ROOT, 'dist/cli.cjs');
const MAIN = `import { cachedFetch } from 'fetchkeep';
const c = cachedFetch('cache', { store: process.env.STORE });
const a_b = c((city) => [{ city, note: '=SUM(A1)', n: -5 }, { city: 'x,"y"', note: '\\x1b[2J\\x9b', at: new Date(0) }], { ttl: '1h' });
const aXb = c(() => ({ big: 2n ** 70n, map: new Map([['k', 1]]), bytes: Buffer.from('hi'), at: new Date(0) }), { ttl: 0 });
const a_b2 = c(() => Buffer.alloc(300000, 255), { ttl: 0, staleIfError: '1d' });
await a_b('東京\\x1b]0;x\\x07'); await a_b('Oslo'.repeat(30)); await aXb(); await a_b2();
console.log(String(a_b.stats().hits));`;

describe.each(LOCAL_STORES)('on %s', (store) => {
  async function setUp() {
    const app = project({ 'main.mjs': MAIN });
    const rerun = () => app.run('main.mjs', { env: { STORE: store } });
    const run = (...args) => app.run([CLI, ...args]);
    const json = async (...args) => JSON.parse(await run(...args, '--json'));
    await rerun();
    return {
      app,
      rerun,
      run,
      json,
      names: async (...args) => (await json('ls', ...args)).map(({ name }) => name).join(),
    };
  }

  test('ls filters and sorts, and stats adds up', { tags: 'main' }, async () => {
    const { json, names, run } = await setUp();
    expect({
      all: await names(),
      byName: await names('a_b'),
      expired: await names('--expired'),
      matching: await names('--match', 'OSLO'),
      largest: await names('--sort', 'size', '--limit', '1'),
    }).toEqual({
      all: 'a_b2,aXb,a_b,a_b',
      byName: 'a_b,a_b',
      expired: 'a_b2,aXb',
      matching: 'a_b',
      largest: 'a_b2',
    });
    expect((await json('ls', 'a_b'))[0]).toMatchObject({
      id: expect.stringMatching(/^[0-9a-f]{64}$/),
      size: expect.any(Number),
      createdAt: expect.any(String),
      expiresAt: expect.any(String),
    });
    expect(await json('stats')).toMatchObject([
      { name: 'a_b2', expired: 1 },
      { name: 'a_b', entries: 2, ttl: 3_600_000, expired: 0 },
      { name: 'aXb' },
    ]);
    expect(await run('stats')).toMatch(/a_b2 +1 +300 kB +█{10} [^]*4 entries/);
  });

  test('show previews and writes values, with no escape code and no formula', { tags: 'main' }, async () => {
    const { json, run, app } = await setUp();
    const [bytes, odd, , rows] = (await json('ls')).map(({ id }) => id.slice(0, 8));
    const preview = (await run('show', rows)) + (await run('ls')) + (await run('show', rows, '--json'));
    expect(preview).toMatch(/city +note +n +at\n/);
    expect(preview.replaceAll('\n', '')).not.toMatch(/\p{Cc}/u);
    expect(await run('show', rows, '--csv')).toBe(
      `city,note,n,at\n"東京\\x1b]0;x\\x07",'=SUM(A1),-5,\n"x,""y""",\\x1b[2J\\x9b,,1970-01-01T00:00:00.000Z`,
    );
    expect(await json('show', odd)).toEqual({
      big: '1180591620717411303424',
      map: { k: 1 },
      bytes: { bytes: 2, base64: 'aGk=' },
      at: '1970-01-01T00:00:00.000Z',
    });
    expect((await app.start([CLI, 'show', bytes, '--raw'], { encoding: 'latin1' }).done).stdout).toBe(
      '\xff'.repeat(300_000),
    );
    expect(
      await start(
        'bash',
        ['-c', `set -o pipefail; "$0" "$1" show ${bytes} --json | head -c 1`, process.execPath, CLI],
        { cwd: app.dir },
      ).done,
    ).toEqual({ code: 0, stdout: '{', stderr: '' });
  });

  test('clear takes a name, an id or filters, and asks before it takes all', { tags: 'main' }, async () => {
    const { json, names, run, app } = await setUp();
    expect({
      dryRun: (await json('clear', '--dry-run')).entries,
      olderThanADay: (await json('clear', '--older-than', '1 day')).entries,
      unconfirmedCode: (await cli(app.dir, 'clear')).code,
    }).toEqual({ dryRun: 4, olderThanADay: 0, unconfirmedCode: 2 });
    expect({ output: await run('clear', 'a_b'), left: await names() }).toEqual({
      output: expect.stringMatching(/^Removed 2 entries \(\d.*B\)\.$/),
      left: 'a_b2,aXb',
    });
    await run('clear', (await json('ls'))[0].id.slice(0, 6));
    for (const [answer, left] of [
      ['n', 'aXb'],
      ['y', ''],
    ]) {
      const { child, until, done } = startOnTerminal([CLI, 'clear'], { cwd: app.dir });
      await until('[y/N]');
      child.stdin.write(`${answer}\r`);
      await done;
      expect(await names()).toBe(left);
    }
  });

  test(
    'prune goes by the latest TTL, spares stale windows, and takes earlier code when asked',
    { tags: 'main' },
    async () => {
      const { json, names, run, app, rerun } = await setUp();
      expect({
        dryRun: (await json('prune', '--dry-run')).entries,
        pruned: (await json('prune')).entries,
        left: await names(),
      }).toEqual({ dryRun: 1, pruned: 1, left: 'a_b2,a_b,a_b' });
      app.edit('main.mjs', 'n: -5', 'n: -6');
      await rerun();
      expect((await json('stats')).find(({ name }) => name === 'a_b')).toMatchObject({
        entries: 4,
        superseded: 2,
      });
      app.edit('main.mjs', 'n: -6', 'n: -5');
      await rerun();
      await run('prune', '--superseded');
      expect({ left: await names('a_b'), hits: await rerun() }).toEqual({ left: 'a_b,a_b', hits: '2' });
      app.edit('main.mjs', "ttl: '1h'", 'ttl: 1');
      app.edit('main.mjs', "await a_b('Oslo'.repeat(30));", '');
      await rerun();
      await run('prune');
      expect(await names()).toBe('a_b2');
      await run('prune', '--max-size', '1 kB');
      expect(await names()).toBe('');
    },
  );

  test("ttl overrides the code's until it is reset", async () => {
    const { run, rerun, json } = await setUp();
    expect(await run('ttl', 'a_b', '1', 'ms')).toMatch(/a_b +1ms \(code: 1h\)/);
    expect({
      hitsBefore: await rerun(),
      reset: await json('ttl', 'a_b', '--reset'),
      hitsAfter: await rerun(),
    }).toEqual({ hitsBefore: '0', reset: [{ name: 'a_b', ttl: 3_600_000 }], hitsAfter: '2' });
  });

  test('verify finds a damaged value, and repair removes it', { tags: 'main' }, async () => {
    const { run, app, names } = await setUp();
    expect(await run('verify')).toBe('Checked 4 entries: no damage.');
    const path = filesIn(app.cache, /\.fk$/).find((file) => fs.statSync(file).size > 300_000);
    fs.writeFileSync(path, fs.readFileSync(path).fill(0, 200_000));
    expect(await cli(app.dir, 'verify')).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('a_b2: its value fails the checksum'),
    });
    await run('verify', '--repair');
    expect(await names()).toBe('aXb,a_b,a_b');
  });

  test(
    'export and import move entries and downloads to the other store, and refuse damage',
    { tags: 'main' },
    async () => {
      const { run, app, json } = await setUp();
      const { url, stop } = await serve((request, response) => response.end('file'));
      await run('get', `${url}/a.txt`, '--store', store);
      stop();
      expect({
        one: (await json('export', 'one', 'a_b')).entries,
        all: (await json('export', 'all')).entries,
        overScriptCode: (await cli(app.dir, 'export', 'main.mjs')).code,
      }).toEqual({ one: 2, all: 5, overScriptCode: 1 });

      const archive = fs.readFileSync(join(app.dir, 'all'));
      const other = LOCAL_STORES.find((name) => name !== store) ?? store;
      const copy = project({
        'main.mjs': MAIN,
        archive,
        short: archive.subarray(0, -100),
        flipped: Buffer.from(archive).fill(1, 5000, 5001),
      });
      for (const name of ['short', 'flipped', 'main.mjs', 'absent'])
        expect({
          code: (await cli(copy.dir, 'import', name)).code,
          cacheMade: fs.existsSync(copy.cache),
        }).toEqual({ code: 1, cacheMade: false });
      await copy.run([CLI, 'import', 'archive', '--store', other]);
      expect(await copy.run('main.mjs', { env: { STORE: other, FETCHKEEP_MODE: 'offline' } })).toBe('2');
      expect(fs.readFileSync(await copy.run([CLI, 'get', `${url}/a.txt`, '--store', other]), 'utf8')).toBe(
        'file',
      );
    },
  );

  test.each([80, 140])(
    'tables fit a terminal of %d columns, in colour unless NO_COLOR is set',
    async (columns) => {
      const { app } = await setUp();
      const { default: widthOf } = await import('string-width');
      for (const command of ['ls', 'stats']) {
        const { stdout } = await startOnTerminal([CLI, command], { cwd: app.dir, columns }).done;
        expect({
          fits: Math.max(...stdout.split('\n').map((line) => widthOf(line))) <= columns,
          colored: stdout.includes('\x1b[36m'),
        }).toEqual({ fits: true, colored: true });
      }
      expect(
        (await startOnTerminal([CLI, 'ls'], { cwd: app.dir, columns, env: { NO_COLOR: '1' } }).done).stdout,
      ).not.toContain('\x1b');
    },
  );
});

test('import writes only inside the cache, whatever names an archive holds', async () => {
  const { EntryHeader } = await import('../../src/store/header.js');
  const hash = (bytes) => createHash('sha256').update(bytes).digest();
  const key = 'a'.repeat(64);
  const meta = {
    name: '../../outside',
    args: '',
    download: { file: '../../../escaped', sha256: hash('x').toString('hex'), size: 1 },
  };
  const head = EntryHeader.create(key, meta, { createdAt: 1, expiresAt: 2, serverExpiresAt: 0 }, 0, 0, []);
  const frame = Buffer.from(
    `....${JSON.stringify({ type: 'entry', key, head: head.bytes.length, body: 0, file: 1 })}`,
  );
  frame.writeUInt32LE(frame.length - 4);
  const content = Buffer.concat([Buffer.from('fetchkeep archive 1\n'), frame, head.bytes, Buffer.from('x')]);
  const app = project({ archive: Buffer.concat([content, hash(content)]) });
  expect(await app.run([CLI, 'import', 'archive', '--dir', 'a/b/cache'])).toMatch(/^Imported 1 entry/);
  expect(filesIn(join(app.dir, 'a')).filter((path) => !path.startsWith(join(app.dir, 'a/b/cache/')))).toEqual(
    [],
  );
});

test.each(['ls', 'show', 'stats', 'clear', 'prune', 'verify', 'ttl', 'get', 'export', 'import'])(
  '%s has help with an example',
  async (command) =>
    expect(await cli(ROOT, command, '--help')).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(new RegExp(`--json[^]*\\$ fetchkeep ${command}`)),
    }),
);

test.each([
  [['--version'], 0, /^\d+\.\d+\.\d+\n$/],
  [['ls'], 0, /There is no cache in .*--dir/],
  [['ls', '--json'], 0, /^\[\]\n$/],
  [['stast'], 2, /Did you mean stats/],
  [[], 2, /Usage:/],
  [['ls', '--limit', 'few'], 2, /whole number/],
  [['clear', '--older-than', '7'], 2, /--older-than cannot be '7'.*no unit/],
  [['get', 'example'], 2, /starts with https/],
  [['clear', 'load'], 1, /nothing named 'load'/],
  [['show', 'abcd'], 1, /fetchkeep ls/],
])('fetchkeep %j exits with %d and says what to do', async (args, code, message) => {
  const dir = tempDir();
  const result = await cli(dir, ...args);
  expect({ code: result.code, output: result.stdout + result.stderr, files: fs.readdirSync(dir) }).toEqual({
    code,
    output: expect.stringMatching(message),
    files: [],
  });
});

test('show keeps the digits of a long id in a response', async () => {
  const { url } = await serve((request, response) =>
    response.end('[{"id":1234567890123456789,"text":"1234567890123456789"}]'),
  );
  const app = project({
    'main.mjs': `import { httpCache } from 'fetchkeep'; await httpCache().text('${url}');`,
  });
  await app.run('main.mjs');
  const [{ id }] = JSON.parse(await app.run([CLI, 'ls', '--json']));
  expect(await app.run([CLI, 'show', id, '--csv'])).toBe('id,text\n1234567890123456789,1234567890123456789');
});
