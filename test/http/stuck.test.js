// What must not be served again, and what an offline run replays.
import { setTimeout as pause } from 'node:timers/promises';
import { cachedFetch, httpCache, openCache } from 'fetchkeep';
import { describe, expect, test } from 'vitest';
import { counting, withServer } from '../support/http.js';
import { allBytesIn, tempDir, useClock, warnings } from '../support/sandbox.js';
import { useStores } from '../support/servers.js';

const { kinds, storeFor } = useStores();
const json = (response, body) =>
  response.setHeader('content-type', 'application/json').end(JSON.stringify(body));
const post = (body) => ({ method: 'POST', body: JSON.stringify(body) });
const wrap = (dir, name, fn, options) => cachedFetch(dir)(fn, { name, version: 1, ...options });

describe('an answer that says it is unfinished', () => {
  test.each([
    { status: 'running' },
    { id: 'job7', state: 'QUEUED' },
    { data: { attributes: { status: 'in-progress' } } },
    { status: { state: 'RUNNING' } },
    { processing_status: 'in_progress' },
    { name: 'operations/7', done: false },
    { status: 'CREATE_IN_PROGRESS' },
    { building: true },
  ])('is asked for again until it is done: %j', async (unfinished) => {
    const { http, url, requests } = await withServer((request, response, count) =>
      json(response, (count - 1) % 3 < 2 ? unfinished : { status: 'done' }),
    );
    for (const options of [undefined, post({ id: 'job7' })]) {
      const seen = [];
      for (let poll = 0; poll < 4; poll++) seen.push(await (await http.fetch(url, options)).json());
      expect(seen).toEqual([unfinished, unfinished, { status: 'done' }, { status: 'done' }]);
    }
    expect(requests).toHaveLength(6);
  });

  test.each([
    [[{ status: 'running' }]],
    [{ items: [{ status: 'pending' }] }],
    [{ title: 'buy milk', done: false }],
    [{ status: 'open' }],
  ])('is not %j', async (body) => {
    const { http, url, requests } = await withServer((request, response) => json(response, body));
    expect([await http.json(url), await http.json(url), requests.length]).toEqual([body, body, 1]);
  });

  test('is kept for the POST that started the job, so that a rerun starts no other', async () => {
    const { http, url } = await withServer((request, response, count) =>
      json(response, { id: `batch_${count}`, status: 'validating' }),
    );
    const start = async () => (await http.json(url, post({ file: 'a' }))).id;
    expect([await start(), await start()]).toEqual(['batch_1', 'batch_1']);
  });

  test('keeps its caller out of the cache only until it is done, though that catches errors', async () => {
    const { http, url, dir } = await withServer((request, response, count) =>
      json(response, { status: count < 3 ? 'running' : 'done' }),
    );
    const once = wrap(dir, 'once', () => http.json(url));
    const wait = cachedFetch(dir)(async function wait() {
      while ((await http.json(url).catch(() => ({}))).status !== 'done');
      return 'done';
    });
    await once();
    await wait();
    expect([await once.has(), await wait.has()]).toEqual([false, true]);
  });
});

describe('another GET', () => {
  async function ask(times, between, options) {
    const { http, url } = await withServer(counting);
    for (let count = 0; count < times; count++) await between(await http.text(url, options), http, url);
    return warnings();
  }

  test('that is polled gets a warning', async () => {
    expect(await ask(10, () => pause(10))).toEqual([expect.stringMatching(/POLLED.*127.0.0.1.*no-store/)]);
  });

  test('gets none if it is meant to hit, has no pauses, or stands between requests that go out', async () => {
    await ask(10, () => pause(10), { cache: 'force-cache' });
    await ask(200, () => undefined);
    expect(await ask(10, (_, http, url) => http.text(`${url}/${Math.random()}`))).toEqual([]);
  });
});

