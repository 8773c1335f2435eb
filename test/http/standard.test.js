// The same request goes through the standard `fetch` and through ours, on a miss and again on what may be a hit.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import net from 'node:net';
import zlib from 'node:zlib';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { counting, withServer } from '../support/http.js';
import { project } from '../support/sandbox.js';

const ECHOED = [
  'content-type',
  'content-length',
  'referer',
  'range',
  'cache-control',
  'pragma',
  'if-none-match',
  'x-a',
];

function handler(request, response) {
  const [, kind, value] = request.url.split('/');
  if (kind === 'status') return response.writeHead(Number(value), 'Words', { location: '/echo' }).end('body');
  if (kind === 'coding')
    return response
      .setHeader('content-encoding', value)
      .end(value === 'gzip' ? Buffer.concat([zlib.gzipSync('body'), Buffer.from('\n')]) : 'body');
  if (kind === 'plain') return response.setHeader('x-a', ['1', 'caf\xe9']).end(Buffer.from('body'));
  const { method, url, body, headers } = request;
  response.end(JSON.stringify({ method, url, body, headers: ECHOED.map((name) => headers[name]) }));
}

const digest = (algorithm, text) => `${algorithm}-${createHash(algorithm).update(text).digest('base64')}`;
const sending = (body, more) => (url) => [`${url}/echo`, { method: 'POST', body: body(), ...more }];
const to = (path, init) => (url) => [url + path, init];

const CASES = {
  'a URL with a fragment and spaces': to('/echo/a b?c=ü#d'),
  'headers as pairs': to('/echo', {
    headers: [
      ['X-A', ' 1 '],
      ['x-a', '2'],
    ],
  }),
  'repeated and Latin-1 response headers': to('/plain'),
  HEAD: to('/plain', { method: 'head' }),
  'a text body': sending(() => 'ü'),
  'a form': sending(() => new URLSearchParams({ a: 'b c' })),
  'a Blob': sending(() => new Blob(['a'], { type: 'text/csv' })),
  'a part of a typed array': sending(() => new Uint8Array([97, 98, 99]).subarray(1)),
  'a large body': sending(() => 'a'.repeat(2e6)),
  'a POST without a body': sending(() => null),
  'a GET with a body': to('/echo', { body: 'a' }),
  'a Request': (url) => [new Request(`${url}/echo`, { method: 'PUT', body: 'a', headers: { 'x-a': '1' } })],
  'a Request and options': (url) => [
    new Request(`${url}/echo`, { method: 'POST', body: 'a' }),
    { body: 'b' },
  ],
  'a Request as the options': (url) => [
    `${url}/echo`,
    new Request(url, { method: 'DELETE', headers: { 'x-a': '1' } }),
  ],
  'options of other libraries': to('/echo', {
    errorPolicy: 'all',
    baseURL: '/',
    next: { revalidate: 1 },
    agent: null,
    url: '',
    timeout: 0,
  }),
  'options for browsers': to('/echo', {
    mode: 'cors',
    credentials: 'include',
    keepalive: true,
    priority: 'low',
  }),
  'a referrer': (url) => [`${url}/echo`, { referrer: `${url}/from?a#b` }],
  'a referrer of another origin': to('/echo', { referrer: 'http://example.test/from' }),
  'a range': to('/echo', { headers: { range: 'bytes=0-1' } }),
  'an aborted signal': to('/echo', { signal: AbortSignal.abort() }),
  'a right integrity': to('/plain', { integrity: digest('sha384', 'body') }),
  'a wrong integrity': to('/plain', { integrity: digest('sha256', 'other') }),
  'a right sha256 beside a wrong sha512': to('/plain', {
    integrity: `${digest('sha256', 'body')} ${digest('sha512', 'other')}`,
  }),
  'a wrong sha256 beside a right sha512': to('/plain', {
    integrity: `${digest('sha256', 'other')} ${digest('sha512', 'body')}`,
  }),
  'an unknown integrity': to('/plain', { integrity: 'md5-AAAA' }),
  'a data: URL': () => ['data:text/csv;base64,YSxi'],
  'gzip with a trailing newline': to('/coding/gzip'),
  'an unknown coding': to('/coding/other'),
  ...Object.fromEntries(
    ['no-store', 'reload', 'no-cache', 'force-cache'].map((cache) => [
      `cache: '${cache}'`,
      to('/echo', { cache }),
    ]),
  ),
  ...Object.fromEntries(
    [204, 205, 206, 299, 300, 304, 404, 418, 501, 999].map((status) => [
      `status ${status}`,
      to(`/status/${status}`),
    ]),
  ),
  ...Object.fromEntries(
    [301, 302, 303, 307, 308].map((status) => [
      `a POST redirected by ${status}`,
      to(`/status/${status}`, { method: 'POST', body: 'a' }),
    ]),
  ),
  ...Object.fromEntries(
    ['manual', 'error'].map((redirect) => [`redirect: '${redirect}'`, to('/status/302', { redirect })]),
  ),
};

