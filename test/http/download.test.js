import { createHash, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { basename, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { cachedFetch, httpCache, openCache } from 'fetchkeep';
import { describe, expect, test, vi } from 'vitest';
import { startNginx, withServer } from '../support/http.js';
import { cli, filesIn, project, setEnv, startOnTerminal, tempDir, warnings } from '../support/sandbox.js';
import { has, serve, useStores } from '../support/servers.js';

const { kinds, storeFor } = useStores();
const [OLD, NEW] = [randomBytes(200_000), randomBytes(200_000)];
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const holds = (path, bytes) => fs.readFileSync(path).equals(bytes);

const setUp = (handler, options) => withServer(handler, { retry: { delay: 1 }, ...options });
const sendHalf = (response, etag = '"old"') =>
  response
    .writeHead(200, { etag, 'content-length': OLD.length })
    .write(OLD.subarray(0, 100_000), () => setTimeout(() => response.destroy(), 50));
const startOf = (request) => Number(/\d+/.exec(request.headers.range));
const sendFrom = (response, body, start, etag, end = body.length) =>
  response
    .writeHead(206, { etag, 'content-range': `bytes ${start}-${end - 1}/${body.length}` })
    .end(body.subarray(start, end));

test.each(kinds)(
  'on %s, the path keeps the name, follows the content, and a changed file is fetched again',
  async (kind) => {
    let body = OLD;
    const { http, url, requests } = await setUp(
      (request, response) =>
        request.headers['if-none-match'] === sha256(body)
          ? response.writeHead(304).end()
          : response.setHeader('etag', sha256(body)).end(body),
      { store: storeFor(kind) },
    );
    const get = (options) => http.download(`${url}/data/rows%201.tar.gz?v=1`, options);
    const path = await get();
    const { ino, mtimeMs } = fs.statSync(path);
    expect({
      name: basename(path),
      hit: await get(),
      revalidated: await get({ ttl: 0 }),
      requests: requests.length,
    }).toEqual({ name: 'rows 1.tar.gz', hit: path, revalidated: path, requests: 2 });
    expect(fs.statSync(path)).toMatchObject({ ino, mtimeMs });
    for (const spoil of [() => fs.writeFileSync(path, NEW), () => fs.rmSync(path)]) {
      spoil();
      expect(holds(await get({ ttl: 0 }), OLD)).toBe(true);
    }
    body = NEW;
    expect({ newFileIsNew: holds(await get({ ttl: 0 }), NEW), oldFileIsOld: holds(path, OLD) }).toEqual({
      newFileIsNew: true,
      oldFileIsOld: true,
    });
  },
);

test('sha256 is checked, `to` copies, and nothing is unpacked', async () => {
  const packed = gzipSync('rows');
  const { http, url, dir } = await setUp((request, response) =>
    response
      .writeHead(200, {
        'content-encoding': 'gzip',
        'content-disposition': 'attachment; filename="../../rows.csv.gz"',
      })
      .end(packed),
  );
  await expect(http.download(url, { sha256: sha256(OLD) })).rejects.toMatchObject({
    code: 'CHECKSUM_MISMATCH',
    found: sha256(packed),
  });
  expect(filesIn(dir, /_downloads|\.part|\.fk/)).toEqual([]);
  const folder = tempDir();
  const copy = await http.download(url, {
    sha256: `${sha256(packed).toUpperCase()}  rows.csv.gz\n`,
    to: folder,
  });
  expect({ path: copy, intact: holds(copy, packed), files: fs.readdirSync(folder) }).toEqual({
    path: join(folder, 'rows.csv.gz'),
    intact: true,
    files: ['rows.csv.gz'],
  });
  await expect(http.download(url, { sha256: sha256(OLD) })).rejects.toMatchObject({
    code: 'CHECKSUM_MISMATCH',
  });
});

describe.each(['download', 'bytes'])('%s', (method) => {
  const contentOf = (result) => sha256(method === 'bytes' ? result : fs.readFileSync(result));

  test('a broken transfer resumes, also in pieces', async () => {
    const progress = [];
    const { http, url, requests } = await setUp((request, response, count) =>
      count === 1
        ? sendHalf(response)
        : sendFrom(response, OLD, startOf(request), '"old"', count === 2 ? 150_000 : undefined),
    );
    expect(contentOf(await http[method](url, { onProgress: (figures) => progress.push(figures) }))).toBe(
      sha256(OLD),
    );
    expect({
      ifRange: requests[1].headers['if-range'],
      resumed: startOf(requests[1]) > 0,
      lastStart: startOf(requests[2]),
    }).toEqual({ ifRange: '"old"', resumed: true, lastStart: 150_000 });
    expect(progress.filter(({ done }) => done)).toMatchObject([{ received: 200_000, total: 200_000 }]);
  });

  test.each([
    ['200', (request, response) => response.end(NEW)],
    ['a new ETag', (request, response) => sendFrom(response, NEW, startOf(request), '"new"')],
    ['a wrong Content-Range', (request, response) => sendFrom(response, NEW, 5, '"old"')],
    ['416', (request, response) => response.writeHead(416).end()],
  ])('a resume that is answered with %s starts again from zero', async (_, answer) => {
    const { http, url } = await setUp((request, response, count) =>
      count === 1
        ? sendHalf(response)
        : request.headers.range
          ? answer(request, response)
          : response.end(NEW),
    );
    expect(contentOf(await http[method](url))).toBe(sha256(NEW));
  });

  test('a weak ETag is not resumed', async () => {
    const { http, url, requests } = await setUp((request, response, count) =>
      count === 1 ? sendHalf(response, 'W/"old"') : response.end(NEW),
    );
    expect({ content: contentOf(await http[method](url)), range: requests[1].headers.range }).toEqual({
      content: sha256(NEW),
      range: undefined,
    });
  });
});

test('a file that was handed out is not evicted until its process ends', { tags: 'slow' }, async () => {
  const { url } = await serve((request, response) => response.end(OLD));
  const app = project({
    'main.mjs': `import { httpCache } from 'fetchkeep'; console.log(await httpCache({ maxEntries: 1 }).download('${url}/' + process.argv[2]));
if (process.argv[3]) process.stdin.resume();`,
  });
  const names = () =>
    filesIn(app.cache, /\.bin$/)
      .map((path) => basename(path))
      .sort();
  const holder = app.start(['main.mjs', 'a.bin', 'stay']);
  await holder.until('a.bin');
  await app.run(['main.mjs', 'b.bin']);
  await cli(app.dir, 'prune', '--max-size', '0');
  expect(names()).toEqual(['a.bin']);
  holder.child.kill('SIGKILL');
  await holder.done;
  await app.run(['main.mjs', 'c.bin']);
  expect(names()).toEqual(['c.bin']);
});

test('when the cache folder fails, the file goes to the temp folder, with a warning', async () => {
  const { http, url, dir } = await setUp((request, response) => response.end(OLD));
  setEnv('TMPDIR', tempDir());
  fs.writeFileSync(join(dir, '.fetchkeep'), '');
  expect({
    intact: holds(await http.download(`${url}/a.bin`), OLD),
    warnings: warnings().length,
    entries: await openCache(dir).list(),
  }).toEqual({ intact: true, warnings: 1, entries: [] });
});

test('slow transfers show a bar each on a terminal, and leave none behind', { tags: 'slow' }, async () => {
  const responses = [];
  const { url } = await serve(
    (request, response) =>
      responses.push(response) && response.writeHead(200, { 'content-length': 2000 }).write('x'.repeat(1000)),
  );
  const app = project({
    'main.mjs': `import { httpCache } from 'fetchkeep'; await Promise.all(['a.bin', 'b.bin'].map((name) => httpCache().download('${url}/' + name)));`,
  });
  const { until, done } = startOnTerminal(['main.mjs'], { cwd: app.dir });
  await until('\x1b[2A');
  responses.forEach((response) => response.end('x'.repeat(1000)));
  const { stdout } = await done;
  expect(stdout).toMatch(/\n[ab]\.bin +█{8}░{8} 1 kB of 2 kB {2}\d+ B\/s {2}\ds left\r\n[ab]\.bin/);
  expect(stdout.endsWith('\x1b[J')).toBe(true);
});

test.skipIf(!has('nginx', '-v'))(
  'against nginx, a download resumes after kill -9 and is then revalidated',
  async () => {
    const body = randomBytes(4e6);
    const { app, url, log } = await startNginx(
      { 'www/data.bin': body },
      { http: "map $http_range $rate { '' 500k; default 0; }", server: 'limit_rate $rate;' },
    );
    const get = [
      join(app.dir, 'node_modules/fetchkeep/dist/cli.cjs'),
      'get',
      `${url}/data.bin`,
      '--ttl',
      '0',
    ];
    const first = app.start(get);
    await vi.waitFor(
      () => expect(fs.statSync(filesIn(app.cache, /\.part$/)[0]).size).toBeGreaterThan(100_000),
      20_000,
    );
    first.child.kill('SIGKILL');
    await first.done;
    const kept = fs.statSync(filesIn(app.cache, /\.part$/)[0]).size;
    const path = await app.run(get);
    expect({
      intact: holds(path, body),
      nextRun: await app.run(get),
      partials: filesIn(app.cache, /\.part/),
    }).toEqual({ intact: true, nextRun: path, partials: [] });
    await vi.waitFor(() =>
      expect(log()).toEqual(expect.arrayContaining([`206 ${body.length - kept}`, '304 0'])),
    );
  },
);

test('when a redirect leads to another file with the same ETag, nothing is spliced or confirmed', async () => {
  const { http, url } = await setUp((request, response, count) => {
    const body = request.url.startsWith('/old') ? OLD : NEW;
    if (request.url === '/latest')
      response
        .writeHead(302, { location: `/${count === 1 || count > 6 ? 'old' : 'new'}?signature=${count}` })
        .end();
    else if (count === 2) sendHalf(response);
    else if (request.headers.range) sendFrom(response, body, startOf(request), '"old"');
    else response.writeHead(request.headers['if-none-match'] ? 304 : 200, { etag: '"old"' }).end(body);
  });
  expect(holds(await http.download(`${url}/latest`), NEW)).toBe(true);
  expect(holds(await http.download(`${url}/latest`, { ttl: 0 }), OLD)).toBe(true);
});

test('integrity is checked, and a gzip transfer must be whole', async () => {
  const { http, url } = await setUp((request, response) =>
    request.url === '/cut'
      ? response.setHeader('content-encoding', 'gzip').end(gzipSync(OLD).subarray(0, -8))
      : response.end(OLD),
  );
  const integrityOf = (bytes) => `sha384-${createHash('sha384').update(bytes).digest('base64')}`;
  await expect(http.download(url, { integrity: integrityOf(NEW) })).rejects.toMatchObject({
    code: 'CHECKSUM_MISMATCH',
  });
  expect(holds(await http.download(url, { integrity: integrityOf(OLD) }), OLD)).toBe(true);
  await expect(http.download(`${url}/cut`)).rejects.toMatchObject({ code: 'BAD_BODY' });
});

test("in a folder, `to` replaces its own earlier copy but not the user's file", async () => {
  const { http, url } = await setUp((request, response, count) => response.end(`version ${count}`), {
    ttl: 0,
  });
  const to = tempDir();
  const get = async () =>
    fs.readFileSync(await http.download(`${url}/notes.txt;jsessionid=1`, { to }), 'utf8');
  expect([await get(), await get()]).toEqual(['version 1', 'version 2']);
  fs.writeFileSync(join(to, 'notes.txt'), 'mine');
  await expect(get()).rejects.toMatchObject({ code: 'WRITE_FAILED' });
  expect(fs.readFileSync(join(to, 'notes.txt'), 'utf8')).toBe('mine');
});

describe('checksum', () => {
  const checksumOf = (algorithm, bytes) =>
    `${algorithm}:${createHash(algorithm).update(bytes).digest('hex')}`;

  test.each(['md5', 'sha1', 'sha256', 'sha512'])(
    'by %s, a signed URL that is new each time is fetched once',
    async (algorithm) => {
      const { http, url, requests } = await setUp((request, response) => response.end(OLD), { ttl: 0 });
      const get = (signature, bytes) =>
        http.download(`${url}/a.bin?sig=${signature}`, { checksum: checksumOf(algorithm, bytes) });
      const path = await get(1, OLD);
      expect({ again: await get(2, OLD), requests: requests.length }).toEqual({ again: path, requests: 1 });
      await expect(get(3, NEW)).rejects.toMatchObject({
        code: 'CHECKSUM_MISMATCH',
        message: expect.stringContaining('`checksum`'),
      });
    },
  );

  test('a file that was fetched without one is not fetched again', async () => {
    const { http, url, requests } = await setUp((request, response) => response.end(OLD));
    const path = await http.download(`${url}/a.bin`);
    const again = await http.download(`${url}/a.bin`, {
      checksum: ` ${checksumOf('md5', OLD).toUpperCase()}  a.bin\n`,
    });
    expect({ again, requests: requests.length }).toEqual({ again: path, requests: 1 });
  });

  test.each(['a.bin', ''])("the right file at `to` ('%s') is not fetched", async (name) => {
    const { http, url, requests } = await setUp((request, response) => response.end(OLD));
    const folder = tempDir();
    fs.writeFileSync(join(folder, 'a.bin'), OLD);
    const path = await http.download(`${url}/a.bin`, {
      checksum: checksumOf('sha1', OLD),
      to: join(folder, name),
    });
    expect({ path, requests: requests.length }).toEqual({ path: join(folder, 'a.bin'), requests: 0 });
  });

  test.each([
    ['an unknown algorithm', { checksum: 'crc32:1234abcd' }, 'INVALID_OPTION'],
    ['too few digits', { checksum: `sha256:${'a'.repeat(40)}` }, 'INVALID_OPTION'],
    ['an integrity that cannot be checked', { integrity: 'md5-AAAA' }, 'INVALID_OPTION'],
    [
      'a right sha256 beside a wrong sha512',
      {
        integrity: `sha256-${createHash('sha256').update(OLD).digest('base64')} sha512-${createHash('sha512').update(NEW).digest('base64')}`,
      },
      'CHECKSUM_MISMATCH',
    ],
  ])('%s is an error', async (_, options, code) => {
    const { http, url } = await setUp((request, response) => response.end(OLD));
    await expect(http.download(url, options)).rejects.toMatchObject({ code });
  });
});

test('a function that returns the path of a download runs again when the file is gone', async () => {
  const { http, url, dir } = await setUp((request, response) => response.end(OLD));
  const load = cachedFetch(dir)(() => http.download(url), { name: 'load', version: 1 });
  fs.rmSync(await load());
  expect(holds(await load(), OLD)).toBe(true);
});

test("a 304 with `no-store` does not renew a download under ttl: 'headers'", async () => {
  const { url, requests } = await serve(({ headers }, response) =>
    headers['if-none-match']
      ? response.writeHead(304, { etag: '"a"', 'cache-control': 'no-store, max-age=3600' }).end()
      : response.writeHead(200, { etag: '"a"', 'cache-control': 'max-age=0' }).end('data'),
  );
  const events = [];
  const http = httpCache(tempDir(), { ttl: 'headers', onEvent: ({ type }) => events.push(type) });
  for (let round = 0; round < 2; round++)
    expect(fs.readFileSync(await http.download(url), 'utf8')).toBe('data');
  expect([requests.length, events]).toEqual([2, ['miss', 'stored', 'miss', 'skipped']]);
});
