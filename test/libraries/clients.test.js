import fs from 'node:fs';
import { join } from 'node:path';
import { createOpenAI } from '@ai-sdk/openai';
import { Octokit } from '@octokit/rest';
import { generateText } from 'ai';
import { GraphQLClient } from 'graphql-request';
import ky from 'ky';
import OpenAI from 'openai';
import { expect, onTestFinished, test, vi } from 'vitest';
import { withServer } from '../support/http.js';
import { addLibraries, project, ROOT, start } from '../support/sandbox.js';
import { serve } from '../support/servers.js';

const json = (response, body, status = 200) =>
  response
    .writeHead(status, { 'content-type': 'application/json', 'set-cookie': '__cf_bm=1' })
    .end(JSON.stringify(body));
const completion = (content) => ({
  choices: [{ index: 0, message: { role: 'assistant', content }, finish_reason: 'stop' }],
});
const QUESTION = { model: 'small', messages: [{ role: 'user', content: 'Hello' }] };
const event = (content) => `data: ${JSON.stringify({ choices: [{ delta: { content } }] })}\n\n`;

test('openai: an answer that starts after 35 s is asked for once', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  const { http, url, requests } = await withServer((request, response, count) => {
    vi.advanceTimersByTime(35_000);
    json(response, completion(`answer ${count}`));
  });
  const openai = new OpenAI({ apiKey: 'k', baseURL: url, fetch: http.fetch });
  const ask = async () => (await openai.chat.completions.create(QUESTION)).choices[0].message.content;
  expect({ first: await ask(), second: await ask(), requests: requests.length }).toEqual({
    first: 'answer 1',
    second: 'answer 1',
    requests: 1,
  });
});

test("openai: the answer to the SDK's own retry is found by the next first attempt", async () => {
  const { http, url, requests } = await withServer((request, response, count) =>
    count === 1 ? response.writeHead(500, { 'retry-after-ms': 1 }).end() : json(response, completion('yes')),
  );
  const openai = new OpenAI({ apiKey: 'k', baseURL: url, fetch: http.fetch });
  await openai.chat.completions.create(QUESTION);
  await openai.chat.completions.create(QUESTION);
  expect(requests.map(({ headers }) => headers['x-stainless-retry-count'])).toEqual(['0', '1']);
});

test('openai: a stream arrives as it is sent, and is replayed', async () => {
  const responses = [];
  const { http, url } = await withServer(
    (request, response) =>
      responses.push(response) &&
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write(event('one')),
  );
  const openai = new OpenAI({ apiKey: 'k', baseURL: url, fetch: http.fetch });
  async function read() {
    const words = [];
    for await (const chunk of await openai.chat.completions.create({ ...QUESTION, stream: true })) {
      words.push(chunk.choices[0].delta.content);
      // The second word is sent only once the first has been seen.
      if (!responses[0].writableEnded) responses[0].end(`${event('two')}data: [DONE]\n\n`);
    }
    return words;
  }
  expect({ live: await read(), replayed: await read(), requests: responses.length }).toEqual({
    live: ['one', 'two'],
    replayed: ['one', 'two'],
    requests: 1,
  });
});

test('the ai SDK hits', async () => {
  const { http, url } = await withServer((request, response, count) =>
    json(response, completion(`answer ${count}`)),
  );
  const model = createOpenAI({ apiKey: 'k', baseURL: url, fetch: http.fetch }).chat('small');
  const ask = async () => (await generateText({ model, prompt: 'Hello' })).text;
  expect({ first: await ask(), second: await ask() }).toEqual({ first: 'answer 1', second: 'answer 1' });
});

test('Octokit: each issue is created, and the list follows', async () => {
  const issues = [];
  const { http, url, requests } = await withServer((request, response) =>
    request.method === 'POST'
      ? json(response, { number: issues.push(JSON.parse(request.body)) }, 201)
      : json(response, issues),
  );
  const octokit = new Octokit({ auth: 'k', baseUrl: url, request: { fetch: http.fetch } });
  const repo = { owner: 'o', repo: 'r' };
  const count = async () => (await octokit.issues.listForRepo(repo)).data.length;
  const create = async () => (await octokit.issues.create({ ...repo, title: 'Same' })).data.number;
  expect({
    before: await count(),
    first: await create(),
    second: await create(),
    after: await count(),
    again: await count(),
    requests: requests.length,
  }).toEqual({ before: 0, first: 1, second: 2, after: 2, again: 2, requests: 4 });
});

