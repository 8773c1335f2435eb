import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { createGzip } from 'node:zlib';
import { cachedFetch, httpCache, openCache } from 'fetchkeep';
import { describe, expect, test, vi } from 'vitest';
import { withServer } from '../support/http.js';
import { filesIn, project, useClock, warnings } from '../support/sandbox.js';
import { serve, useStores } from '../support/servers.js';

const { kinds, storeFor } = useStores();
const LARGE = randomBytes(10e6);
const sha256 = (bytes) => createHash('sha256').update(Buffer.from(bytes)).digest('hex');
const next = async (reader) => Buffer.from((await reader.read()).value ?? 'the end').toString();

/** Sends `first`, and leaves the rest to the test. */
async function begun(options, headers = {}) {
  const responses = [];
  const setUp = await withServer(
    (request, response) => responses.push(response) && response.writeHead(200, headers).write('first'),
    options,
  );
  return { ...setUp, responses };
}

test.each(kinds)('on %s, chunks arrive as they are sent, and the entry is there at the end', async (kind) => {
  const { http, url, responses, stored } = await begun({ store: storeFor(kind) });
  const reader = (await http.fetch(url)).body.getReader();
  expect({ chunk: await next(reader), stored: await stored() }).toEqual({ chunk: 'first', stored: [] });
  const joined = http.text(url);
  responses[0].end('second');
  expect({ chunk: await next(reader), after: await next(reader) }).toEqual({
    chunk: 'second',
    after: 'the end',
  });
  expect({
    offline: await http.text(url, { mode: 'offline' }),
    joined: await joined,
    requests: responses.length,
  }).toEqual({ offline: 'firstsecond', joined: 'firstsecond', requests: 1 });
});

test('a compressed stream flows too', async () => {
  const gzip = createGzip();
  const { http, url } = await withServer((request, response) => {
    gzip.pipe(response.writeHead(200, { 'content-encoding': 'gzip' }));
    gzip.write('first', () => gzip.flush());
  });
  const reader = (await http.fetch(url)).body.getReader();
  expect(await next(reader)).toBe('first');
  gzip.end();
  expect(await next(reader)).toBe('the end');
});

describe('no part of a body is stored', () => {
  test.each([
    ['cancels', (reader) => reader.cancel()],
    [
      'aborts',
      (reader, controller) => (controller.abort('enough'), expect(reader.read()).rejects.toBe('enough')),
    ],
  ])('when its reader %s, and the connection closes', async (_, stop) => {
    const { http, url, responses, stored } = await begun();
    const controller = new AbortController();
    const reader = (await http.fetch(url, { signal: controller.signal })).body.getReader();
    await next(reader);
    await Promise.all([once(responses[0], 'close'), stop(reader, controller)]);
    expect({ stored: await stored(), requests: responses.length }).toEqual({ stored: [], requests: 1 });
  });

  test('when the answer to a POST breaks off, and it is not sent again', async () => {
    const { http, url, responses, stored } = await begun({ retry: 3 });
    const response = await http.fetch(url, { method: 'POST', body: 'q' });
    responses[0].destroy();
    await expect(response.text()).rejects.toMatchObject({ code: 'NETWORK' });
    expect({ stored: await stored(), requests: responses.length }).toEqual({ stored: [], requests: 1 });
  });
});

test.each([
  ['goes on if the same bytes come again', 'first and more', 'first and more'],
  ['fails if other bytes come', 'other and more', 'BAD_BODY'],
  ['fails if fewer bytes come', 'fir', 'BAD_BODY'],
])('a GET that breaks off while it is read %s', async (_, second, expected) => {
  let broken;
  const { http, url } = await withServer(
    (request, response, count) =>
      count === 1 ? (broken = response).write('first') : response.writeHead(200).end(second),
    { retry: { delay: 1 } },
  );
  const response = await http.fetch(url);
  broken.destroy();
  expect(await response.text().catch(({ code }) => code)).toBe(expected);
});

