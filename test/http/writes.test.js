import { cachedFetch, httpCache, openCache } from 'fetchkeep';
import { describe, expect, test } from 'vitest';
import { counting, withServer } from '../support/http.js';
import { freePort } from '../support/redis.js';
import { allBytesIn, useClock } from '../support/sandbox.js';
import { useStores } from '../support/servers.js';

const { kinds, storeFor } = useStores();
const post = (body = 'q', headers = {}) => ({
  method: 'POST',
  body: typeof body === 'string' ? body : JSON.stringify(body),
  headers,
});
const answering = (status, headers, body) => (request, response, count) =>
  response.writeHead(request.url === '/done' ? 200 : status, headers).end(body ?? `SESAME ${count}`);
const posts = (requests) => requests.filter(({ method }) => method === 'POST').length;

describe('a POST is sent each time, also at once, and leaves nothing on disk', () => {
  test.each([
    ['answered 201', post(), answering(201)],
    ['answered 202', post(), answering(202)],
    ['answered 204', post(), answering(204)],
    ['answered with nothing', post(), answering(200, {}, '')],
    ['answered with a redirect', post(), answering(303, { location: '/done' })],
    ['answered with No-Store', post(), answering(200, { 'cache-control': 'private, No-Store' })],
    ['answered with a cookie', post(), answering(200, { 'set-cookie': ['__cf_bm=1', 'session=1'] })],
    ['answered 400', post(), answering(400)],
    [
      'with a mutation',
      post({ query: '# first\nfragment F on A { id } mutation($a: In = {b: 1}) @live { set { ...F } }' }),
    ],
    ['that picks a mutation', post({ query: 'query A { a } mutation B { b }', operationName: 'B' })],
    ['with a mutation in a batch', post([{ query: '{ a }' }, { query: 'mutation { b }' }])],
    ['with a bare mutation', post('mutation { b }', { 'content-type': 'application/graphql' })],
    ['with an idempotency key', post('q', { 'Idempotency-Key': '1' })],
    ['that stands for a DELETE', post('q', { 'x-http-method-override': 'DELETE' })],
    ['for an OAuth grant', post('grant_type=client_credentials')],
    ['with an INSERT', post({ sql: 'insert into a values (1)' })],
  ])('%s', async (_, init, handler = answering(200)) => {
    const { http, url, requests, dir } = await withServer(handler);
    const send = async () => (await http.fetch(url, init)).text();
    await send();
    await Promise.all([send(), send(), send()]);
    expect(posts(requests)).toBe(4);
    expect(allBytesIn(dir)).not.toContain('SESAME');
  });
});

test.each([
  [
    'a GraphQL query that mentions a mutation',
    post({ query: '{ genes(text: "} mutation {") { mutation { id } } }' }),
  ],
  ['a query beside a mutation', post({ query: 'query A { a } mutation B { b }', operationName: 'A' })],
  ['a search', post({ query: 'mutation rates in {mice}' })],
  ['a question behind a bot filter', post(), answering(200, { 'set-cookie': ['__cf_bm=1', '_cfuvid=1'] })],
])('%s is sent once', async (_, init, handler = answering(200)) => {
  const { http, url, requests } = await withServer(handler);
  await Promise.all([http.text(url, init), http.text(url, init)]);
  await http.text(url, init);
  expect(requests).toHaveLength(1);
});

describe('a POST that fails', () => {
  const failing = (failure) => (request, response, count) =>
    count > 1
      ? response.end('ok')
      : failure === 'lost'
        ? response.destroy()
        : response.writeHead(failure).end();
  const send = (http, url) => http.text(url, post()).catch(({ code }) => code);

  test.each([500, 502, 504, 'lost'])('with %s is repeated only if `retry` was set', async (failure) => {
    const [plain, asked] = [
      await withServer(failing(failure)),
      await withServer(failing(failure), { retry: 1 }),
    ];
    expect({
      plain: await send(plain.http, plain.url),
      sent: plain.requests.length,
      asked: await send(asked.http, asked.url),
    }).toEqual({
      plain: failure === 'lost' ? 'NETWORK' : 'HTTP_STATUS',
      sent: 1,
      asked: 'ok',
    });
  });

  test.each([429, 503])('with %s is repeated', async (status) => {
    const { http, url } = await withServer(failing(status));
    expect(await send(http, url)).toBe('ok');
  });

  test('to connect is repeated', async () => {
    const controller = new AbortController();
    const { http } = await withServer(counting, {
      onEvent: ({ type }) => type === 'retry' && controller.abort('retried'),
    });
    await expect(
      http.text(`http://127.0.0.1:${await freePort()}`, { ...post(), signal: controller.signal }),
    ).rejects.toBe('retried');
  });

  test("does not give its failure to another caller's POST", async () => {
    const { http, url } = await withServer(failing(500));
    expect(await Promise.all([send(http, url), send(http, url)])).toEqual(['HTTP_STATUS', 'ok']);
  });
});

test('ten concurrent requests with equal headers share one failure', async () => {
  const { http, url, requests } = await withServer(answering(503));
  const get = () => http.fetch(url, { headers: { accept: 'text/csv' }, retry: 0 });
  const statuses = (await Promise.all(Array.from({ length: 10 }, get))).map(({ status }) => status);
  expect({ statuses, requests: requests.length }).toEqual({ statuses: Array(10).fill(503), requests: 1 });
});

