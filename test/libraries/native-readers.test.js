// @module-tag slow
// Files that native code, a worker or a child process reads count without file().
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { NODE_WITH_SQLITE } from '../support/sandbox.js';

const HEAD = `import fs from 'node:fs'; import path from 'node:path'; import { execFileSync, execSync, spawn } from 'node:child_process';
const found = {}; const run = async (name, fn, ...args) => { found[name] = await cached(fn, { name })(...args); };
`;
const POLARS = `import pl from 'nodejs-polars'; const sum = (table) => table.getColumn('n').sum();`;
const DUCKDB = `import { DuckDBInstance } from '@duckdb/node-api'; const connect = async (path) => (await DuckDBInstance.create(path)).connect();
const rows = async (db, sql) => (await db.runAndReadAll(sql)).getRowsJson();`;
const FILES = { 'package.json': '{}', 'a.csv': 'n\n1\n', 'data/b.csv': 'n\n1\n', 'data/c.csv': 'n\n1\n' };

function setUp(body, options) {
  const app = script(`${HEAD}${body}\nconsole.log(JSON.stringify(found));`, {
    files: FILES,
    isSerial: true,
    ...options,
  });
  /** Gives the names of the functions that run after a change, once it is clear that all results are right. */
  async function rerun(change) {
    await app.apply(typeof change === 'function' ? change : () => app.write(change));
    const { output, misses, warnings } = await app.run();
    expect({ output, warnings }).toEqual({ output: await app.oracle(), warnings: [] });
    return misses.map((line) => /^\w+/.exec(line)[0]).join(' ');
  }
  return { ...app, rerun };
}

test('polars: a path in an argument, a captured value or the code, whole or joined', async () => {
  const app =
    setUp(`${POLARS} const DATA = path.join(import.meta.dirname, 'data'); const config = { input: 'a.csv' };
const load = (name) => pl.readCSV('data/' + name.toLowerCase() + '.csv');
await run('argument', (p) => sum(pl.readCSV(p)), 'a.csv');
await run('option', ({ from }) => sum(pl.readCSV(from)), { from: path.resolve('a.csv') });
await run('captured', () => sum(pl.readCSV(config.input)));
await run('literal', () => sum(pl.scanCSV('./a.csv').collectSync()));
await run('beside', () => sum(pl.readCSV(new URL('a.csv', import.meta.url).pathname)));
await run('template', (name) => sum(pl.readCSV(\`data/\${name}.csv\`)), 'b');
await run('joined', (name) => { const base = name + '.csv'; return sum(pl.readCSV(path.join(DATA, base))); }, 'b');
await run('computed', (name) => sum(load(name)), 'B');
const open = (name) => pl.readCSV(path.join(DATA, name + '.csv'));
await run('helper', (name) => sum(open(name)), 'b');
await run('twice', (name) => sum(open(name)) + sum(open('C'.toLowerCase())), 'b');
await run('listed', (dir) => fs.readdirSync(dir).map((name) => sum(pl.readCSV(path.join(dir, name)))), 'data');
await run('optional', () => { try { return sum(pl.scanCSV('later.csv').collectSync()); } catch { return null; } });
const inner = cached((p) => sum(pl.readCSV(p)), { name: 'inner' }); await run('outer', () => inner(['a', 'csv'].join('.')));
await run('plain', (p) => [p.length, config.input, 'data'], 'a.csv');`);
  await app.expectCached();
  expect(await app.rerun({ 'a.csv': 'n\n2\n' })).toBe('argument option captured literal beside inner outer');
  expect(await app.rerun({ 'data/b.csv': 'n\n2\n' })).toBe('template joined computed helper twice listed');
  expect(await app.rerun({ 'data/c.csv': 'n\n2\n', 'later.csv': 'n\n2\n' })).toBe(
    'computed twice listed optional',
  );
});

test('polars: a function that writes into the folder which it lists depends on the other files there', async () => {
  const app = setUp(`${POLARS} await run('all', (dir) => {
  const tables = fs.readdirSync(dir).filter((name) => name !== 'all.csv').map((name) => pl.readCSV(path.join(dir, name)));
  pl.concat(tables).writeCSV(path.join(dir, 'all.csv')); return sum(pl.concat(tables)); }, 'data');`);
  await app.expectCached();
  expect(await app.rerun({ 'data/b.csv': 'n\n2\n' })).toBe('all');
  expect(await app.rerun({})).toBe('');
});

