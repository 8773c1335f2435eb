// @module-tag slow
// Work runs again only when something that it depends on has changed.
import { describe, expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { serve } from '../support/servers.js';

/** Answers as a REST and a chat API would, with the path and the body. */
function echo({ url, body }, response) {
  const text = `${url.replace(/key=[^&]*/, '')} ${body ? (JSON.parse(body).model ?? body) : ''}`;
  const choices = [{ index: 0, finish_reason: 'stop', message: { role: 'assistant', content: text } }];
  const answer = { text, choices, content: [{ type: 'text', text }] };
  response.setHeader('content-type', 'application/json').end(JSON.stringify(answer));
}

/** Each row is a program, the changes after which it must hit, and those after which it must follow its oracle. */
function table(rows, { main = [] } = {}) {
  for (const [name, { body, hits = [], misses = [], ...options }] of Object.entries(rows)) {
    test(name, { tags: main.includes(name) ? ['main'] : [], timeout: 180_000 }, async () => {
      const app = script(body, { ...options, server: (await serve(echo)).url });
      let output = await app.expectCached();
      for (const change of hits) await app.expectHit(change, output);
      for (const change of misses) ({ output } = await app.expectMiss(change, output));
    });
  }
}

const ASK = `({ model: 'small', max_tokens: 9, messages: [{ role: 'user', content: 'a' }] }`;
const OWN = {
  'node_modules/own/index.js': `const { randomBytes, randomUUID } = require('node:crypto');
exports.Client = class Client {
  #nonce = Math.random();
  constructor(region) { this.region = region; this.token = randomBytes(8).toString('hex'); this.salt = randomBytes(4);
    this.started = performance.now(); this.requests = 0; this.cache = new Map(); this.state = { run: randomUUID() }; }
  async get(id) { this.requests++; if (!this.cache.has(id)) this.cache.set(id, this.region + id); return this.#nonce && this.cache.get(id); }
};
exports.Plain = class Plain {
  constructor(region) { this.region = region; this.jitter = Math.random(); this.requests = 0; this.cache = new Map(); }
  async get(id) { this.requests++; if (!this.cache.has(id)) this.cache.set(id, this.region + id); return this.cache.get(id); }
};
exports.Fit = class Fit { constructor() { this.slope = Math.random(); } train(y) { this.slope = y; } at(x) { return this.slope * x; } };
exports.Seeded = class Seeded { constructor(seed) { this.seed = seed ?? Math.random(); } next() { return this.seed; } };
exports.connect = function connect(region) { const session = Math.random(); return { get: (id) => session && region + id }; };
exports.open = function open(region) { return { region, nonce: Math.random(), get(id) { return this.region + id; } }; };`,
};
const own = (made, call, misses = [["'eu'", "'us'"]]) => ({
  files: OWN,
  body: `import own from 'own'; const client = ${made}; ${call}`,
  misses,
});
const CAPTURED = `const f = cached((id) => client.get(id)); print(await f(1), await f(2));`;
const GIVEN = `const f = cached((given, id) => given.get(id)); print(await f(client, 1), await f(client, 2));`;

describe("a package's own state", () => {
  table(
    {
      'seedrandom, called in the function': {
        body: `import seedrandom from 'seedrandom'; const f = cached((seed) => seedrandom(seed)()); print(await f('a'), await f('b'));`,
        misses: [['(seed)()', '(seed).int32()']],
      },
      "zod's lazy methods, through an inner function": {
        body: `import { z } from 'zod'; const Row = z.object({ n: z.number().min(1) });
const load = cached((n) => Row.safeParse({ n }).data?.n ?? 0); const double = cached(async (n) => 2 * (await load(n)));
print(await load(2), await double(2), await double(3));`,
        misses: [['min(1)', 'min(3)']],
      },
      'a zod schema as an argument': {
        body: `import { z } from 'zod'; const Row = z.object({ n: z.number().min(1) });
const load = cached((schema, n) => schema.safeParse({ n }).success); print(await load(Row, 2), await load(Row, 0));`,
        misses: [['min(1)', 'min(3)']],
      },
      'a query on PGlite': {
        body: `import { PGlite } from '@electric-sql/pglite'; const db = new PGlite('./pgdata');
await db.exec("create table if not exists t as select '" + db.dataDir + "' as name");
const query = cached(async (sql) => (await db.query(sql)).rows); print(await query('select * from t'), await query('select 1 as n')); await db.close();`,
        isSerial: true,
        misses: [['./pgdata', './other']],
      },
      'Octokit as an argument, after it was used': {
        body: `import { Octokit } from '@octokit/rest'; const octokit = new Octokit({ baseUrl: '{SERVER}/eu' });
const first = cached(async (repo) => (await octokit.rest.repos.get({ owner: 'o', repo })).data.text);
const second = cached(async (client, repo) => (await client.rest.repos.get({ owner: 'o', repo })).data.text);
print(await first('a'), await second(octokit, 'b'), await second(octokit, 'c'));`,
        misses: [['/eu', '/us']],
      },
      'chance, times, tallies and a memo in a class': own("new own.Client('eu')", CAPTURED),
      'the same in an argument': own("new own.Plain('eu')", GIVEN),
      'chance in a closure': own("own.connect('eu')", CAPTURED),
      "chance in a factory's plain object": own("own.open('eu')", CAPTURED),
      'a field that starts random and is then fitted counts': own(
        'new own.Fit(); client.train(1 / 3)',
        'print(await cached((x) => client.at(x))(1));',
        [['1 / 3', '1 / 7']],
      ),
      'a random field that the program sets counts': own(
        "new own.Plain('eu'); client.jitter = 1 / 3",
        'print(await cached(() => ({ ...client }).jitter)());',
        [['1 / 3', '1 / 7']],
      ),
      'a seed that is random only by default counts': own(
        'new own.Seeded(1 / 3)',
        'print(await cached(() => client.next())());',
        [['1 / 3', '1 / 7']],
      ),
    },
    { main: ['seedrandom, called in the function'] },
  );

  test.each(['async ', ''])("%s(t) => t.params(…) on arquero's table is stored", async (kind) => {
    const app = script(`import * as aq from 'arquero';
const f = cached(${kind}(t) => t.params({ min: 1 }).filter((d, $) => d.x > $.min)); print((await f(aq.table({ x: [1, 2] }))).objects());`);
    const { output } = await app.run();
    expect(await app.run()).toEqual({ output: await app.oracle(), misses: [], warnings: [] });
    expect(output).toBe('[[{"x":2}]]');
  });
});

describe('how a request travels', () => {
  const client = (imports, made, call, hits) => ({
    body: `${imports}; const TIMEOUT = 20000; const api = ${made};
const f = cached(async () => ${call}); print(await f());`,
    hits,
    misses: [['/eu', '/us']],
  });
  const timeout = ['20000', '30000'];
  const retries = ['etries: 1', 'etries: 4'];
  table(
    {
      openai: client(
        "import OpenAI from 'openai'",
        "new OpenAI({ baseURL: '{SERVER}/eu', apiKey: 'k', timeout: TIMEOUT, maxRetries: 1 })",
        `(await api.chat.completions.create${ASK})).text`,
        [timeout, retries, [', timeout: TIMEOUT', ''], ["'a' }] }", "'a' }] }, { timeout: 9000 }"]],
      ),
      Anthropic: client(
        "import Anthropic from '@anthropic-ai/sdk'",
        "new Anthropic({ baseURL: '{SERVER}/eu', apiKey: 'k', timeout: TIMEOUT, maxRetries: 1 })",
        `(await api.messages.create${ASK})).text`,
        [timeout, retries],
      ),
      'a client that the function makes': client(
        "import OpenAI from 'openai'",
        '0',
        `{ const made = new OpenAI({ baseURL: '{SERVER}/eu', apiKey: 'k', maxRetries: 1 }); return (await made.chat.completions.create${ASK}, { timeout: TIMEOUT })).text; }`,
        [timeout, retries],
      ),
      axios: client(
        "import axios from 'axios'",
        "axios.create({ baseURL: '{SERVER}/eu', timeout: TIMEOUT })",
        "(await api.get('/a', { timeout: TIMEOUT })).data.text",
        [timeout, ["'/a', { timeout: TIMEOUT }", "'/a'"]],
      ),
      got: client(
        "import got from 'got'",
        "got.extend({ prefixUrl: '{SERVER}/eu', timeout: { request: TIMEOUT }, retry: { limit: 1 } })",
        "(await api('a').json()).text",
        [timeout, ['limit: 1', 'limit: 3']],
      ),
      ky: client(
        "import ky from 'ky'",
        "ky.create({ prefixUrl: '{SERVER}/eu', timeout: TIMEOUT, retry: 1 })",
        "(await api.get('a').json()).text",
        [timeout, ['retry: 1', 'retry: 3']],
      ),
      ai: client(
        "import { generateText } from 'ai'; import { createOpenAI } from '@ai-sdk/openai'",
        "createOpenAI({ baseURL: '{SERVER}/eu', apiKey: 'k' }).chat('small')",
        "(await generateText({ model: api, prompt: 'a', maxRetries: 1, abortSignal: AbortSignal.timeout(TIMEOUT) })).text",
        [timeout, retries],
      ),
      fetch: client(
        "import pRetry from 'p-retry'",
        "'{SERVER}/eu'",
        'pRetry(async () => (await (await fetch(api, { signal: AbortSignal.timeout(TIMEOUT) })).json()).text, { retries: 1 })',
        [timeout, retries],
      ),
      "the user's own loop of retries": client(
        "import axios from 'axios'; const options = { retries: 1 }",
        "axios.create({ baseURL: '{SERVER}/eu', timeout: TIMEOUT })",
        `{ for (let attempt = 0; ; attempt++) { try { return (await api.get('/a')).data.text; }
catch (error) { if (attempt >= options.retries) throw error; console.error('again'); await tick(); } } }`,
        [timeout, retries],
      ),
      'a client as an argument': {
        body: `import OpenAI from 'openai'; const f = cached(async (api) => (await api.chat.completions.create${ASK})).text);
print(await f(new OpenAI({ baseURL: '{SERVER}/eu', apiKey: 'k', timeout: 20000 })));`,
        hits: [timeout],
        misses: [['/eu', '/us']],
      },
      "axios's defaults, and an interceptor that logs": {
        body: `import axios from 'axios'; axios.defaults.timeout = 20000; const REGION = 'eu';
axios.interceptors.request.use((config) => { console.error(config.url); return { ...config, params: { REGION: REGION + 1 } }; });
print(await cached(async () => (await axios.get('{SERVER}')).data.text)());`,
        hits: [
          timeout,
          ['console.error(config.url);', ''],
          (app) => ['const REGION', ': REGION'].forEach((text) => app.edit('main.mjs', text, text + '_ID')),
        ],
        misses: [["'eu'", "'us'"]],
      },
      limiters: {
        body: `import pLimit from 'p-limit'; import PQueue from 'p-queue'; import Bottleneck from 'bottleneck';
const limit = pLimit(2); const queue = new PQueue({ concurrency: 2 }); const gate = new Bottleneck({ minTime: 2 });
const f = cached((ids) => { const inner = pLimit(2); return Promise.all(ids.map((id) => inner(() => limit(() => queue.add(() => gate.schedule(async () => id * 3)))))); });
print(await f([1, 2, 3]), await f([4]));`,
        hits: [
          ['(2)', '(8)'],
          [': 2', ': 5'],
        ],
        misses: [['id * 3', 'id * 4']],
      },
      'a pause between pages': {
        body: `import { setTimeout as wait } from 'node:timers/promises'; const PAUSE = 3;
function sleep(ms) { return new Promise((resolve) => { setTimeout(resolve, ms); }); }
const f = cached(async (pages) => { const all = []; for (let page = 0; page < pages; page++) { all.push(await wait(1, page)); await sleep(PAUSE); } return all; });
print(await f(2));`,
        hits: [
          ['PAUSE = 3', 'PAUSE = 5'],
          ['await sleep(PAUSE);', 'if (page > 0) await wait(4);'],
          [
            'if (page > 0) await wait(4);',
            'await new Promise((done) => setTimeout(done, Math.random() * 4));',
          ],
        ],
        misses: [['wait(1, page)', 'wait(1, -page - 1)']],
      },
      "a client's parameter called timeout counts": {
        body: `import axios from 'axios'; const api = axios.create({ params: { timeout: 1 } }); print(await cached(async () => (await api.get('{SERVER}')).data.text)());`,
        misses: [['timeout: 1', 'timeout: 2']],
      },
      "a body's field called timeout counts": {
        body: `import axios from 'axios'; print(await cached(async () => (await axios.post('{SERVER}', { timeout: 1 })).data.text)());`,
        misses: [['timeout: 1', 'timeout: 2']],
      },
    },
    { main: ['a pause between pages'] },
  );

  test.each([
    ['catches the error', "{ try { return (await api.get('/slow')).data.text; } catch { return null; } }"],
    ['has a helper that catches it', "orNull(api.get('/slow').then(({ data }) => data.text))"],
    [
      'tries another address',
      "{ for (const path of ['/slow', '/a']) try { return (await api.get(path)).data.text; } catch {} throw new Error(); }",
    ],
  ])('a timeout counts for a function that %s', async (_, body) => {
    const { url } = await serve((request, response) =>
      setTimeout(() => echo(request, response), request.url === '/slow' ? 3000 : 0),
    );
    const app = script(
      `import axios from 'axios'; const api = axios.create({ baseURL: '${url}', timeout: 2000 }); const orNull = (answer) => answer.catch(() => null);
const f = cached(async () => ${body}); print(await f());`,
    );
    const { misses } = await app.expectMiss(['timeout: 2000', 'timeout: 50000'], await app.expectCached());
    expect(misses[0]).toContain('the captured value of api.timeout changed');
  });
});

test.each([
  ['a client has tried it again', '(await api.models.list()).data'],
  ['its own code has gone on without it', '[await http.json(url).catch(() => null), await http.json(url)]'],
])('after an inner request has failed and %s, a rerun is right', async (_, body) => {
  const { url } = await serve((request, response, count) =>
    response
      .writeHead(count === 1 ? 503 : 200, { 'content-type': 'application/json', 'retry-after-ms': 1 })
      .end('{"data":[1]}'),
  );
  const app =
    script(`import OpenAI from 'openai'; const url = '${url}'; const http = httpCache('cache', { retry: 0 });
const api = new OpenAI({ baseURL: url, apiKey: 'k', fetch: http.fetch }); const f = cached(async () => ${body}); print(await f());`);
  await app.run();
  const { output, misses } = await app.run();
  expect({ output, isStored: misses.length === 0 }).toEqual({
    output: await app.oracle(),
    isStored: !body.includes('catch'),
  });
});

describe('what only looks harmless', () => {
  const FAILS_THRICE =
    'const get = async (tries) => { if (tries.push(1) < 4) throw new Error(); return 1; };';
  table({
    "an argument of a limiter's task": {
      body: `import pLimit from 'p-limit'; const limit = pLimit(1); const task = (options) => options; print(await cached(() => limit(task, { interval: '1d' }))());`,
      misses: [["'1d'", "'1h'"]],
    },
    'a loop of retries that can run out': {
      body: `${FAILS_THRICE} print(await cached(async () => { const tries = [];
for (let i = 0; i < 3; i++) { try { return await get(tries); } catch (error) { if (i === 9) throw error; } } return null; })());`,
      misses: [['i < 3', 'i < 5']],
    },
    'concurrency that decides an order': {
      body: `import pLimit from 'p-limit'; const limit = pLimit(2); print(await cached(async () => { const out = [];
await Promise.all([20, 1].map((turns) => limit(async () => { for (let n = 0; n < turns; n++) await 0; out.push(turns); }))); return out; })());`,
      misses: [['pLimit(2)', 'pLimit(1)']],
    },
    'the name of an arrow function that is handed on': {
      body: `const double = (x) => x * 2; const nameOf = (fn) => fn.name; print(await cached(() => nameOf(double))());`,
      misses: [['double', 'twice']],
    },
    'a setting that is also in an ignored object, or in an ignored lookup key': {
      body: `const model = 'gpt-4o-2024-08-06', meta = { model }, cacheKey = 'sales-report-europe';
print(await cached((name) => meta && cacheKey && model + name, { ignore: ['meta', 'cacheKey'] })(cacheKey));`,
      misses: [
        ['08-06', '11-20'],
        ['europe', 'america'],
      ],
    },
  });
});

describe('counters and names', () => {
  const pages = (line) => ({
    body: `const PAGES = 3; let done = 0; const stats = { pages: 0 }; const progress = () => console.error(++done);
const page = cached(async (n) => { await tick(); ${line} return n * 2; });
const all = cached(async () => { const rows = []; for (let n = 0; n < 3; n++) rows.push(await page(n)); return rows; });
print(await all());`,
    hits: [
      ['PAGES = 3', 'PAGES = 4'],
      [line, ''],
    ],
    misses: [['n * 2', 'n * 5']],
  });
  table(
    {
      'a counter in a log line': pages('console.error(`${++done} of ${PAGES}`);'),
      "a counter in a log line's condition": pages(
        'if (++stats.pages % 2 === 0) console.error(stats.pages, PAGES);',
      ),
      'a counter beside a log line': pages('done += 1; console.error(done, PAGES);'),
      'a counter in a helper': pages('progress(PAGES);'),
      'a counter that is read counts': {
        body: `let n = 0; const stats = { n: 0 }; const now = () => n; const f = cached(() => { console.error(++n); stats.n++; return [now(), { ...stats }]; }); print(await f());`,
        misses: [
          ['console.error(++n);', ''],
          ['stats.n++;', ''],
        ],
      },
      'helpers and constants are renamed': {
        body: `import { scale } from './lib.mjs'; const RATE = 2, OFFSET = 3; function clean(n) { return n > 5 ? clean(n - 5) : n + OFFSET; }
const f = cached((list) => list.map(clean).map((n) => scale(n) * RATE - OFFSET)); print(await f([1, 7]));`,
        files: { 'lib.mjs': 'const BASE = 10; export const scale = (n) => n * BASE;' },
        hits: [
          ['clean', 'tidy'],
          ['RATE', 'FACTOR'],
          ['lib.mjs', 'BASE', 'TEN'],
          (app) => ['main.mjs', 'lib.mjs'].forEach((name) => app.edit(name, 'scale', 'grow')),
        ],
        misses: [
          ['FACTOR = 2, OFFSET = 3', 'FACTOR = 3, OFFSET = 2'],
          ['* FACTOR - OFFSET', '* OFFSET - FACTOR'],
        ],
      },
      "a package's object is renamed": {
        body: `import Fuse from 'fuse.js'; const index = new Fuse(['apple']); print(await cached((text) => index.search(text))('apple'));`,
        hits: [['index', 'fruit']],
      },
      'a random generator is renamed, and drawn from once more': {
        body: `import seedrandom from 'seedrandom'; const rng = seedrandom('1'); const f = cached((n) => rng() + n); print(await f(1));`,
        misses: [
          (app) =>
            [
              ['rng', 'draw'],
              ['f(1)', 'f(1), await f(2)'],
            ].forEach((edit) => app.edit('main.mjs', ...edit)),
        ],
      },
      'a name counts where only it tells two things apart, or shows': {
        body: `import { gzipSync, deflateSync } from 'node:zlib'; const left = [], right = []; function alpha() {} const nameOf = (fn) => fn.name; const size = () => left.length;
const f = cached(() => { left.push(1); return [gzipSync('a').length, Math.min(1, 2), size(), nameOf(alpha)]; }); print(await f());`,
        misses: [
          ["gzipSync('a')", "deflateSync('a')"],
          ['left.push', 'right.push'],
          ['alpha', 'beta'],
        ],
      },
      'a function that a package made is renamed': {
        body: `import { format } from 'd3-format'; const short = format('.1f'); const long = format('.3f');
print(await cached((n) => short(n), { name: 'f' })(0.123), long(1));`,
        hits: [['short', 'brief']],
        misses: [['brief(n)', 'long(n)']],
      },
      'the concurrency of an old p-map, whose function has no name': {
        body: `import pMap from 'p-map'; print(await cached((list) => pMap(list, (n) => n * 2, { concurrency: 1 }))([1, 2]));`,
        hits: [['concurrency: 1', 'concurrency: 2']],
      },
      'overlapping calls with a context each': {
        body: `import { AsyncLocalStorage } from 'node:async_hooks'; const context = new AsyncLocalStorage();
const f = cached(async (n) => { await tick(); return context.getStore().user + n; });
print(await Promise.all(['a', 'b', 'c', 'a'].map((user, n) => context.run({ user }, () => f(n % 2)))));`,
        misses: [["'b'", "'d'"]],
      },
    },
    { main: ['a counter in a log line'] },
  );

  test('an inner function with a logged counter hits when its caller is edited', async () => {
    const app = script(pages('console.error(`${++done} of ${PAGES}`);').body);
    const { misses } = await app.expectMiss(['n < 3', 'n < 4'], await app.expectCached());
    expect(misses.map((line) => line.split(' ')[0])).toEqual(['page(3)', 'all()']);
    expect((await app.run()).misses).toEqual([]);
  });
});

describe('ignored values', () => {
  const [OLD, NEW] = ['first', 'other'];
  const PLACES = {
    'an openai client': [
      "import OpenAI from 'openai'; const api = new OpenAI({ baseURL: '{SERVER}/eu', apiKey });",
      `(await api.chat.completions.create${ASK})).text`,
    ],
    "axios's header": [
      "import axios from 'axios'; const api = axios.create({ baseURL: '{SERVER}/eu', headers: { Authorization: `Bearer ${apiKey}` } });",
      "(await api.get('/')).data.text",
    ],
    Octokit: [
      "import { Octokit } from '@octokit/rest'; const api = new Octokit({ baseUrl: '{SERVER}/eu', auth: apiKey });",
      "(await api.request('GET /')).data.text",
    ],
    'a basic header': [
      "const headers = new Headers({ authorization: 'Basic ' + btoa('me:' + apiKey) });",
      "(await (await fetch('{SERVER}/eu', { headers })).json()).text",
    ],
    'a URL': ['const url = `{SERVER}/eu?api_key=${apiKey}`;', '(await (await fetch(url)).json()).text'],
  };
  for (const [option, declaration] of [
    ["ignore: ['apiKey']", `'${OLD}'`],
    ["ignore: ['apiKey']", 'process.env.KEY'],
    ["ignore: ['process.env.KEY']", 'process.env.KEY'],
    ['ignoreCredentials: true', `'${OLD}'`],
  ]) {
    describe(`${option}, where the key is ${declaration}`, () => {
      const rotate = declaration === 'process.env.KEY' ? { env: { KEY: NEW } } : [OLD, NEW];
      // The ways to name a key differ only in how its value is found, so two places are enough for some.
      const places = Object.entries(PLACES).filter((_, index) => declaration.includes(OLD) || index < 2);
      const rows = places.map(([name, [setUp, call]]) => [
        `in ${name}`,
        {
          body: `const apiKey = ${declaration}; ${setUp} const f = cached(async () => ${call}, { ${option} }); print(await f());`,
          env: { KEY: OLD },
          hits: [rotate],
          misses: [['/eu', '/us']],
        },
      ]);
      table(Object.fromEntries(rows), { main: option.includes('Credentials') ? ['in a URL'] : [] });
    });
  }

  table({
    'credentials in arguments and in the code': {
      body: `const f = cached(async (url, password, options) => { const headers = { 'x-api-key': 'first' }; return [headers && url.pathname, options.sortKey, options.pageToken]; }, { ignoreCredentials: true });
print(await f(new URL('http://me:first@host/a?access_token=first'), 'first', { apiKey: 'first', sortKey: 'name', pageToken: 'a1b2c3d4e5f6a7b8c9d0' }));`,
      hits: [[OLD, NEW]],
      misses: [
        ["'name'", "'date'"],
        ['a1b2', 'b1b2'],
        ['/a?', '/b?'],
      ],
    },
    'an ignored id counts as an argument': {
      body: `const batch = 'batch2024abcd0001'; const f = cached((id) => batch && id, { ignore: ['batch'] }); print(await f(batch));`,
      misses: [['0001', '0002']],
    },
    'a value that only happens to equal an ignored one counts': {
      body: `const today = '2024-01-01', from = '2024-01-01'; const f = cached(() => (today && from), { ignore: ['today'] }); print(await f());`,
      misses: [['2024-01-01', '2024-01-02']],
    },
  });

  test.each([
    ["cached((n) => token && sum([n]), { ignore: ['tokn'] })", /'tokn'.*matches nothing.*\['token'/],
    [
      "cached((n) => token && sum([n]), { ignore: ['package:x'] })",
      /matches nothing.*\['package:d3-array'\]/,
    ],
    ["cached((n) => token && sum([n]), { ignore: ['n'] })", /parameter: use the `key` option/],
    ["cachedFetch('cache', { ignore: ['tokn'] })((n) => token && n)", /'tokn'.*matches nothing.*\['token'/],
    ["cachedFetch('cache', { ignore: ['token', 'package:d3-array'] })((n) => n)", /^$/],
  ])('%s warns: %s', async (wrapper, warning) => {
    const app = script(
      `import { sum } from 'd3-array'; const token = 'a'; const f = ${wrapper}; print(await f(1));`,
    );
    expect((await app.run()).warnings.join()).toMatch(warning);
  });
});

describe('the cause of a miss', () => {
  test.each([
    [['maxRetries: 1', 'maxRetries: 2'], 'the captured value of client.maxRetries changed'],
    [
      ['sk-ant-0123456789abcdefgh', 'sk-ant-9876543210abcdefgh'],
      'the captured value of client.apiKey changed',
    ],
    [['prompt.md', 'a', 'b'], 'the file prompt.md changed'],
    [['lib.mjs', 'trim()', 'trimEnd()'], 'the code of tidy (lib.mjs:3) changed'],
    [["lang: 'en'", "lang: 'de'"], 'the captured value of config.text.lang changed'],
  ])('after %s is that %s', async (change, cause) => {
    const app = script(
      `import fs from 'node:fs'; import Anthropic from '@anthropic-ai/sdk'; import { tidy } from './lib.mjs';
const client = new Anthropic({ baseURL: '{SERVER}', apiKey: 'sk-ant-0123456789abcdefgh', maxRetries: 1 }); const config = { text: { lang: 'en' }, n: 1 };
const f = cached(async () => tidy(fs.readFileSync('prompt.md', 'utf8') + JSON.stringify(config) + (await client.messages.create${ASK}).catch(String)).text)); await f();`,
      {
        server: (await serve(echo)).url,
        files: { 'prompt.md': 'a', 'lib.mjs': '// Text.\n\nexport const tidy = (text) => text.trim();' },
      },
    );
    await app.run();
    await app.apply(change);
    expect((await app.run()).misses).toEqual([expect.stringContaining(`(${cause})`)]);
  });

  test.each([
    ['maxTokens', ['100', '200', '300'], false],
    ['sortKey', ["'a'", "'b'", "'c'"], false],
    ['apiKey', ["'a'", "'b'", "'c'"], true],
  ])('two edits of %s in a row', async (name, values, isAdvised) => {
    const app = script(`const ${name} = [${values}][process.argv[2]]; await cached(() => ${name})();`);
    const runs = [];
    for (const index of ['0', '1', '2']) runs.push(await app.run({ args: [index] }));
    expect(runs.flatMap(({ warnings }) => warnings).length).toBe(Number(isAdvised));
  });
});
