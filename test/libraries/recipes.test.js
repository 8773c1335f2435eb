import fs from 'node:fs';
import { join } from 'node:path';
import { zipSync } from 'fflate';
import { expect, test } from 'vitest';
import { addLibraries, project, ROOT } from '../support/sandbox.js';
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

test('a rate-limited API is retried, and not asked again', async () => {
  const { run } = await recipe('A rate-limited API', ({ url }, response, count) =>
    count === 2 ? response.writeHead(429).end() : json(response, { title: /movie\/(\d+)/.exec(url)[1] }),
  );
  const output = "[ '11', '12', '13' ]";
  expect(await run({ TMDB_KEY: 'one' })).toEqual({ output, requests: 4 });
  expect(await run({ TMDB_KEY: 'two' })).toEqual({ output, requests: 0 });
});

test('a zipped data set is fetched once', async () => {
  const zip = zipSync({ 'ml-latest-small/ratings.csv': Buffer.from('user,rating\n1,4\n2,5\n') });
  const { run } = await recipe('A zipped data set', (request, response) => response.end(zip));
  const output = "[ 'user,rating', '1,4' ]";
  expect(await run()).toEqual({ output, requests: 1 });
  expect(await run()).toEqual({ output, requests: 0 });
});