test('DuckDB: a path or a glob in SQL, also in the statements that set up a connection', async () => {
  const app = setUp(`${DUCKDB} const db = await connect();
const loaded = await connect(); await loaded.run("create table data as from 'a.csv'");
await run('quoted', (sql) => rows(db, sql), "select sum(n) from read_csv('a.csv')");
await run('glob', () => rows(db, "select sum(n), count(*) from 'data/*.csv'"));
await run('joined', (name) => rows(db, \`select sum(n) from 'data/\${name}.csv'\`), 'b');
await run('setUp', () => rows(loaded, 'select sum(n) from data'));
await run('copies', async () => (await db.run("copy (select n, 7 from 'a.csv') to 'out.csv'"), rows(db, "select n from 'out.csv'")));`);
  await app.expectCached();
  expect(await app.rerun({ 'a.csv': 'n\n2\n' })).toBe('quoted setUp copies');
  expect(await app.rerun({ 'data/d.csv': 'n\n2\n', 'data/notes.txt': '' })).toBe('glob');
  expect(await app.rerun({ 'data/b.csv': 'n\n5\n' })).toBe('glob joined');
  expect(await app.rerun({ 'data/more.txt': '' })).toBe('');
});

test('DuckDB: a database counts for a function that queries it, and not for one that inserts', async () => {
  const app =
    setUp(`${DUCKDB} const using = async (sql) => { const it = await DuckDBInstance.create('a.duckdb'); const db = await it.connect();
  try { return await rows(db, sql); } finally { db.closeSync(); it.closeSync(); } };
await run('inserts', async (n) => (await using('create table if not exists t (n int); insert into t values (' + n + ')'), n), Number(process.argv[2] ?? 1));
await run('queries', () => using('select sum(n) from t'));`);
  await app.run();
  expect(await app.run()).toMatchObject({ misses: [], warnings: [] });
  expect(await app.run({ args: ['2'] })).toMatchObject({
    output: expect.stringContaining('[["3"]]'),
    warnings: [],
  });
  expect(await app.run()).toMatchObject({ misses: [], warnings: [] });
});

test("sharp: its input counts, and neither its output nor other calls' outputs beside it", async () => {
  const svg = (width) => `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="4"/>`;
  const app = setUp(
    `import sharp from 'sharp'; const OUT = 'out'; fs.mkdirSync(OUT, { recursive: true });
for (const name of ['a', 'b'])
  await run(name, async (p) => { const to = path.join(OUT, path.basename(p, '.svg') + '.png'); return [to, (await sharp(p).toFile(to)).width]; }, \`in/\${name}.svg\`);`,
    { files: { 'in/a.svg': svg(4), 'in/b.svg': svg(4) } },
  );
  await app.expectCached();
  expect(await app.rerun({ 'in/b.svg': svg(8) })).toBe('b');
  expect(await app.rerun({})).toBe('');
  expect(await app.rerun(({ dir }) => fs.rmSync(join(dir, 'out/a.png')))).toBe('a');
});