const SSE = { 'content-type': 'text/event-stream' };
test.each([
  ['a 202', {}, answering(202)],
  [
    'a GraphQL answer with errors',
    post({ query: '{ a }' }),
    answering(200, {}, '{"data":null,"errors":[{"message":"no"}]}'),
  ],
  [
    'a stream with an error event',
    post(),
    answering(200, SSE, 'data: 1\r\n\r\nevent: error\r\ndata: overloaded\r\n\r\n'),
  ],
  [
    'a stream with an error before its end mark',
    post(),
    answering(200, SSE, 'data: 1\n\ndata: {"error":{"code":1}}\n\ndata: [DONE]\n\n'),
  ],
  [
    'JSON lines that end in an error',
    post(),
    answering(200, { 'content-type': 'application/x-ndjson' }, '{}\n{"error":"no"}\n'),
  ],
])('%s is returned, and not stored', async (_, init, handler) => {
  const { http, url, stored } = await withServer(handler);
  expect({ hasText: (await http.text(url, init)).length > 0, stored: await stored() }).toEqual({
    hasText: true,
    stored: [],
  });
});

test.each([
  ['data with a field named errors', {}, answering(200, {}, '{"errors":[3]}')],
  [
    'a GraphQL answer with nested errors',
    post({ query: '{ a }' }),
    answering(200, {}, '{"data":{"errors":[{}]},"errors":[]}'),
  ],
  [
    'a stream that speaks of errors',
    post(),
    answering(200, SSE, 'data: {"text":"event: error","error":null}\n\n'),
  ],
])('%s is stored', async (_, init, handler) => {
  const { http, url, stored } = await withServer(handler);
  await http.text(url, init);
  expect(await stored()).toHaveLength(1);
});

describe('a write drops the stored reads of its URL', () => {
  function resources() {
    const values = {};
    return (request, response) => {
      if (request.method === 'GET') return response.end(values[request.url] ?? 'old');
      if (request.body === 'refused') return response.writeHead(403).end();
      const target = request.headers.target ?? request.url;
      values[target] = request.body;
      response.writeHead(request.method === 'POST' ? 201 : 200, { location: target }).end('done');
    };
  }
  const put = (body) => ({ method: 'PUT', body });

  test.each(kinds)('on %s, whatever their headers, and no others', async (kind) => {
    useClock();
    const { http, url, requests, stored } = await withServer(resources(), { store: storeFor(kind) });
    const read = async () => ({
      plain: await http.text(`${url}/a`),
      csv: await http.text(`${url}/a`, { headers: { accept: 'text/csv' } }),
      other: await http.text(`${url}/b`),
    });
    await read();
    await http.fetch(`${url}/a`, put('new'));
    expect(await stored()).toEqual([`GET ${url}/b`]);
    await read();
    await http.fetch(`${url}/a`, put('refused'));
    expect({ ...(await read()), requests: requests.length }).toEqual({
      plain: 'new',
      csv: 'new',
      other: 'old',
      requests: 7,
    });
  });

  test('with any query, unless the write has one of its own', async () => {
    const { dir, http, url } = await withServer(counting);
    const report = cachedFetch(dir)(() => http.json(`${url}/issues?state=all`), {
      name: 'report',
      version: 1,
    });
    const first = await report();
    await http.fetch(`${url}/issues?id=1`, { method: 'PUT' });
    const afterOther = await report();
    await http.fetch(`${url}/issues`, { method: 'PUT' });
    expect({ first, afterOther, afterWrite: await report() }).toEqual({
      first: 1,
      afterOther: 1,
      afterWrite: 4,
    });
  });

  test('and of its Location, and the function that read it runs again', async () => {
    const { http, url, dir } = await withServer(resources());
    const load = cachedFetch(dir)(() => http.text(`${url}/a`), { name: 'load', version: 1 });
    await load();
    await http.fetch(url, post('new', { target: '/a' }));
    expect(await load()).toBe('new');
  });

  test('in a cache so large that they are removed only later', { tags: 'slow' }, async () => {
    const { http, url, dir, requests } = await withServer(resources());
    await Promise.all(Array.from({ length: 450 }, (_, page) => http.text(`${url}/${page}`)));
    for (const page of [1, 2]) await http.fetch(`${url}/${page}`, put('new'));
    expect(await openCache(dir).list({ expired: true })).toMatchObject([{ args: `GET ${url}/2` }]);
    const later = httpCache(dir);
    expect({
      changed: await later.text(`${url}/2`),
      again: await later.text(`${url}/2`),
      other: await later.text(`${url}/3`),
      requests: requests.length,
    }).toEqual({ changed: 'new', again: 'new', other: 'old', requests: 453 });
  });

  test('but not a read of another URL, however many there are while it is under way', async () => {
    const { http, url, stored } = await withServer(async (request, response) => {
      if (request.method === 'GET')
        for (let page = 0; page < 110; page++) await http.fetch(`${url}/${page}`, put('new'));
      response.end();
    });
    await http.text(url);
    expect(await stored()).toHaveLength(1);
  });

  test('and a read that was under way is not stored', async () => {
    let answer;
    const { http, url, stored } = await withServer((request, response) => {
      if (request.method === 'PUT') response.end();
      else answer = http.fetch(url, put('new')).then(() => response.end('old'));
    });
    await http.text(url);
    await answer;
    expect(await stored()).toEqual([]);
  });
});

test('the exchange of an OAuth code without a grant_type is a login', async () => {
  const { dir, http, url, requests } = await withServer(answering(200));
  const exchange = () =>
    http.text(`${url}/login/oauth/access_token`, post({ client_secret: 's', code: 'c' }));
  await exchange();
  await exchange();
  expect({ sent: requests.length, isOnDisk: allBytesIn(dir).includes('SESAME') }).toEqual({
    sent: 2,
    isOnDisk: false,
  });
});
