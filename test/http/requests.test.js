import { execSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { inspect } from 'node:util';
import zlib from 'node:zlib';
import { cachedFetch, openCache } from 'fetchkeep';
import { describe, expect, test, vi } from 'vitest';
import { counting, withServer } from '../support/http.js';
import { allBytesIn, cli, project, ROOT, setEnv, useClock, warnings } from '../support/sandbox.js';
import { has, serve, useStores } from '../support/servers.js';

const { kinds, storeFor } = useStores();
const setUp = (handler, options) => withServer(handler, { retry: { delay: 1 }, ...options });

describe.each(kinds)('on %s', (kind) => {
  test('all readers share one entry, labelled by host', async () => {
    const store = storeFor(kind);
    const { http, url, dir } = await setUp(
      (request, response, count) => response.setHeader('x-n', count).end('[1]'),
      { store },
    );
    expect({
      json: await http.json(url),
      text: await http.text(new URL(url)),
      bytes: await http.bytes(new Request(url)),
    }).toEqual({ json: [1], text: '[1]', bytes: Buffer.from('[1]') });
    const response = await http.fetch(`${url}#part`);
    expect({
      isResponse: response instanceof Response,
      url: response.url,
      header: response.headers.get('x-n'),
      body: await response.json(),
    }).toEqual({ isResponse: true, url: `${url}/`, header: '1', body: [1] });
    expect(await openCache(dir, { store }).list()).toMatchObject([
      { name: new URL(url).host, args: `GET ${url}/` },
    ]);
  });

  test.each([
    ['etag', 'if-none-match', '"1"'],
    ['last-modified', 'if-modified-since', new Date(0).toUTCString()],
  ])('an expired entry is renewed through its %s', async (header, condition, validator) => {
    const advance = useClock();
    const { http, url, requests } = await setUp(
      (request, response, count) =>
        request.headers[condition] === validator && count < 3
          ? response.writeHead(304).end()
          : response.setHeader(header, validator).end(String(count)),
      { ttl: '1h', store: storeFor(kind) },
    );
    await http.text(url);
    advance(3_600_000);
    expect({
      revalidated: await http.text(url),
      hit: await http.text(url),
      requests: requests.length,
      changed: await http.text(url, { ttl: 0 }),
    }).toEqual({ revalidated: '1', hit: '1', requests: 2, changed: '3' });
  });
});

test('bodies, headers and tokens make separate entries, and writes go straight through', async () => {
  const { http, url } = await setUp(counting);
  const form = (value) => [value].reduce((data) => (data.set('q', value), data), new FormData());
  const calls = (value) => [
    { method: 'POST', body: value },
    { method: 'post', body: form(value) },
    { headers: { Accept: value } },
    { headers: new Headers({ authorization: value }) },
  ];
  const all = async (inits) =>
    inits.reduce(async (done, init) => [...(await done), await http.json(url, init)], []);
  expect({ a: await all(calls('a')), b: await all(calls('b')), aAgain: await all(calls('a')) }).toEqual({
    a: [1, 2, 3, 4],
    b: [5, 6, 7, 8],
    aAgain: [1, 2, 3, 4],
  });
  expect(await all(['PUT', 'PUT', 'PATCH', 'DELETE'].map((method) => ({ method })))).toEqual([9, 10, 11, 12]);
});

test("ttl: 'headers' follows the server", async () => {
  const advance = useClock();
  const { http, url } = await setUp(
    (request, response, count) => response.writeHead(200, JSON.parse(request.headers.say)).end(String(count)),
    { ttl: 'headers' },
  );
  const get = (headers) => http.json(url, { headers: { say: JSON.stringify(headers) } });
  const [maxAge, noStore] = [{ 'cache-control': 'max-age=100', age: 40 }, { 'cache-control': 'no-store' }];
  const expires = { date: new Date().toUTCString(), expires: new Date(Date.now() + 300_000).toUTCString() };
  expect({
    maxAge: await get(maxAge),
    maxAgeAgain: await get(maxAge),
    noStore: await get(noStore),
    noStoreAgain: await get(noStore),
    expires: await get(expires),
  }).toEqual({ maxAge: 1, maxAgeAgain: 1, noStore: 2, noStoreAgain: 3, expires: 4 });
  advance(61_000);
  expect({ maxAge: await get(maxAge), expires: await get(expires) }).toEqual({ maxAge: 5, expires: 4 });
});

test('transient failures are retried, others are not, and none is stored or replaces anything', async () => {
  const statuses = [500, 429, 408, 200, 503, 503, 404, 404, 500];
  const { http, url, requests } = await setUp((request, response, count) =>
    response.writeHead(statuses.shift(), { 'retry-after': count === 9 ? 3600 : 0 }).end(String(count)),
  );
  expect(await http.text(url)).toBe('4');
  expect((await http.fetch(url, { ttl: 0, retry: 0 })).status).toBe(503);
  expect(await http.text(url, { ttl: 0, retry: 0, staleIfError: true })).toBe('4');
  await expect(http.json(`${url}/gone?token=x`)).rejects.toMatchObject({
    code: 'HTTP_STATUS',
    status: 404,
    url: `${url}/gone?token=***`,
  });
  expect(await (await http.fetch(`${url}/gone?token=x`)).text()).toBe('8');
  expect({
    failed: await http.text(url, { ttl: 0, fallback: 'none' }),
    stored: await http.text(url),
    requests: requests.length,
  }).toEqual({ failed: 'none', stored: '4', requests: 9 });
});

test('a stall times out, and a signal aborts', async () => {
  const controller = new AbortController();
  const { http, url, requests } = await setUp((request, response) =>
    request.url === '/abort' ? controller.abort('enough') : response.write('half'),
  );
  await expect(http.text(url, { timeout: 200, retry: 0 })).rejects.toMatchObject({ code: 'TIMEOUT' });
  await expect(http.text(`${url}/abort`, { signal: controller.signal, fallback: '' })).rejects.toBe('enough');
  expect(requests.filter((request) => request.url === '/abort')).toHaveLength(1);
});

test('concurrency holds per host', async () => {
  let [open, most] = [0, 0];
  const { http, url } = await setUp(
    (request, response) => ((most = Math.max(most, ++open)), setTimeout(() => (open--, response.end()), 5)),
    { concurrency: 1 },
  );
  await Promise.all([1, 2, 3, 4].map((page) => http.text(`${url}/${page}`)));
  expect(most).toBe(1);
});

test('credentials are nowhere on disk, in the CLI or in an error', async () => {
  const { http, url, dir, requests } = await setUp((request, response) => {
    if (request.url.startsWith('/go'))
      return response.writeHead(302, { location: `${request.url.slice(3, 6)}?signature=SESAME1` }).end();
    response
      .writeHead(request.url.startsWith('/no') ? 403 : 200, {
        'set-cookie': 'id=SESAME2',
        link: '</next?api_key=SESAME3>',
      })
      .end('ok');
  });
  const withUser = url.replace('//', '//me:SESAME4@');
  const init = { headers: { cookie: 'a=SESAME5', 'x-api-key': 'SESAME6' } };
  await http.download(`${withUser}/go/ok?api_key=SESAME7`, init);
  await http.fetch(`${withUser}/go/ok?api_key=SESAME7`, init);
  const hit = await http.fetch(`${withUser}/go/ok?api_key=SESAME7`, init);
  expect({
    url: hit.url,
    redirected: hit.redirected,
    link: hit.headers.get('link'),
    requests: requests.length,
  }).toEqual({
    url: `${url}/ok?signature=SESAME1`,
    redirected: true,
    link: '</next?api_key=SESAME3>',
    requests: 4,
  });
  expect(requests[0].headers.authorization).toBe(`Basic ${btoa('me:SESAME4')}`);

  const errors = await Promise.allSettled([
    http.json(`${withUser}/go/no?key=SESAME8`),
    http.json(`${withUser}/go/ok`),
    http.json('me:SESAME9@host/'),
    http.json(url, { headers: { a: 'SESAME\n0' } }),
  ]);
  const shown = await Promise.all(
    [['ls', '--json'], ...(await openCache(dir).list()).map(({ id }) => ['show', id])].map((args) =>
      cli(dir, ...args, '--dir', '.'),
    ),
  );
  expect(errors.map(({ reason }) => reason.code)).toEqual([
    'HTTP_STATUS',
    'BAD_BODY',
    'INVALID_REQUEST',
    'INVALID_REQUEST',
  ]);
  expect(allBytesIn(dir) + inspect([errors, shown], { depth: 9 })).not.toMatch(
    new RegExp(`SESAME|${btoa('me:SESAME4')}`),
  );
});

test('a redirect to another origin drops credentials, and a loop ends', async () => {
  const other = await serve(counting);
  const { http, url } = await setUp((request, response) =>
    response.writeHead(303, { location: request.url === '/loop' ? '/loop' : other.url }).end(),
  );
  await http.text(url, {
    method: 'POST',
    body: 'q',
    headers: { authorization: 'a', cookie: 'b', 'x-api-key': 'c', accept: 'd' },
  });
  expect({
    method: other.requests[0].method,
    headers: Object.keys(other.requests[0].headers).sort(),
  }).toEqual({ method: 'GET', headers: ['accept', 'accept-encoding', 'connection', 'host', 'user-agent'] });
  await expect(http.text(`${url}/loop`)).rejects.toMatchObject({ code: 'BAD_REDIRECT' });
  expect((await http.fetch(url, { redirect: 'manual' })).status).toBe(303);
});

const TEXT = '{"price":"5 € für “x”"}';
const WINDOWS_1252 = Buffer.from('{"price":"5 \x80 f\xfcr \x93x\x94"}', 'latin1');
test.each([
  ['gzip', { 'content-encoding': 'gzip' }, zlib.gzipSync(TEXT)],
  [
    'gzip with a line break after it',
    { 'content-encoding': 'gzip' },
    Buffer.concat([zlib.gzipSync(TEXT), Buffer.from('\r\n')]),
  ],
  ['deflate', { 'content-encoding': 'deflate' }, zlib.deflateSync(TEXT)],
  ['deflate without a header', { 'content-encoding': 'Deflate' }, zlib.deflateRawSync(TEXT)],
  ['gzip inside brotli', { 'content-encoding': 'gzip, br' }, zlib.brotliCompressSync(zlib.gzipSync(TEXT))],
  [
    'a UTF-8 mark against the declared charset',
    { 'content-type': 'text/plain; charset=latin1' },
    Buffer.from(`\ufeff${TEXT}`),
  ],
  ['UTF-16LE', {}, Buffer.from(`\ufeff${TEXT}`, 'utf16le')],
  ['UTF-16BE', {}, Buffer.from(`\ufeff${TEXT}`, 'utf16le').swap16()],
  ['UTF-16 without a mark', {}, Buffer.from(TEXT, 'utf16le')],
  ['a declared charset', { 'content-type': 'text/plain;charset="ISO-8859-1"' }, WINDOWS_1252],
  ['undeclared windows-1252', {}, WINDOWS_1252],
])('%s is decoded', async (_, headers, body) => {
  const { http, url } = await setUp((request, response) => response.writeHead(200, headers).end(body));
  expect({ text: await http.text(url), json: await http.json(url) }).toEqual({
    text: TEXT,
    json: JSON.parse(TEXT),
  });
});

test.each([
  ['a body shorter than its length', { 'content-length': 100, connection: 'close' }, '[1]', 'NETWORK', ''],
  [
    'gzip without its trailer',
    { 'content-encoding': 'gzip' },
    zlib.gzipSync('[1]').subarray(0, -8),
    'BAD_BODY',
    'cut short',
  ],
  ['HTML', {}, '\n<!DOCTYPE html><p>Log in', 'BAD_BODY', 'HTML'],
  ['too long a body', {}, '1'.repeat(2000), 'BODY_TOO_LARGE', 'download()'],
  [
    'too long a body once unpacked',
    { 'content-encoding': 'gzip' },
    zlib.gzipSync('1'.repeat(50_000)),
    'BODY_TOO_LARGE',
    'download()',
  ],
])('%s is an error, and nothing is stored', async (_, headers, body, code, text) => {
  const { http, url, dir } = await setUp((request, response) => response.writeHead(200, headers).end(body), {
    maxBodySize: '1kB',
  });
  await expect(http.json(url)).rejects.toMatchObject({ code, message: expect.stringContaining(text) });
  expect(await openCache(dir).list()).toEqual([]);
});

test('the proxy variables are honoured', async () => {
  const proxy = await serve((request, response) => response.end(`proxied ${request.url}`));
  const tunnels = [];
  proxy.server.on(
    'connect',
    (request, socket) => (tunnels.push(request.url), socket.end('HTTP/1.1 403 No\r\n\r\n')),
  );
  const { http, url } = await setUp(counting, { retry: 0 });
  for (const name of ['http_proxy', 'https_proxy', 'no_proxy', 'NO_PROXY']) setEnv(name, undefined);
  for (const name of ['HTTP_PROXY', 'HTTPS_PROXY']) setEnv(name, proxy.url);
  expect(await http.text(`${url}/a`)).toBe(`proxied ${url}/a`);
  await expect(http.text(url.replace('http', 'https'))).rejects.toMatchObject({ code: 'NETWORK' });
  setEnv('NO_PROXY', '127.0.0.1');
  expect({ text: await http.text(`${url}/b`), tunnels }).toEqual({ text: '1', tunnels: [new URL(url).host] });
});

test.skipIf(!has('openssl', 'version'))(
  'HTTPS works through a tunnel, and an unknown certificate is refused',
  async () => {
    const app = project({
      'main.mjs': `import { httpCache } from 'fetchkeep'; console.log(await httpCache().text(process.argv[2]).catch((error) => error.cause.code));`,
    });
    execSync(
      'openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=localhost -addext subjectAltName=DNS:localhost',
      { cwd: app.dir, stdio: 'ignore' },
    );
    const [key, cert] = ['key', 'cert'].map((name) => readFileSync(join(app.dir, name)));
    const secure = createServer({ key, cert }, (request, response) => response.end('secure'));
    const proxy = await serve(counting);
    proxy.server.on('connect', (request, socket) =>
      socket.write('HTTP/1.1 200 OK\r\n\r\n', () => secure.emit('connection', socket)),
    );
    const env = { HTTPS_PROXY: proxy.url, https_proxy: undefined, NO_PROXY: undefined, no_proxy: undefined };
    const args = ['main.mjs', proxy.url.replace('http://127.0.0.1', 'https://localhost')];
    expect({
      untrusted: await app.run(args, { env }),
      trusted: await app.run(args, { env: { ...env, NODE_EXTRA_CA_CERTS: 'cert' } }),
    }).toEqual({ untrusted: 'DEPTH_ZERO_SELF_SIGNED_CERT', trusted: 'secure' });
  },
);

test("the caller's dispatcher is used", async () => {
  const { Agent } = await import('undici');
  const dispatcher = new Agent().compose(
    (dispatch) => (options, handler) => dispatch({ ...options, path: '/rewritten' }, handler),
  );
  const { http, url } = await setUp((request, response) => response.end(request.url), { dispatcher });
  expect(await http.text(url)).toBe('/rewritten');
});

test('the global fetch is left alone, and a hit loads no undici', { tags: 'slow' }, async () => {
  const { url } = await serve(counting);
  const app = project({
    'main.cjs': `require('fetchkeep').httpCache().text('${url}').then(async (text) => {
  const loaded = [/undici/.test(Object.keys(require.cache)), /undici/.test(process.moduleLoadList)];
  const other = await (await fetch('${url}')).text();
  console.log([text, ...loaded, other, globalThis[Symbol.for('undici.globalDispatcher.1')] instanceof require('${ROOT}node_modules/undici').Dispatcher].join());
});`,
  });
  expect(await app.run('main.cjs')).toBe('1,true,true,2,false');
  expect(await app.run('main.cjs')).toBe('1,false,false,3,false');
});

test('a wrapped function that uses httpCache has nothing untracked', async () => {
  const { http, url, dir } = await setUp(counting);
  expect((await cachedFetch(dir)(() => http.json(url)).explain()).untracked).toEqual([]);
});

test('a misspelt option and an object as the body are refused', async () => {
  const { http, url } = await setUp(counting);
  await expect(http.json(url, { header: {} })).rejects.toThrow("Did you mean 'headers'?");
  await expect(http.json(url, { method: 'POST', body: {} })).rejects.toThrow('JSON.stringify');
});

test("a concurrent call with another reader does not get the first one's error", async () => {
  const { http, url } = await setUp((request, response) => response.end('<p>'));
  expect(
    (await Promise.allSettled([http.json(url), http.text(url)])).map(
      ({ value, reason }) => value ?? reason.code,
    ),
  ).toEqual(['BAD_BODY', '<p>']);
});

test('checks may read the body, and a failing progress listener is harmless', async () => {
  const { http, url } = await setUp(counting, { onProgress: () => Promise.reject(new Error('mine')) });
  const check = async (response) => (await response.json()) === 1;
  for (const round of [1, 2])
    expect(await (await http.fetch(url, { cacheIf: check, validate: check })).json(), `round ${round}`).toBe(
      1,
    );
});

test("a background refresh outlives its caller's signal, and cache: 'reload' does not take a stale answer", async () => {
  const { http, url } = await setUp(counting, { ttl: 0, staleWhileRevalidate: true });
  await http.text(url);
  const controller = new AbortController();
  expect(await http.text(url, { signal: controller.signal })).toBe('1');
  controller.abort();
  await vi.waitFor(async () => expect(await http.text(url, { mode: 'offline' })).toBe('2'));
  expect(await http.text(url, { cache: 'reload' })).toBe('3');
});

test('prune spares an entry that is used under a longer TTL than it was fetched with', async () => {
  const advance = useClock();
  const { http, url, dir } = await setUp(counting);
  await http.text(url, { ttl: '1m' });
  advance(120_000);
  await http.text(url, { ttl: '1d' });
  expect((await openCache(dir).prune()).entries).toBe(0);
});

describe('text that declares no encoding', () => {
  const RUSSIAN = Buffer.from('cff0e8e2e5f22c20ece8f0', 'hex');
  const CHINESE = Buffer.from('c4e3bac3cac0bde7', 'hex');

  test('is UTF-8 in spite of a stray byte', async () => {
    const { http, url } = await setUp((request, response) =>
      response.end(Buffer.concat([Buffer.from('Köln '), Buffer.of(0xe9)])),
    );
    expect({ text: await http.text(url), warnings: warnings() }).toEqual({
      text: 'Köln \ufffd',
      warnings: [],
    });
  });

  test.each([
    ['windows-1251', RUSSIAN, 'Привет, мир'],
    ['GBK', CHINESE, '你好世界'],
    ['Win 1251', RUSSIAN, 'Привет, мир'],
    ['CP-936', CHINESE, '你好世界'],
  ])('warns if it is %s, and is read rightly with `charset`', async (charset, body, text) => {
    const { http, url, requests } = await setUp((request, response) => response.end(body));
    expect({ text: await http.text(url, { charset }), warnings: warnings() }).toEqual({ text, warnings: [] });
    await http.text(url);
    expect({ warnings: warnings(), requests: requests.length }).toEqual({
      warnings: [expect.stringContaining('`charset`')],
      requests: 1,
    });
  });

  test('alone is read by `charset`', async () => {
    const { http, url } = await setUp((request, response) =>
      response.setHeader('content-type', 'text/plain; charset=utf-8').end('мир'),
    );
    expect(await http.text(url, { charset: 'gbk' })).toBe('мир');
  });
});

test('a Location in UTF-8 is followed, and the status keeps its text', async () => {
  const { http, url } = await withServer((request, response) =>
    request.url === '/'
      ? response.socket.end(
          'HTTP/1.1 302 Found\r\nLocation: /é\r\nContent-Length: 0\r\nConnection: close\r\n\r\n',
        )
      : response.writeHead(200, 'Fine').end(request.url),
  );
  const response = await http.fetch(url);
  expect([await response.text(), response.statusText]).toEqual(['/%C3%A9', 'Fine']);
});
