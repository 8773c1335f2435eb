// @module-tag slow
// What only a bundle can get wrong. `test/runtimes` runs the whole probe on bundles.
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { addLibraries, project } from './support/sandbox.js';

const PRELUDE = `import { readFileSync } from 'node:fs'; import { cachedFetch } from 'fetchkeep';
const cached = cachedFetch('cache');`;

/** `run` bundles the project anew, and runs that. */
function bundled(body, options) {
  const app = project({ 'main.js': PRELUDE + body });
  const outfile = join(app.dir, 'bundle.mjs');
  function run() {
    const entryPoints = [join(app.dir, 'main.js')];
    buildSync({ entryPoints, outfile, bundle: true, platform: 'node', format: 'esm', ...options });
    return app.run(outfile);
  }
  return { ...app, run };
}

test('a file beside the bundle counts', async () => {
  const app = bundled(`const read = cached(() => readFileSync('a.txt', 'utf8')); console.log(await read());`);
  for (const text of ['one', 'two']) {
    app.write({ 'a.txt': text });
    expect(await app.run()).toBe(text);
  }
});

test('an optional peer is found beside the bundle, also with conditions of its own', async () => {
  const app = bundled(
    `const one = cachedFetch('cache', { store: 'sqlite' })(() => 1); await one(); console.log(one.stats().hits);`,
    { conditions: ['custom'] },
  );
  addLibraries(app);
  expect({ first: await app.run(), second: await app.run() }).toEqual({ first: '0', second: '1' });
});

test('`ignore` does not hide a variable that a minifier has given that name', { tags: 'main' }, async () => {
  const letters = JSON.stringify([...'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ']);
  const app = bundled(
    `const scaleBy = (factor) => cached((n) => n * factor, { name: 'scale', ignore: ${letters} });
for (const factor of [2, 3]) console.log(await scaleBy(factor)(5));`,
    { minify: true },
  );
  expect(await app.run()).toBe('10\n15');
});

test('with `version`, minified classes among the arguments are told apart', async () => {
  const app = bundled(
    `function cat() { class Cat { legs = 4; sound() { return 'miaow'; } } return new Cat(); }
function dog() { class Dog { legs = 4; sound() { return 'woof'; } } return new Dog(); }
const listen = cached((animal) => animal.sound(), { name: 'listen', version: 1 });
console.log(await listen(cat()), await listen(dog()));`,
    { minify: true },
  );
  expect(await app.run()).toBe('miaow woof');
});
