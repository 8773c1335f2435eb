// @module-tag slow
// Where a queue, a loader or an emitter hides which call a read belongs to, all that it may belong to depend on it.
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { filesIn, sizeOf } from '../support/sandbox.js';
import { serve } from '../support/servers.js';

const HEAD = `import { readFile } from 'node:fs/promises'; import { EventEmitter, once } from 'node:events';
import PQueue from 'p-queue'; import pLimit from 'p-limit'; import pLimit3 from 'p-limit3'; import DataLoader from 'dataloader';
const read = (path) => readFile(path, 'utf8');\n`;
const FILES = { a: 'A', b: 'B', c: 'C' };

/** Each row is what a function of `p` shares with its other calls, and its code. */
function program(rows) {
  const blocks = Object.entries(rows).map(
    ([name, [shared, code]]) => `{ ${shared}
print('${name}', await Promise.all(['a', 'b', 'c'].map((p) => cached(async (p) => ${code}, { name: '${name}', version: 1 })(p)))); }`,
  );
  return script(HEAD + blocks.join('\n'), { files: FILES });
}

const QUEUE = 'const queue = new PQueue({ concurrency: 1 });';
const LOOP = `const jobs = []; let wake;
(async () => { for (;;) { if (jobs.length === 0) await new Promise((resolve) => (wake = resolve)); const job = jobs.shift(); await RUN; } })();
const add = (work) => new Promise((resolve) => { jobs.push({ work, resolve }); wake(); });`;

test('a file that is read for a call in another context counts for it', { tags: ['main'] }, async () => {
  const app = program({
    queue: [QUEUE, 'queue.add(() => read(p))'],
    noResult: [QUEUE, '{ let text; await queue.add(async () => { text = await read(p); }); return text; }'],
    innerCall: [`${QUEUE} const inner = cached(read, { name: 'inner' });`, 'queue.add(() => inner(p))'],
    innerHit: [`${QUEUE} const inner = cached(read, { name: 'inner' });`, 'queue.add(() => inner(p))'],
    oldLimit: ['const limit = pLimit3(1);', 'limit(() => read(p))'],
    loader: [
      "const loader = new DataLoader(async (keys) => { const text = await read('c'); return keys.map((key) => key + text); }, { cache: false });",
      'loader.load(p)',
    ],
    loaderMemo: ['const loader = new DataLoader((keys) => Promise.all(keys.map(read)));', "loader.load('c')"],
    both: [
      `${QUEUE} const loader = new DataLoader((keys) => Promise.all(keys.map(read)), { cache: false });`,
      'Promise.all([loader.load(p), queue.add(() => loader.load(p))])',
    ],
    loop: [LOOP.replace('RUN', 'job.resolve(await job.work())'), 'add(() => read(p))'],
    loopThen: [LOOP.replace('RUN', 'job.work().then(job.resolve)'), 'add(() => read(p))'],
    loopEarly: [LOOP.replace('RUN', 'job.resolve(job.work())'), 'add(() => tick().then(() => read(p)))'],
    loopInner: [
      `const inner = cached(read, { name: 'looped' }); ${LOOP.replace('RUN', 'job.resolve(await job.work())')}`,
      'add(() => inner(p))',
    ],
    noResultTwice: [
      `${QUEUE} const texts = {}; const loader = new DataLoader(async (keys) => { texts.c = await read('c'); return keys.map(() => undefined); }, { cache: false });`,
      '{ const batch = loader.load(p); await queue.add(() => batch); return texts.c; }',
    ],
    stream: [
      "const texts = {}; const sink = new (await import('node:stream')).Writable({ write(p, _, done) { read(String(p)).then((text) => { texts[p] = text; done(); }); } });",
      'new Promise((resolve) => sink.write(p, resolve)).then(() => texts[p])',
    ],
    earlierPromise: [
      'let give; const text = new Promise((resolve) => (give = resolve));',
      "{ if (p === 'c') give(await read(p)); return await text; }",
    ],
    emitter: [
      'const bus = new EventEmitter();',
      "{ const heard = once(bus, 'text'); if (p === 'c') bus.emit('text', await read(p)); return heard; }",
    ],
  });
  await app.expectMiss(['c', 'C', 'D'], await app.expectCached());
});

test("an inner request's TTL reaches the call that queued it", async () => {
  const { url } = await serve(({ url }, response, count) => response.end(url === '/c' ? String(count) : ''));
  const app = script(
    `${HEAD}${QUEUE} const http = httpCache('cache');
const f = cached((p) => queue.add(() => http.text('{SERVER}/' + p, { ttl: p === 'c' ? 0 : '1d' })));
print(await Promise.all(['a', 'b', 'c'].map((p) => f(p))));`,
    { server: url },
  );
  expect((await app.run()).output).not.toBe((await app.run()).output);
});