describe('a retry', () => {
  /** Each prompt is answered with JSON, but for the first time if it is `bad`. */
  async function setUp(options) {
    const asked = [];
    const { dir, http, url } = await withServer(({ body }, response) => {
      const prompt = JSON.parse(body);
      response.end(prompt === 'bad' && !asked.includes(prompt) ? '{ cut' : body);
      asked.push(prompt);
    });
    const request = (prompt) => http.text(url, post(prompt));
    const outer = (fn) => wrap(dir, 'outer', fn, options);
    return { asked, outer, request, inner: wrap(dir, 'inner', request) };
  }
  const retry = (retries) => ({ retry: { retries, delay: 1 } });

  test.each(['request', 'inner'])('asks again for the %s that it failed on, and no other', async (kind) => {
    const { asked, outer, [kind]: ask } = await setUp(retry(2));
    const both = outer(async () => [JSON.parse(await ask('good')), JSON.parse(await ask('bad'))]);
    expect({ value: await both(), asked, kept: await ask('bad') }).toEqual({
      value: ['good', 'bad'],
      asked: ['good', 'bad', 'bad'],
      kept: '"bad"',
    });
    expect(await both.has()).toBe(true);
  });

  test('asks again for all that it got together, though they hit', async () => {
    const { asked, outer, inner } = await setUp(retry(2));
    for (const prompt of ['first', 'bad', 'good']) await inner(prompt);
    await outer(async () => {
      await inner('first');
      return (await Promise.all([inner('bad'), inner('good')])).map((text) => JSON.parse(text));
    })();
    expect(asked.slice(3).sort()).toEqual(['bad', 'good']);
  });

  test('that is the last asks again for all', async () => {
    const { outer, request } = await setUp(retry(1));
    const both = outer(async () =>
      [await request('bad'), await request('good')].map((text) => JSON.parse(text)),
    );
    expect(await both()).toEqual(['bad', 'good']);
  });

  test('asks again when `validate` refuses what was made of an answer', async () => {
    const { outer, request } = await setUp({ ...retry(1), validate: (text) => text === '"bad"' });
    expect(await outer(() => request('bad'))()).toBe('"bad"');
  });

  test('asks again for the items of a batch', async () => {
    const { outer, request } = await setUp(retry(2));
    const batch = wrap(tempDir(), 'batch', (prompts) => Promise.all(prompts.map(request)), { batch: 2 });
    const all = outer(async () => (await batch(['bad', 'a', 'b'])).map((text) => JSON.parse(text)));
    expect(await all()).toEqual(['bad', 'a', 'b']);
  });

  test.each([
    ['no retry', {}, () => new SyntaxError('mine')],
    ['a lost connection', retry(2), () => new TypeError('fetch failed', { cause: { code: 'ECONNRESET' } })],
    ["a server's error", retry(2), () => Object.assign(new Error('busy'), { status: 503 })],
  ])('keeps what was paid for after %s', async (_, options, error) => {
    const { asked, outer, inner } = await setUp(options);
    const failing = outer(async () => Promise.reject((await inner('good')) && error()));
    for (const run of [failing, failing]) await expect(run()).rejects.toThrow();
    expect(asked).toEqual(['good']);
  });
});

describe('a write', () => {
  /** Each answer is the number of writes so far below `/issues`, which is also its ETag. */
  function tracker(statuses = []) {
    let writes = 0;
    return ({ method, url, headers }, response) => {
      if (method !== 'GET' && url.startsWith('/issues')) writes++;
      response.statusCode = headers['if-none-match'] === `"${writes}"` ? 304 : 200;
      if (method === 'GET') statuses.push(response.statusCode);
      response.setHeader('etag', `"${writes}"`).end(String(writes));
    };
  }

  test.each([
    ['POST', '/issues/9/labels', ['/issues', '/issues/', '/issues?page=2', '/issues/9']],
    ['PATCH', '/issues/9.json', ['/issues', '/issues/', '/issues?page=2', '/issues.json', '/issues/9']],
    ['DELETE', '/issues?id=9', ['/issues', '/issues/', '/issues?page=2']],
    ['DELETE', '/issues/9', ['/issues', '/issues/', '/issues?page=2', '/issues/9', '/issues/9/comments']],
    ['POST', '/issues/9', ['/issues', '/issues/', '/issues?page=2', '/issues/9']],
    ['POST', '/issues/9:cancel', ['/issues', '/issues/', '/issues?page=2', '/issues/9']],
    ['PATCH', '/issues(9)', ['/issues', '/issues/', '/issues?page=2']],
    ['POST', '/issues/9/embeddings', []],
  ])('by %s to %s outdates %j', async (method, path, expected) => {
    const { http, url } = await withServer(tracker());
    const paths = ['/', '/issues', '/issues/', '/issues?page=2', '/issues.json', '/issues/8', '/issues/9'];
    paths.push('/issues/9/comments', '/issues-old');
    const read = () => Promise.all(paths.map((each) => http.json(url + each)));
    await read();
    await http.fetch(url + path, { method });
    const after = await read();
    expect(paths.filter((_, index) => after[index] === 1)).toEqual(expected);
  });

  test.each(kinds)('costs a 304 where nothing has changed, and reruns the reader, on %s', async (kind) => {
    const statuses = [];
    const { http, url, dir } = await withServer(tracker(statuses), { store: storeFor(kind) });
    const list = wrap(dir, 'list', () => http.json(`${url}/users`));
    await list();
    await http.download(`${url}/users`);
    await http.fetch(`${url}/users/1`, { method: 'PUT' });
    expect(await list.has()).toBe(false);
    for (const round of [1, 2]) await Promise.all([list(), http.download(`${url}/users`), round]);
    expect(statuses).toEqual([200, 200, 304, 304]);
  });

  test('does not trust a date from the same second', async () => {
    const date = new Date().toUTCString();
    const { http, url } = await withServer(({ headers }, response, count) =>
      response
        .writeHead(headers['if-modified-since'] ? 304 : 200, { date, 'last-modified': date })
        .end(`${count}`),
    );
    await http.text(`${url}/a`);
    await http.fetch(`${url}/a/1`, { method: 'PUT' });
    expect(await http.text(`${url}/a`)).toBe('3');
  });
});