test.each(kinds)('on %s, a large body is stored, replayed by every reader, and cleared', async (kind) => {
  const store = storeFor(kind);
  const { http, url, dir, requests } = await withServer((request, response) => response.end(LARGE), {
    store,
  });
  const read = async () => sha256(await (await http.fetch(url)).arrayBuffer());
  const cache = openCache(dir, { store });
  const whole = sha256(LARGE);
  expect({
    miss: await read(),
    hit: await read(),
    bytes: sha256(await http.bytes(url)),
    requests: requests.length,
  }).toEqual({ miss: whole, hit: whole, bytes: whole, requests: 1 });
  const [{ id, size }] = await cache.list();
  expect({
    shown: sha256(await (await cache.show(id)).value.arrayBuffer()),
    isCounted: size > LARGE.length,
  }).toEqual({ shown: whole, isCounted: true });
  await cache.clear();
  expect(filesIn(dir, /_downloads|\.tmp$/)).toEqual([]);
});

test.each([
  ['is above maxSize', { maxSize: '5MB' }, () => undefined],
  ['meets a failing cache', {}, (dir) => fs.writeFileSync(join(dir, '.fetchkeep'), '')],
])('a large body that %s still reaches its reader, with a warning', async (_, options, spoil) => {
  const { http, url, dir, stored } = await withServer((request, response) => response.end(LARGE), options);
  spoil(dir);
  expect(sha256(await (await http.fetch(url)).arrayBuffer())).toBe(sha256(LARGE));
  expect({ stored: await stored(), temp: filesIn(dir, /\.tmp$/), warnings: warnings().length }).toEqual({
    stored: [],
    temp: [],
    warnings: 1,
  });
});

test('a slow reader does not hold up another caller', async () => {
  const { http, url, requests } = await withServer((request, response) => response.end(LARGE));
  const slow = await http.fetch(url);
  expect({
    other: sha256(await http.bytes(url)),
    slow: sha256(await slow.arrayBuffer()),
    requests: requests.length,
  }).toEqual({ other: sha256(LARGE), slow: sha256(LARGE), requests: 1 });
});

test.each(['', 'await response.body.cancel();'])(
  'a script that reads only the status (%s) hits next time',
  async (more) => {
    const { url, responses } = await begun();
    const app = project({
      'main.mjs': `import { httpCache } from 'fetchkeep'; const response = await httpCache().fetch('${url}'); ${more} console.log(response.status);`,
    });
    const first = app.start('main.mjs');
    await first.until('200');
    responses[0].end('second');
    expect(await first.done).toMatchObject({ code: 0, stderr: '' });
    expect({ text: await httpCache(app.cache).text(url), requests: responses.length }).toEqual({
      text: 'firstsecond',
      requests: 1,
    });
  },
);

test(
  'an endless body that nobody reads holds up neither another call nor the exit',
  { tags: 'slow' },
  async () => {
    const { url } = await serve((request, response, count) => {
      if (count > 1) return response.end('second');
      const timer = setInterval(() => response.write('more'), 20);
      response.on('close', () => clearInterval(timer));
    });
    const app = project({
      'main.mjs': `import { httpCache } from 'fetchkeep'; const http = httpCache({ concurrency: 1 }); await http.fetch('${url}'); console.log(await http.text('${url}'));`,
    });
    expect(await app.run('main.mjs')).toBe('second');
  },
);

test('a function that reads only the status depends on the request', async () => {
  const advance = useClock();
  const { http, url, dir, responses, stored } = await begun({ ttl: '1m' });
  const load = cachedFetch(dir)(async () => (await http.fetch(url)).status, { name: 'load', version: 1 });
  await load();
  responses[0].end();
  await vi.waitFor(async () => expect(await stored()).toHaveLength(2));
  advance(61_000);
  expect(await load.explain()).toMatchObject({ hit: false, kind: 'inner' });
});

test(
  'an unread body that trickles does not hold up the exit if it is not to be stored',
  { tags: 'slow' },
  async () => {
    const { url } = await serve((request, response) => {
      const timer = setInterval(() => response.write('x'), 50);
      response.writeHead(200, { 'content-length': 1e6 }).on('close', () => clearInterval(timer));
    });
    const app = project({
      'main.mjs': `import { httpCache } from 'fetchkeep';
console.log(String((await httpCache('cache', { mode: 'off' }).fetch('${url}')).status));`,
    });
    expect(await app.run('main.mjs')).toBe('200');
  },
);