test('a file that a call reads before it queues its task stays its own', async () => {
  const app = script(
    `${HEAD}import Bottleneck from 'bottleneck'; const queue = new PQueue({ concurrency: 1 }); const limiter = new Bottleneck({ maxConcurrent: 1 });
const queued = cached(async (p) => { const text = await read(p); return queue.add(() => tick().then(() => text)); });
const limited = cached(async (p) => { const text = await read(p); return limiter.schedule(() => tick().then(() => text)); });
const again = cached(async (p) => { const text = await read(p); return queue.add(async () => (await tick()) ?? text + (await read('a'))); });
for (const f of [queued, limited, again]) print(await Promise.all(['a', 'b', 'c'].map((p) => f(p))));`,
    { files: FILES },
  );
  const { misses } = await app.expectMiss(['a', 'A', 'D'], await app.expectCached());
  expect(misses.map((line) => line.split(' ')[0]).filter((call) => !call.startsWith('again'))).toEqual([
    "queued('a')",
    "limited('a')",
  ]);
});

test('a new item goes through a batcher after the others have hit', async () => {
  const app = script(`let queue = [];
let timer = null;
function flush() { clearTimeout(timer); timer = null; const batch = queue; queue = []; for (const { text, resolve } of batch) resolve(text.toUpperCase()); }
const send = (text) => new Promise((resolve) => { queue.push({ text, resolve }); if (queue.length > 9) flush(); else timer ??= setTimeout(flush); });
const f = cached(async (text) => send(text));
print(await Promise.all([f('a'), f('b')]), await f(process.argv[2]));`);
  await app.expectCached({ args: ['c'] });
  await app.expectCached({ args: ['d'] });
});

test('calls that only overlap keep their files apart', async () => {
  const { url } = await serve((_, response) =>
    response.setHeader('content-type', 'application/json').end('{}'),
  );
  const clients = {
    fetch: '(await fetch(url)).text()',
    undici: "(await (await import('undici-oldest')).fetch(url)).text()",
    axios: "(await import('axios')).default.get(url)",
    openai: "new (await import('openai')).OpenAI({ baseURL: url, apiKey: 'a' }).models.retrieve('m')",
    own: "httpCache('cache').text(url + '/' + p)",
  };
  const app = program({
    plain: ['', 'tick().then(() => read(p))'],
    limit: ['const limit = pLimit(1);', 'limit(() => read(p))'],
    ...Object.fromEntries(
      Object.entries(clients).map(([name, request]) => [
        name,
        [
          `const limit = pLimit(1); const url = '${url}';`,
          `limit(async () => (await read(p)) + typeof (await ${request}) + (await tick()))`,
        ],
      ]),
    ),
    joined: [
      "const inner = cached(async () => { await tick(); return ''; }, { name: 'shared', concurrency: 1 });",
      '(await read(p)) + (await inner()) + (await inner(p))',
    ],
  });
  const { misses } = await app.expectMiss(['a', 'A', 'D'], await app.expectCached());
  const names = ['plain', 'limit', ...Object.keys(clients), 'joined'];
  expect(misses.map((line) => line.split(' ')[0])).toEqual(names.map((name) => `${name}('a')`));
});

test('many queued calls share their list of files', async () => {
  const body = `${HEAD}const queue = new PQueue({ concurrency: 2 });
const f = cached((n) => queue.add(() => read('data/' + n)));
const all = () => Promise.all(Array.from({ length: COUNT }, (_, n) => f(n)));
print((await (process.argv[2] ? cached(all, { name: 'all' })() : all())).join(''));`;
  const [few, many] = [100, 400].map((count) =>
    script(body.replace('COUNT', count), {
      files: Object.fromEntries(Array.from({ length: count }, (_, n) => [`data/${n}`, '.'])),
    }),
  );
  const [output] = await Promise.all([few.expectCached(), many.expectCached()]);
  expect(sizeOf(many.cache) / sizeOf(few.cache)).toBeLessThan(5);

  // A caller of hits depends on the blocks too.
  const args = ['outer'];
  expect((await few.run({ args })).misses).toHaveLength(1);
  const changed = await few.expectMiss(['data/10', '.', '!'], output, { args });

  // Without its block, as after an eviction, an entry is of no use.
  for (const path of filesIn(join(few.cache, 'f')))
    if (fs.readFileSync(path).includes('its calls share')) fs.rmSync(path);
  expect(await few.run()).toMatchObject({
    output: changed.output,
    misses: expect.arrayContaining([expect.stringMatching(/^f\(99\)/)]),
  });
}, 120_000);