async function outcomeOf(request, args) {
  let response;
  try {
    response = await request(...args);
  } catch (error) {
    return { rejects: true, isAbort: error.name === 'AbortError' };
  }
  const { status, statusText, ok, url, redirected, type, body } = response;
  const headers = [...response.headers].filter(
    ([name]) => !/^(date|connection|keep-alive|transfer-encoding)$/.test(name),
  );
  return {
    status,
    statusText,
    ok,
    url,
    redirected,
    type,
    headers,
    hasBody: body !== null,
    cloned: response.clone().status,
    text: await response.text(),
  };
}

test.each(Object.keys(CASES))('%s is as with the standard fetch', async (name) => {
  const { http, url } = await withServer(handler);
  const expected = await outcomeOf(fetch, CASES[name](url));
  expect(await outcomeOf(http.fetch, CASES[name](url)), 'the first time').toEqual(expected);
  expect(await outcomeOf(http.fetch, CASES[name](url)), 'the second time').toEqual(expected);
});

test.each([
  ['tll', 'ttl'],
  ['TTL', 'ttl'],
  ['maxAge', 'ttl'],
  ['timout', 'timeout'],
  ['cachIf', 'cacheIf'],
  ['staleIfErrors', 'staleIfError'],
])('fetch catches %s', async (typed, meant) => {
  const { http, url } = await withServer(counting);
  await expect(http.fetch(url, { [typed]: 1 })).rejects.toThrow(`Did you mean '${meant}'?`);
});

test.each([
  ["cache: 'no-store'", { cache: 'no-store' }, '1'],
  ["cache: 'reload'", { cache: 'reload' }, '2'],
  ["cache: 'no-cache'", { cache: 'no-cache' }, '2'],
  ['Cache-Control: no-store', { headers: { 'cache-control': 'No-Store' } }, '1'],
  ['Cache-Control: no-cache', { headers: { 'cache-control': 'no-cache' } }, '2'],
  ['Cache-Control: max-age=0', { headers: { 'cache-control': 'max-age=0' } }, '2'],
  ['Pragma: no-cache', { headers: { pragma: 'no-cache' } }, '2'],
])('%s on a Request asks the server', async (_, init, after) => {
  const { http, url } = await withServer(counting);
  await http.text(url);
  expect({
    asked: await (await http.fetch(new Request(url, init))).text(),
    after: await http.text(url),
  }).toEqual({ asked: '2', after });
});

describe('patience', () => {
  async function silentServer() {
    const sockets = [];
    const server = net
      .createServer((socket) => sockets.push(socket.on('error', () => undefined).resume()))
      .listen(0, '127.0.0.1');
    await once(server, 'listening');
    onTestFinished(() => (server.close(), sockets.forEach((socket) => socket.destroy())));
    return { address: `127.0.0.1:${server.address().port}`, server };
  }

  function useTimers() {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => vi.useRealTimers());
  }

  test('an answer that starts after four minutes is waited for', async () => {
    useTimers();
    const { http, url, requests } = await withServer(
      (request, response) => (vi.advanceTimersByTime(240_000), response.end('late')),
    );
    expect({ text: await http.text(url, { method: 'POST', body: 'q' }), requests: requests.length }).toEqual({
      text: 'late',
      requests: 1,
    });
  });

  test.each([
    ['timeout', 'TLS', 'timeout: 200', 'TIMEOUT'],
    ['timeout', 'a proxy', 'timeout: 200', 'TIMEOUT'],
    ['signal', 'TLS', "timeout: '1h', signal: AbortSignal.timeout(200)", '23'],
    ['signal', 'a proxy', "timeout: '1h', signal: AbortSignal.timeout(200)", '23'],
  ])(
    '%s ends the call and lets the script end while %s stays silent',
    { tags: 'slow' },
    async (_, silent, options, code) => {
      const { address } = await silentServer();
      const app = project({
        'main.mjs': `import { httpCache } from 'fetchkeep'; console.log(await httpCache().text('https://${address}', { retry: 0, ${options} }).catch(({ code }) => code));`,
      });
      const env = {
        https_proxy: silent === 'TLS' ? '' : address,
        HTTPS_PROXY: '',
        no_proxy: '',
        NO_PROXY: '',
      };
      expect(await app.run('main.mjs', { env })).toBe(code);
    },
  );

  test("timeout: '15s' outlasts the ten seconds that undici gives a connection", async () => {
    const { address, server } = await silentServer();
    const app = project({
      // Timers run fifty times as fast.
      'main.mjs': `const { setTimeout: real } = globalThis; globalThis.setTimeout = (run, ms, ...args) => real(run, ms / 50, ...args);
const { httpCache } = await import('fetchkeep'); console.log(await httpCache().text('https://${address}', { retry: 0, timeout: '15s' }).catch(({ message }) => message));`,
    });
    const [output] = await Promise.all([app.run('main.mjs'), once(server, 'connection')]);
    expect(output).toContain('sent nothing for 15s');
  });

  test('a steady upload may take longer than `timeout`', async () => {
    useTimers();
    const server = createServer(async (request, response) => {
      // A second passes for each megabyte.
      for await (const chunk of request) vi.advanceTimersByTime(chunk.length / 1000);
      response.end('taken');
    }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    onTestFinished(() => void server.close().closeAllConnections());
    const { http } = await withServer(counting);
    expect(
      await http.text(`http://127.0.0.1:${server.address().port}`, {
        method: 'PUT',
        body: Buffer.alloc(30e6),
        timeout: '10s',
      }),
    ).toBe('taken');
  });
});