test(
  'a child process or a worker: the words of its command, however they were made',
  { tags: 'main' },
  async () => {
    const app = setUp(
      `import { Worker } from 'node:worker_threads'; import { once } from 'node:events';
await run('argument', (p) => String(execFileSync('cat', [p])), 'a.csv');
await run('shell', (name) => String(execSync(\`cat <data/\${name.toLowerCase()}.csv | sort\`)), 'B');
await run('cwd', () => String(execSync('cat b.csv', { cwd: 'data' })));
await run('glob', () => String(execSync('cat data/*.csv')));
await run('folder', () => String(execSync('grep -rh . data | sort')));
await run('event', () => new Promise((done) => spawn('cat', ['a.csv']).stdout.on('data', (bytes) => done(String(bytes)))));
await run('script', () => String(execFileSync('sh', ['job.sh'])));
await run('writes', () => (execSync('cat a.csv > copy.csv; echo $$ >> run.log'), fs.readFileSync('copy.csv', 'utf8')));
await run('worker', async (p) => (await once(new Worker('./read.cjs', { workerData: p }), 'message'))[0], 'a.csv');
found.pinned = await cached(() => String(execSync('cat a.csv')), { name: 'pinned', version: 1 })();`,
      {
        files: {
          ...FILES,
          'job.sh': 'echo one',
          'read.cjs':
            "const { parentPort, workerData } = require('worker_threads'); parentPort.postMessage(require('fs').readFileSync(workerData, 'utf8'));",
        },
      },
    );
    await app.expectCached();
    expect(await app.rerun({ 'a.csv': 'two', 'job.sh': 'echo two' })).toBe(
      'argument event script writes worker pinned',
    );
    expect(await app.rerun({ 'data/b.csv': 'two' })).toBe('shell cwd glob folder');
    expect(await app.rerun({ 'data/new.txt': 'two' })).toBe('folder');
  },
);

test("a name that is escaped in a child's command counts", async () => {
  const app = setUp(String.raw`await run('escaped', () => String(execSync('cat my\\ file.csv')));`, {
    files: { 'my file.csv': 'a' },
  });
  await app.expectCached();
  expect(await app.rerun({ 'my file.csv': 'b' })).toBe('escaped');
});

test('children that are started through a queue each count for their call', async () => {
  const app = setUp(`import PQueue from 'p-queue'; const queue = new PQueue({ concurrency: 1 });
const f = cached((name) => queue.add(async () => (await tick(), String(execSync('cat data/' + name.toLowerCase())))));
found.all = await Promise.all(['../A.CSV', 'B.CSV', 'C.CSV'].map((name) => f(name)));`);
  await app.expectMiss(['data/c.csv', '1', '2'], await app.expectCached());
});

test('ignore and trackFiles: false leave a named file out', async () => {
  const app = setUp(`const cat = () => String(execSync('cat a.csv'));
found.all = [await cached(cat, { name: 'a', ignore: [file('a.csv')] })(), await cached(cat, { name: 'b', trackFiles: false })()];`);
  await app.expectHit(['a.csv', '1', '2'], await app.expectCached());
});

test('an input that someone else changes during the call is not taken for an output', async () => {
  const app = setUp(`${POLARS}
const f = cached(async (p, wait) => { const n = sum(pl.readCSV(p)); await wait(); return n; }, { key: (p) => p });
let go; const gate = new Promise((done) => (go = done)); let isReading; const reading = new Promise((done) => (isReading = done));
const result = f('a.csv', () => (isReading(), gate)); await reading; fs.writeFileSync('a.csv', 'n\\n22\\n'); go(); await result;
found.n = await f('a.csv', () => {});`);
  expect(await app.run()).toMatchObject({
    output: '{"n":22}',
    warnings: [expect.stringContaining('the file a.csv changed during the call')],
  });
});

test('node:sqlite: a database counts with its log, unless the function inserts into it', async () => {
  const app = setUp(
    `import { DatabaseSync } from 'node:sqlite'; const db = new DatabaseSync('a.sqlite'); const count = db.prepare('select count(*) n from t');
await run('connection', () => db.prepare('select count(*) n from t').get().n);
await run('statement', () => count.get().n);
await run('joined', (name) => new DatabaseSync(name.toLowerCase() + '.sqlite').prepare('select count(*) n from t').get().n, 'A');
const log = new DatabaseSync('log.db'); log.exec('create table if not exists t (x)');
for (const x of [1, 2]) await run('inserts' + x, (x) => (log.prepare('insert into t values (?)').run(x), x), x);`,
    { node: NODE_WITH_SQLITE },
  );
  // It is killed, so that what it wrote stays in the log.
  const write = async (sql) => {
    const code = `new (require('node:sqlite').DatabaseSync)('a.sqlite').exec('${sql}'); process.kill(process.pid, 'SIGKILL')`;
    await app.start(['-e', code], { node: NODE_WITH_SQLITE }).done;
  };
  await write('pragma journal_mode = wal; create table t (x)');
  await app.expectCached();
  expect(await app.rerun(() => write('insert into t values (1)'))).toBe('connection statement joined');
});