test('graphql-request: on, off, on are each sent, and a query follows them', async () => {
  let isOn = false;
  const { http, url, requests } = await withServer((request, response) => {
    isOn = JSON.parse(request.body).variables?.to ?? isOn;
    json(response, { data: { isOn } });
  });
  const client = new GraphQLClient(url, { fetch: http.fetch, errorPolicy: 'all' });
  const ask = async () => (await client.request('{ isOn }')).isOn;
  const before = await ask();
  for (const to of [true, false, true])
    await client.request('mutation Set($to: Boolean) { set(to: $to) }', { to });
  expect({ before, isOn, after: await ask(), again: await ask(), requests: requests.length }).toEqual({
    before: false,
    isOn: true,
    after: true,
    again: true,
    requests: 5,
  });
});

test('ky: reads and questions hit, and a login works in each run', async () => {
  const { http, url } = await withServer((request, response, count) =>
    (request.url === '/enter' ? response.setHeader('set-cookie', `id=${count}`) : response).end(
      String(count),
    ),
  );
  const api = ky.create({
    prefixUrl: url,
    fetch: http.fetch,
    hooks: { afterResponse: [(request, options, response) => response] },
  });
  const run = async () => ({
    read: await api.get('a').json(),
    question: await api.post('b', { json: { q: 1 } }).json(),
    cookie: (await api.post('enter')).headers.get('set-cookie'),
  });
  expect(await run()).toEqual({ read: 1, question: 2, cookie: 'id=3' });
  expect(await run()).toEqual({ read: 1, question: 2, cookie: 'id=4' });
});

test('openai waits for a file until it is processed', async () => {
  const { http, url } = await withServer((request, response, count) =>
    response
      .setHeader('content-type', 'application/json')
      .end(JSON.stringify({ id: 'file-1', status: count < 3 ? 'uploaded' : 'processed' })),
  );
  const { files } = new OpenAI({ apiKey: 'key', baseURL: url, fetch: http.fetch });
  const file = await files.waitForProcessing('file-1', { pollInterval: 1, maxWait: 10_000 });
  expect(file.status).toBe('processed');
});

test('Octokit lists the label that it has added, though GitHub answers that POST with a plain 200', async () => {
  const labels = [];
  const { http, url } = await withServer(({ method, body }, response) => {
    if (method === 'POST') labels.push(...JSON.parse(body).labels);
    response.setHeader('content-type', 'application/json').end(JSON.stringify([{ labels }]));
  });
  const { issues } = new Octokit({ baseUrl: url, request: { fetch: http.fetch } });
  const repo = { owner: 'o', repo: 'r' };
  const list = async () => (await issues.listForRepo({ ...repo, state: 'open' })).data[0].labels;
  const before = await list();
  await issues.addLabels({ ...repo, issue_number: 9, labels: ['bug'] });
  expect([before, await list()]).toEqual([[], ['bug']]);
});

test.each([403, 302])(
  'with fetch-cookie, a page whose cookie was missed (%d) is named, and fetched in each later run',
  async (refusal) => {
    const { url, requests } = await serve(({ url, headers }, response, count) => {
      if (url === '/login') return response.writeHead(203).end();
      if (url !== '/data') response.setHeader('set-cookie', `sid=${count}`);
      response
        .writeHead(url === '/data' && !headers.cookie ? refusal : 200, { location: '/login' })
        .end('page');
    });
    const app = project({
      'main.mjs': `import { httpCache } from 'fetchkeep'; import withCookies from 'fetch-cookie';
const fetch = withCookies(httpCache().fetch);
await (await fetch('${url}/start')).text();
console.log((await fetch('${url}/data')).status);`,
    });
    addLibraries(app);
    const runs = [];
    for (let run = 0; run < 4; run++) runs.push(await app.start('main.mjs').done);
    expect(runs).toMatchObject([
      { stdout: '200\n', stderr: '' },
      {
        stdout: refusal === 403 ? '403\n' : '203\n',
        stderr: expect.stringContaining(`the cookie of ${url}/start`),
      },
      { stdout: '200\n', stderr: '' },
      { stdout: '200\n', stderr: '' },
    ]);
    expect(requests.filter(({ url }) => url === '/start')).toHaveLength(3);
  },
);

test(
  'of the required tests of http-cache-tests, only those that the docs explain fail',
  { tags: 'slow' },
  async () => {
    const { stdout } = await start(process.execPath, [join(import.meta.dirname, 'http-suite.js')]).done;
    const { passed, of, failed } = JSON.parse(stdout.slice(stdout.indexOf('{\n')));
    const docs = fs.readFileSync(join(ROOT, 'docs/downloads.md'), 'utf8');
    expect(Object.keys(failed).filter((id) => !docs.includes(`\`${id}\``))).toEqual([]);
    expect(docs).toContain(`${passed} of the ${of}`);
  },
  90_000,
);
