import fs from 'node:fs';
import { cachedFetch, httpCache } from 'fetchkeep';
import { expect, test } from 'vitest';
import { counting, withServer } from '../support/http.js';
import { allBytesIn, tempDir } from '../support/sandbox.js';

const ON = { ignoreCredentials: true };
const [OLD, NEW] = ['OldSesame0123456789abcdef', 'NewSesame9876543210abcdefgh'];
const post = (body) => ({ method: 'POST', body });
function form(fields) {
  const data = new FormData();
  for (const [name, value] of Object.entries(fields)) data.set(name, value);
  return data;
}

test.each([
  ['Authorization', (url, key, q) => [url, { headers: { authorization: `Bearer ${key}`, q } }]],
  ['X-Api-Key', (url, key, q) => [url, { headers: { 'X-Api-Key': key, q } }]],
  ['a cookie', (url, key, q) => [url, { headers: { cookie: `sessionid=${key}; lang=${q}` } }]],
  ['userinfo', (url, key, q) => [`${url.replace('//', `//me:${key}@`)}/${q}`]],
  ['api_key', (url, key, q) => [`${url}?api_key=${key}&q=${q}`]],
  ['token', (url, key, q) => [`${url}?q=${q}&token=${key}`]],
  ['a signed URL', (url, key, q) => [`${url}/${q}?X-Amz-Date=${key.length}&X-Amz-Signature=${key}`]],
  ['a nested JSON field', (url, key, q) => [url, post(JSON.stringify([{ auth: { q, apiKey: key } }]))]],
  ['a URL in JSON', (url, key, q) => [url, post(JSON.stringify({ from: `pg://me:${key}@db/${q}` }))]],
  ['a form field', (url, key, q) => [url, post(new URLSearchParams({ access_token: key, q }))]],
  ['a multipart field', (url, key, q) => [url, post(form({ token: key, q }))]],
])('%s does not count, is not on disk, and leaves the rest to count', async (_, requestFor) => {
  const { http, url, dir } = await withServer(counting, ON);
  const ask = (client, key, q) => client.json(...requestFor(url, key, q));
  expect([await ask(http, OLD, 'a'), await ask(http, NEW, 'a'), await ask(http, NEW, 'b')]).toEqual([
    1, 1, 2,
  ]);
  expect(allBytesIn(dir)).not.toContain('Sesame');

  const before = httpCache(dir);
  expect([await ask(before, OLD, 'c'), await ask(http, OLD, 'c')], 'an entry from before').toEqual([3, 3]);
  expect(await ask(before, NEW, 'c'), 'without the option').toBe(4);
});

test.each([
  ['sortKey', 'name', 'date'],
  ['key', 'population', 'area'],
  ['pageToken', OLD, NEW],
  ['nextToken', OLD, NEW],
  ['max_tokens', '100', '200'],
  ['tokenizer', 'gpt2', 'bert'],
  ['session', '2023', '2024'],
  ['prompt', '{"password":"a"}', '{"password":"b"}'],
])('%s chooses the data, and counts', async (name, ...values) => {
  const { http, url, requests } = await withServer(counting, ON);
  for (const value of values) {
    await http.json(`${url}?${new URLSearchParams({ [name]: value })}`);
    await http.json(url, { headers: { [name]: value } });
    await http.json(url, post(JSON.stringify({ [name]: value })));
  }
  expect(requests).toHaveLength(6);
});

test('the credential is sent, and a run without one hits', async () => {
  const { http, url, requests } = await withServer(counting);
  await http.json(`${url}?api_key=${OLD}`, { ...ON, ...post(JSON.stringify({ q: 1, password: OLD })) });
  expect(requests[0].url).toBe(`/?api_key=${OLD}`);
  expect(await http.json(`${url}?api_key=`, { ...ON, ...post('{"q":1}') })).toBe(1);
});

test('a redirect and a link that repeat the key come back with the present one', async () => {
  const { http, url, dir, requests } = await withServer((request, response) => {
    const query = request.url.split('?')[1];
    if (request.url.startsWith('/old')) return response.writeHead(302, { location: `/new?${query}` }).end();
    response.writeHead(200, { link: `</new?page=2&${query}>; rel="next"` }).end('data');
  }, ON);
  await (await http.fetch(`${url}/old?api_key=${OLD}`)).text();
  const hit = await http.fetch(`${url}/old?api_key=${NEW}`);
  expect({ url: hit.url, link: hit.headers.get('link'), sent: requests.length }).toEqual({
    url: `${url}/new?api_key=${NEW}`,
    link: `</new?page=2&api_key=${NEW}>; rel="next"`,
    sent: 2,
  });
  const stranger = await httpCache(dir).fetch(`${url}/old`);
  expect(stranger.url + stranger.headers.get('link')).not.toContain('Sesame');
});

test('a write with a new key outdates what was read with the old', async () => {
  const { http, url } = await withServer(counting, ON);
  await http.json(`${url}/a?api_key=${OLD}`);
  await http.json(`${url}/a?api_key=${NEW}`, { method: 'PUT' });
  expect(await http.json(`${url}/a?api_key=${OLD}`)).toBe(3);
});

test('a login is still a write', async () => {
  const { http, url } = await withServer(counting, ON);
  const logIn = () => http.json(`${url}/login`, post(JSON.stringify({ user: 'me', password: OLD })));
  expect([await logIn(), await logIn()]).toEqual([1, 2]);
});

test('a download hits with a new key, also one from before the option', async () => {
  const { http, url, dir } = await withServer(counting, ON);
  const read = async (client, path) => fs.readFileSync(await client.download(url + path), 'utf8');
  expect([
    await read(http, `/a.csv?token=${OLD}`),
    await read(http, `/a.csv?token=${NEW}`),
    await read(httpCache(dir), `/b.csv?token=${OLD}`),
    await read(http, `/b.csv?token=${OLD}`),
  ]).toEqual(['1', '1', '2', '2']);
});

test.each([httpCache, cachedFetch])('the option is true or false', (make) => {
  expect(() => make(tempDir(), { ignoreCredentials: 'yes' })).toThrow('Give true or false.');
});
