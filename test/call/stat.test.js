// @module-tag slow
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'vitest';
import { script } from '../support/oracle.js';

const setUp = (body) => {
  const app = script(
    `import fs, { statSync } from 'node:fs'; import { inspect } from 'node:util'; const A = 'data/a.csv'; ${body}`,
    { files: { 'data/a.csv': '1', 'data/deep/b.csv': '2' } },
  );
  fs.utimesSync(join(app.dir, 'data/a.csv'), 1e6, 1e6);
  return app;
};
const touch = ({ dir }) => fs.utimesSync(join(dir, 'data/a.csv'), 1, 1);
const grow = ['data/a.csv', '1', '111'];
const replaceBy = (make) => (app) => {
  fs.rmSync(join(app.dir, 'data/a.csv'));
  make(join(app.dir, 'data/a.csv'));
};

test.each([
  ['statSync(path).isDirectory()', replaceBy(fs.mkdirSync)],
  ['fs.lstatSync(path).isFile()', replaceBy((path) => fs.symlinkSync('deep/b.csv', path))],
  ['(await fs.promises.stat(path)).isFile()', replaceBy(fs.mkdirSync)],
  [
    'await new Promise((done) => fs.lstat(path, (_, stats) => done(stats.isFile())))',
    replaceBy(fs.mkdirSync),
  ],
  ['statSync(path).isFile() && statSync(path).size', grow],
])('a walk that asks %s hits when only times differ', async (question, change) => {
  const app =
    setUp(`const walk = cached(() => Promise.all(fs.readdirSync('data').map(async (name) => { const path = 'data/' + name; return ${question}; })));
print(await cached(() => walk())());`);
  const output = await app.expectCached();
  await app.expectHit(touch, output);
  await app.expectMiss(change, output);
});

test.each([
  ['reads it', 'print(await cached(() => statSync(A).mtime)());'],
  ['reads it as a bigint', 'print(await cached(() => String(statSync(A, { bigint: true }).mtimeNs))());'],
  ['asks twice', 'print(await cached(() => statSync(A).isFile() && statSync(A).mtimeMs)());'],
  ['spreads it', 'print((await cached(() => ({ ...statSync(A) }))()).mtimeMs);'],
  ['clones it', 'print((await cached(() => structuredClone(statSync(A)))()).mtimeMs);'],
  ['prints it', 'print(/mtimeMs: .*/.exec(await cached(() => inspect(statSync(A)))())[0]);'],
  ['freezes it', 'print(await cached(() => Object.freeze(statSync(A)).mtimeMs)());'],
  [
    'returns it',
    `const serializers = [{ name: 'stats', is: (value) => value instanceof fs.Stats, encode: (stats) => stats.mtimeMs, decode: (mtimeMs) => ({ mtimeMs }) }];
print((await cached(() => statSync(A), { serializers })()).mtimeMs);`,
  ],
  [
    'passes it to a cached function',
    'const time = cached((stats) => stats.mtimeMs); print(await cached(() => time(statSync(A)))());',
  ],
  [
    'has a cached function capture it',
    'print(await cached(() => { const stats = statSync(A); return cached(() => stats.mtimeMs)(); })());',
  ],
  [
    'reads it from a memo that an earlier call filled',
    `const memo = new Map(); const f = cached((n) => { if (!memo.has(A)) memo.set(A, statSync(A)); return n ? memo.get(A).mtimeMs : memo.get(A).isFile(); }); await f(0); print(await f(1));`,
  ],
])("a file's time counts for a run that %s", async (_, body) => {
  const app = setUp(body);
  await app.expectMiss(touch, await app.expectCached());
});

test('a Stats object behaves as it does unobserved, and its prototype is left as it was', async () => {
  const app = setUp(`import { isDeepStrictEqual } from 'node:util';
const keys = () => Reflect.ownKeys(Object.getPrototypeOf(fs.Stats.prototype));
print(await cached(() => [Object.keys(statSync(A)), isDeepStrictEqual(statSync(A), statSync(A)), Object.assign(statSync(A), { size: 7 }).size])(), keys());`);
  await app.expectCached();
});
