import { cachedFetch, httpCache } from 'fetchkeep';
import { describe, expect, test } from 'vitest';
import { counting, withServer } from '../support/http.js';
import { allBytesIn, setEnv, useClock } from '../support/sandbox.js';

const post = (body, headers) => ({ method: 'POST', body, headers });
function form(fields) {
  const data = new FormData();
  for (const [name, value] of Object.entries(fields)) data.set(name, value);
  return data;
}

test.each([
  ['traceparent', (n) => `00-${n}`],
  ['X-Request-Id', String],
  ['x-stainless-retry-count', String],
  ['x-stainless-runtime-version', (n) => `v${n}`],
  ['user-agent', (n) => `octokit-core.js/7.0.8 Node.js/2${n}.0.0 (linux; x64)`],
])('the header %s is sent, and does not count', async (name, valueFor) => {
  const { http, url, requests } = await withServer(counting);
  const get = (n) => http.json(url, { headers: { [name]: valueFor(n) } });
  expect({
    first: await get(1),
    second: await get(2),
    sent: requests[0].headers[name.toLowerCase()],
  }).toEqual({ first: 1, second: 1, sent: valueFor(1) });
});

describe('ignore', () => {
  test.each([
    ['a header', (nonce, q) => ['', { headers: { 'X-Nonce': nonce, q } }]],
    ['a query parameter', (nonce, q) => [`?x-nonce=${nonce}&q=${q}`]],
    ['a JSON field', (nonce, q) => ['', post(JSON.stringify({ 'x-nonce': { a: [nonce, '},'] }, q }))]],
    ['a form field', (nonce, q) => ['', post(new URLSearchParams({ q, 'x-nonce': nonce }))]],
    ['a multipart field', (nonce, q) => ['', post(form({ 'x-nonce': nonce, q }))]],
  ])('takes %s, which is sent, is not on disk, and leaves the rest to count', async (_, requestFor) => {
    const { http, url, requests, dir } = await withServer(counting, { ignore: ['x-non*'] });
    const ask = (nonce, q) => http.json(url + requestFor(nonce, q)[0], requestFor(nonce, q)[1]);
    expect({
      first: await ask('SESAME', 'a'),
      otherNonce: await ask('other', 'a'),
      otherQuestion: await ask('other', 'b'),
    }).toEqual({ first: 1, otherNonce: 1, otherQuestion: 2 });
    expect(JSON.stringify([requests[0].url, requests[0].headers, requests[0].body])).toContain('SESAME');
    expect(allBytesIn(dir)).not.toContain('SESAME');
  });

  test.each([
    ['a nested field of that name', '{"a":{"nonce":1}}', '{"a":{"nonce":2}}'],
    [
      'the last digit of a long number',
      '{"nonce":1,"id":12345678901234567890}',
      '{"nonce":1,"id":12345678901234567891}',
    ],
  ])('still counts %s', async (_, one, other) => {
    const { http, url } = await withServer(counting, { ignore: 'nonce' });
    expect({ one: await http.json(url, post(one)), other: await http.json(url, post(other)) }).toEqual({
      one: 1,
      other: 2,
    });
  });

  test('leaves what was stored without it to hit, and gives the URL that was asked for', async () => {
    const { http, url } = await withServer(counting);
    await http.text(`${url}/?key=a`);
    const ignore = ['key'];
    expect(await http.text(`${url}/?key=a`, { ignore })).toBe('1');
    await http.text(`${url}/b?key=a`, { ignore });
    expect((await http.fetch(`${url}/b?key=b`, { ignore })).url).toBe(`${url}/b?key=b`);
  });
});

describe('rules', () => {
  test.each([
    ['a URL with *', (url) => `${url}/live/*`],
    ['a URL without its scheme or query', (url) => `${new URL(url).host}/live/now`],
    ['a path', () => '/live/*'],
    ['a path without its first slash', () => 'live/*'],
    ['a host without its port', () => '127.0.0.1/live/*'],
    ['a global RegExp', () => /\/live\//g],
    [
      'a predicate',
      () =>
        (url, { method }) =>
          url.pathname.startsWith('/live/') && method === 'GET',
    ],
  ])('match by %s', async (_, matchFor) => {
    const { url, dir } = await withServer(counting);
    const http = httpCache(dir, { rules: [{ match: matchFor(url), mode: 'off' }] });
    const twice = async (path) => [await http.json(url + path), await http.json(url + path)];
    expect({ live: await twice('/live/now?a=1'), other: await twice('/lively') }).toEqual({
      live: [1, 2],
      other: [3, 3],
    });
  });

  test('the first that fits applies, over the client and under the call', async () => {
    const advance = useClock();
    const rules = [
      { match: '*/a', ttl: '1m' },
      { match: '*', ttl: '1h' },
    ];
    const { http, url } = await withServer(counting, { ttl: 0, rules });
    for (const path of ['/a', '/b']) await http.text(url + path);
    advance(120_000);
    expect({
      call: await http.json(`${url}/a`, { ttl: '1d' }),
      first: await http.json(`${url}/a`),
      second: await http.json(`${url}/b`),
    }).toEqual({ call: 1, first: 3, second: 2 });
  });

  test('what passes through is not stored under FETCHKEEP_MODE=refresh', async () => {
    setEnv('FETCHKEEP_MODE', 'refresh');
    const { http, url, stored } = await withServer(counting, { rules: [{ match: '*', mode: 'off' }] });
    await http.text(url);
    expect(await stored()).toEqual([]);
  });

  test("a rule's TTL reaches the function that made the request", async () => {
    const advance = useClock();
    const { url, dir } = await withServer(counting);
    const http = httpCache(dir, { rules: [{ match: '*', ttl: '1m' }] });
    const load = cachedFetch(dir)(() => http.json(url), { name: 'load', version: 1 });
    await load();
    advance(120_000);
    expect(await load()).toBe(2);
  });

  test.each([
    [[{ ttl: 1 }], 'rules[0].match'],
    [[{ match: '*', tll: 1 }], "'rules[0].tll'. Did you mean 'ttl'?"],
    [{ match: '*' }, 'Give a list'],
  ])('%j is refused', (rules, message) => {
    expect(() => httpCache({ rules })).toThrow(message);
  });
});
