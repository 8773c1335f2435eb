// @module-tag slow
import fs from 'node:fs';
import { join } from 'node:path';
import { zipSync } from 'fflate';
import { load as parseYaml } from 'js-yaml';
import { expect, test, vi } from 'vitest';
import { addLibraries, cli, project, ROOT, tempDir } from '../support/sandbox.js';
import { serve } from '../support/servers.js';

const sections = fs.readFileSync(join(ROOT, 'docs/recipes.md'), 'utf8').split(/^## /m).slice(1);
const json = (response, body) =>
  response.setHeader('content-type', 'application/json').end(JSON.stringify(body));

/** A project whose `main.mjs` is the recipe, aimed at a server on loopback. */
async function recipe(title, handler, files) {
  const server = await serve(handler);
  const code = /```js\n([^]*?)```/.exec(sections.find((section) => section.startsWith(title)))[1];
  const app = project({ 'main.mjs': code.replace(/https:\/\/[\w.]+/g, server.url), ...files });
  addLibraries(app);
  const run = async (env) => {
    const before = server.requests.length;
    return { output: await app.run('main.mjs', { env }), requests: server.requests.length - before };
  };
  return { ...server, app, run };
}

test('an LLM batch pays for each prompt once', async () => {
  const { app, run } = await recipe('An LLM batch', ({ body }, response) =>
    json(response, { choices: [{ message: { content: body.includes('broken') ? 'bad' : 'good' } }] }),
  );
  expect(await run({ OPENAI_API_KEY: 'one' })).toEqual({ output: "[ 'bad', 'good' ]", requests: 2 });
  app.edit('main.mjs', "'Works well.'", "'Works well.', 'Fine.'");
  expect(await run({ OPENAI_API_KEY: 'two' })).toEqual({ output: "[ 'bad', 'good', 'good' ]", requests: 1 });
});

test('embeddings are paid for once each, whatever the key', { tags: 'main' }, async () => {
  const texts = Array.from({ length: 250 }, (_, n) => `text ${n}`);
  const { app, run, requests } = await recipe(
    'Embeddings',
    ({ body }, response) => {
      const vectorOf = (text) => Buffer.from(Float32Array.of(text.length, 0.5).buffer).toString('base64');
      json(response, { data: JSON.parse(body).input.map((text) => ({ embedding: vectorOf(text) })) });
    },
    { 'texts.txt': texts.join('\n') },
  );
  const outputOf = (count, first) => `${count} vectors, the last of which starts with ${first}`;
  expect(await run({ OPENAI_API_KEY: 'one' })).toEqual({ output: outputOf(250, 8), requests: 3 });
  app.write({ 'texts.txt': ['new', ...texts].reverse().join('\n') });
  expect(await run({ OPENAI_API_KEY: 'two' })).toEqual({ output: outputOf(251, 3), requests: 1 });
  expect(JSON.parse(requests.at(-1).body).input).toEqual(['new']);
});

test('a daily fetch asks only for the days since the last', async () => {
  const days = ['2020-01-01', '2020-01-02'];
  const { run, requests } = await recipe(
    'A daily fetch',
    ({ url }, response) => {
      const since = days.filter((day) => day >= /[\d-]{10}/.exec(url)[0]);
      json(response, { rates: Object.fromEntries(since.map((day) => [day, { USD: 1.1 }])) });
    },
    { 'clock.cjs': 'const { now } = Date; Date.now = () => now() + process.env.HOURS * 3_600_000;' },
  );
  const after = (HOURS) => run({ HOURS, NODE_OPTIONS: '--require ./clock.cjs' });
  expect(await after(0)).toEqual({ output: '2 days', requests: 1 });
  days.push('2020-01-03');
  expect(await after(3)).toEqual({ output: '2 days (cached 3 hours ago)', requests: 0 });
  expect(await after(24)).toEqual({ output: '3 days', requests: 1 });
  expect(requests.at(-1).url).toBe('/v1/2020-01-02..?symbols=USD');
});

test("DuckDB's export and the chart are those of the year that was last asked for", async () => {
  const sales = 'year,region,amount\n2024,north,1\n2025,north,2\n2025,south,3\n';
  const { app } = await recipe('An export and a chart', undefined, { 'sales.csv': sales });
  const out = join(app.dir, 'out');
  const run = async (year) => ({
    output: await app.run(['main.mjs', year]),
    files: fs.readdirSync(out).map((name) => fs.readFileSync(join(out, name), 'latin1')),
  });
  const first = await run('2025');
  expect(first).toEqual({
    output: 'querying 2025\n2 regions',
    files: [expect.stringContaining('width="3"'), expect.stringMatching(/^PAR1[^]*south/)],
  });
  expect((await run('2024')).files).not.toContain(first.files[1]);
  expect(await run('2025')).toEqual({ ...first, output: '2 regions' });
  fs.rmSync(out, { recursive: true });
  expect(await run('2025')).toEqual({ ...first, output: '2 regions' });
  app.write({ 'sales.csv': `${sales}2025,west,4\n` });
  expect((await run('2025')).output).toBe('querying 2025\n3 regions');
});

test('a rate-limited API is retried, and not asked again', async () => {
  const { run } = await recipe('A rate-limited API', ({ url }, response, count) =>
    count === 2 ? response.writeHead(429).end() : json(response, { title: /movie\/(\d+)/.exec(url)[1] }),
  );
  const output = "[ '11', '12', '13' ]";
  expect(await run({ TMDB_KEY: 'one' })).toEqual({ output, requests: 4 });
  expect(await run({ TMDB_KEY: 'two' })).toEqual({ output, requests: 0 });
});

test('behind OAuth, a new token keeps the answers', async () => {
  const { run } = await recipe('An API behind OAuth', ({ method, headers }, response, count) =>
    json(response, method === 'POST' ? { access_token: `token${count}` } : { name: headers.authorization }),
  );
  const [env, output] = [{ CLIENT_ID: 'id', CLIENT_SECRET: 'secret' }, 'Bearer token1'];
  expect([await run(env), await run(env), await run({ FETCHKEEP_MODE: 'offline' })]).toEqual(
    [2, 1, 0].map((requests) => ({ output, requests })),
  );
});

test('a test suite runs from recordings that git would keep', async () => {
  const { app, requests } = await recipe('A test suite', ({ url }, response) => {
    response.statusCode = url.endsWith('octocat') ? 200 : 404;
    json(response, { name: 'The Octocat' });
  });
  const codeOf = async (env) => (await app.start('main.mjs', { env }).done).code;
  expect([await codeOf(), await codeOf({ RECORD: '1' }), await codeOf(), requests.length]).toEqual([
    1, 0, 0, 2,
  ]);
  expect(fs.existsSync(join(app.dir, 'recordings/.gitignore'))).toBe(false);
});

test('a zipped data set is fetched once', async () => {
  const zip = zipSync({ 'ml-latest-small/ratings.csv': Buffer.from('user,rating\n1,4\n2,5\n') });
  const { run } = await recipe('A zipped data set', (request, response) => response.end(zip));
  const output = "[ 'user,rating', '1,4' ]";
  expect(await run()).toEqual({ output, requests: 1 });
  expect(await run()).toEqual({ output, requests: 0 });
});

test('a crawl goes on after a kill, and makes no request after an edit', async () => {
  const { app, run, requests } = await recipe('A crawl', ({ url }, response, count) => {
    const page = Number(/\d+/.exec(url));
    const next = page < 4 ? `<li class="next"><a href="/page/${page + 1}/">more</a></li>` : '';
    if (count !== 3) response.end(`<div class="quote"><span class="text">q${page}</span></div>${next}`);
  });
  const { child, done } = app.start('main.mjs');
  await vi.waitFor(() => expect(requests).toHaveLength(3), 30_000);
  child.kill('SIGKILL');
  await done;
  expect(await run()).toEqual({ output: "[ 'q1', 'q2', 'q3', 'q4' ]", requests: 2 });
  app.edit('main.mjs', '$(node).text()', '$(node).text().toUpperCase()');
  expect(await run()).toEqual({ output: "[ 'Q1', 'Q2', 'Q3', 'Q4' ]", requests: 0 });
});

test('a pipeline reads only the files that are new or changed', { tags: 'main' }, async () => {
  const { app } = await recipe('A pipeline', undefined, { 'logs/a': 'ERROR', 'logs/b': 'fine' });
  expect(await app.run('main.mjs')).toBe('reading logs/a\nreading logs/b\n1 errors');
  expect(await app.run('main.mjs')).toBe('1 errors');
  app.write({ 'logs/b': 'ERROR ERROR', 'logs/c': 'ERROR' });
  expect(await app.run('main.mjs')).toBe('reading logs/b\nreading logs/c\n4 errors');
});

test('a data frame is loaded once, whatever is asked of it', async () => {
  const { app, run } = await recipe('A data frame', (request, response) =>
    response.end('time,mag,type,id\n2026-01-01,2.5,quake,a\n2026-01-02,4,quake,b\n2026-01-03,1,blast,c\n'),
  );
  expect(await run()).toEqual({ output: 'type,strongest\nquake,4\nblast,1', requests: 1 });
  app.edit('main.mjs', "op.max('mag') })", "op.min('mag') })");
  app.edit('main.mjs', 'console.log(', 'console.log(`${loadQuakes.stats().hits} hit`);\nconsole.log(');
  expect(await run()).toEqual({ output: '1 hit\ntype,strongest\nquake,2.5\nblast,1', requests: 0 });
});

const POSTS = { 'posts/a.md': '# A', 'posts/b.md': '# B' };
const stars = (request, response) => json(response, { stargazers_count: 7 });

test('a site build renders only the post that changed', async () => {
  const { app, run } = await recipe('A site build', stars, POSTS);
  expect(await run()).toEqual({ output: 'rendering posts/a.md\nrendering posts/b.md', requests: 1 });
  app.write({ 'posts/b.md': '*B*' });
  expect(await run()).toEqual({ output: 'rendering posts/b.md', requests: 0 });
  expect(fs.readFileSync(join(app.dir, 'site/b.html'), 'utf8')).toBe(
    '<main><p><em>B</em></p>\n</main><footer>7 stars</footer>',
  );
});

test('in CI, each fresh checkout gets the work of the run before it', async () => {
  const [{ with: cache }, build, prune] = parseYaml(/```yaml\n([^]*?)```/.exec(sections.at(-1))[1]);
  const { app: repository, requests } = await recipe('A site build', stars);
  // As on GitHub: a key that is there is never saved again, and a prefix finds the latest.
  const saved = new Map();
  async function job(id, posts) {
    const app = project({ ...posts, 'build.mjs': fs.readFileSync(join(repository.dir, 'main.mjs')) });
    addLibraries(app);
    const key = cache.key.replace('${{ github.run_id }}', id);
    const found =
      saved.get(key) ?? [...saved].findLast(([other]) => other.startsWith(cache['restore-keys']))?.[1];
    if (found) fs.cpSync(found, join(app.dir, cache.path), { recursive: true });
    const output = await app.run(build.run.split(' ').slice(1));
    expect(await cli(app.dir, ...prune.run.split(' ').slice(2))).toMatchObject({ code: 0, stderr: '' });
    if (!saved.has(key))
      fs.cpSync(join(app.dir, cache.path), saved.set(key, tempDir()).get(key), { recursive: true });
    return output;
  }
  const more = { ...POSTS, 'posts/c.md': '# C' };
  await job(1, POSTS);
  expect({ second: await job(2, more), third: await job(3, more), requests: requests.length }).toEqual({
    second: 'rendering posts/c.md',
    third: '',
    requests: 1,
  });
});
