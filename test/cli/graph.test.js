import fs from 'node:fs';
import { join } from 'node:path';
import { cachedFetch } from 'fetchkeep';
import { expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { cli, project } from '../support/sandbox.js';
import { serve } from '../support/servers.js';

async function graph({ dir }, ...args) {
  const { stdout, stderr } = await cli(dir, 'graph', ...args);
  return (stdout + stderr).replace(/, [\d.]+ ?(µs|ms|s)\b/g, '').replace(/127.0.0.1:\d+/g, 'host');
}

test('shows what each function uses, and what has changed or expired since', async () => {
  const { url } = await serve((request, response) => response.end('rates'));
  const logs = Object.fromEntries([...'abcdef'].map((name) => [`logs/${name}`, name]));
  const app = script(
    `import fs from 'node:fs'; const http = httpCache('cache', { ttl: 1 });
const clean = cached(() => ['sales.csv', ...[...'abcdef'].map((name) => 'logs/' + name)].map((path) => fs.readFileSync(path, 'utf8')));
const report = cached(async () => [await http.text('${url}'), await clean()], { ttl: '1d' });
const total = cached(async () => (await clean()).length);
await report(); await total();`,
    { files: { 'sales.csv': '1', ...logs } },
  );
  await app.run();
  expect(await graph(app, 'clean')).toBe('clean  1 entry\n├─ logs/  6 files\n└─ sales.csv\n');
  app.write({ 'sales.csv': '2' });
  fs.rmSync(join(app.dir, 'logs/a'));
  expect(await graph(app)).toBe(`report  1 entry
├─ host  1 entry  expired
└─ clean  1 entry
   ├─ logs/  6 files  1 changed
   └─ sales.csv  changed
total  1 entry
└─ clean  1 entry  (see above)
`);
  expect(await graph(app, 'cleen')).toMatch(/nothing named 'cleen'.*clean/);
});

test('ends for a function that calls itself, and keeps a name as text in Mermaid', async () => {
  const app = project();
  const name = 'a"]-->b<i>`';
  const down = cachedFetch(app.cache, { name, version: 1 })(async (n) => n && down(n - 1));
  await down(2);
  expect(await graph(app)).toBe(`${name}  3 entries\n└─ ${name}  3 entries  (see above)\n`);
  expect(await graph(app, '--mermaid')).toBe(
    'flowchart LR\n  n0["a#34;#93;--#62;b#60;i#62;#96;<br>3 entries"]\n  n0 --> n0\n',
  );
});

test('links a function to those whose results it gets as arguments, also when those hit', async () => {
  const { url } = await serve((request, response) => response.end('a long enough text, '.repeat(3)));
  const app = script(`const http = httpCache('cache');
const parse = cached((text) => text.split(',').map((word) => ({ word })));
const count = cached((rows) => rows.length);
const rows = await parse(await http.text('${url}'));
if (process.env.ALL) await count(rows);`);
  await app.run();
  await app.run({ env: { ALL: '1' } });
  expect(await graph(app)).toBe('count  1 entry\n└─ parse  1 entry\n   └─ host  1 entry\n');
});

test('folds a tree of small folders into one, with its listing', async () => {
  const days = Object.fromEntries([...'1234567'].map((day) => [`data/${day}/part.csv`, day]));
  const app = script(
    `import fs from 'node:fs';
const load = cached(() => [fs.readdirSync('few'), fs.readdirSync('./data/').map((day) => fs.readFileSync(\`data/\${day}/part.csv\`))]);
await load();`,
    { files: { ...days, 'few/a': '' } },
  );
  await app.run();
  app.write({ 'data/8/part.csv': '8' });
  expect(await graph(app)).toBe('load  1 entry\n├─ data/  7 files  1 changed\n└─ few/\n');
});

test('shows a file in `deps` that the function does not read itself', async () => {
  const app = script(`const run = cached(() => 1, { deps: [file('model.R')] }); await run();`, {
    files: { 'model.R': '1' },
  });
  expect(await cli(app.dir, 'graph', '--mermaid')).toMatchObject({ code: 1, stdout: '' });
  await app.run();
  expect(await graph(app)).toBe('run  1 entry\n└─ model.R\n');
  app.write({ 'model.R': '2' });
  expect(await graph(app)).toBe('run  1 entry\n└─ model.R  changed\n');
});