describe('offline', () => {
  const statusOfPath = ({ url }, response) => response.writeHead(Number(url.slice(1))).end('why');

  test.each(kinds)('a 404 is replayed to every reader, also from an archive, on %s', async (kind) => {
    const store = storeFor(kind);
    const { http, url, dir, requests } = await withServer(statusOfPath, { store });
    const read = async (client) => {
      const response = await client.fetch(`${url}/404`);
      const failures = [client.json(`${url}/410`), client.download(`${url}/404`)];
      const statuses = await Promise.all(failures.map((each) => each.catch(({ status }) => status)));
      return [response.status, await response.text(), ...statuses];
    };
    const expected = [404, 'why', 410, 404];
    expect([await read(http), await read(http), requests.length]).toEqual([expected, expected, 6]);
    const [archive, copy] = [`${tempDir()}/archive`, tempDir()];
    await openCache(dir, { store }).export(archive);
    await openCache(copy).import(archive);
    for (const client of [httpCache(dir, { store, mode: 'offline' }), httpCache(copy, { mode: 'offline' })])
      expect(await read(client)).toEqual(expected);
    expect(requests).toHaveLength(6);
  });

  test('the latest of a success and a 404 is replayed', async () => {
    const advance = useClock();
    const { http, url, dir } = await withServer(
      (request, response, count) => response.writeHead(count === 2 ? 404 : 200).end(),
      { ttl: 0 },
    );
    for (const status of [200, 404, 200]) {
      advance(1000);
      await (await http.fetch(url)).text();
      expect((await httpCache(dir, { mode: 'offline' }).fetch(url)).status).toBe(status);
    }
  });

  test('another request says why it is not replayed', async () => {
    const { http, url, dir } = await withServer(statusOfPath, { retry: 0 });
    const why = async (path, online, offline = online) => {
      await (await http.fetch(url + path, online)).text();
      return (
        await httpCache(dir, { mode: 'offline' })
          .fetch(url + path, offline)
          .catch((error) => error)
      ).message;
    };
    expect([
      await why('/500'),
      await why('/403'),
      await why('/202'),
      await why('/201', post(1)),
      await why('/200', { method: 'PUT' }),
      await why('/200', { headers: { 'x-user': 'a' } }, { headers: { 'x-user': 'b' } }),
    ]).toEqual(
      [/answered 500/, /answered 403/, /unfinished/, /a write.*201/, /a write/, /x-user changed/].map(
        (pattern) => expect.stringMatching(pattern),
      ),
    );
  });
});

test.each(kinds)('a miss names the header that changed, and never its value, on %s', async (kind) => {
  const store = storeFor(kind);
  const { http, url, dir } = await withServer(counting, { store });
  await http.text(url, { headers: { authorization: 'Bearer old-secret', accept: 'text/csv' } });
  const events = [];
  const later = httpCache(dir, { store, onEvent: (event) => events.push(event) });
  const headers = { authorization: 'Bearer new-secret', accept: 'text/csv' };
  await later.text(url, { headers });
  await later.text(`${url}/other`, { headers });
  expect(events.filter(({ type }) => type === 'miss')).toMatchObject([
    { reason: 'header', changed: ['authorization'] },
    { reason: 'new' },
  ]);
  expect(JSON.stringify(events) + (kind === 'redis' ? '' : allBytesIn(dir))).not.toContain('-secret');
});

describe("with ttl: 'headers'", () => {
  test('a failure that the server declares fresh is served, but to no other client and into no entry', async () => {
    const { http, url, dir } = await withServer(
      (request, response, count) =>
        response.writeHead(count === 1 ? 503 : 200, { 'cache-control': 'max-age=99' }).end(),
      { ttl: 'headers' },
    );
    const status = wrap(dir, 'status', async () => (await http.fetch(url)).status, { ttl: '1d' });
    expect([await status(), await status(), await status.has()]).toEqual([503, 503, false]);
    expect((await httpCache(dir).fetch(url)).status).toBe(200);
  });

  test('a range is cut out of the stored whole', async () => {
    const { http, url, requests } = await withServer(
      (request, response) => response.writeHead(200, { 'cache-control': 'max-age=99' }).end('0123456789'),
      { ttl: 'headers' },
    );
    await http.text(url);
    const part = await http.fetch(url, { headers: { range: 'bytes=7-20' } });
    expect([part.status, part.headers.get('content-range'), await part.text(), requests.length]).toEqual([
      206,
      'bytes 7-9/10',
      '789',
      1,
    ]);
  });
});

test('an answer that grants a token is not stored, however it was asked for', async () => {
  const { http, url, stored } = await withServer((request, response, count) =>
    json(response, { access_token: `token${count}`, expires_in: 3600 }),
  );
  for (const options of [undefined, post({ app_secret: 'x' })]) await http.json(url, options);
  expect(await stored()).toEqual([]);
});
