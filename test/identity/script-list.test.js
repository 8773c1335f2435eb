// @module-tag slow
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { ROOT } from '../support/sandbox.js';

const scale = (folder, version, factor) => ({
  [`${folder}/package.json`]: JSON.stringify({ name: 'scale', version, type: 'module', main: 'index.js' }),
  [`${folder}/factor.js`]: `export default ${factor};`,
  [`${folder}/index.js`]: `import factor from './factor.js'; let digits = 0;
export function setDigits(count) { digits = count; }
export function scale(amount) { return (amount * factor).toFixed(digits); }`,
});
const PACKAGE = scale('node_modules/scale', '1.0.0', 2);
const CALL = 'print(await cached(async (amount) => scale(amount), { name: "load" })(10));';
const setting = (digits) => `import { setDigits } from 'scale'; setDigits(${digits});`;
const SPY = `const { prototype } = require('inspector').Session; const { post } = prototype;
prototype.post = function (method, ...rest) { if (method === 'Debugger.enable') require('fs').appendFileSync('starts', 'x'); return post.call(this, method, ...rest); };`;

test('an edit of a helper in the script that wraps starts no debugger', async () => {
  const app = script(`const scale = (amount) => amount * 2; ${CALL}`, {
    flags: ['-r', './spy.cjs'],
    files: { 'spy.cjs': SPY },
  });
  await app.expectMiss(['* 2', '* 3'], await app.expectCached());
  expect(fs.existsSync(join(app.dir, 'starts'))).toBe(false);
});

test('an unchanged rerun starts no debugger, and an edit of a setting in another file misses', async () => {
  const app = script(`import { scale } from 'scale'; import './set-up.mjs'; ${CALL}`, {
    flags: ['-r', './spy.cjs'],
    files: {
      ...PACKAGE,
      'set-up.mjs': setting(1),
      'spy.cjs': SPY,
    },
  });
  const starts = () => fs.readFileSync(join(app.dir, 'starts'), 'utf8');
  const output = await app.expectCached();
  const before = starts();
  await app.expectHit({}, output);
  expect(starts()).toBe(before);
  await app.expectMiss(['set-up.mjs', '(1)', '(2)'], output);
});

test('an upgrade that leaves the old folder in place misses', async () => {
  const folderOf = (version) => `node_modules/.pnpm/scale@${version}/node_modules/scale`;
  const app = script(`import { scale } from 'scale'; ${CALL}`, {
    files: { ...scale(folderOf(1), '1.0.0', 2), ...scale(folderOf(2), '2.0.0', 3) },
  });
  function install(version) {
    fs.rmSync(join(app.dir, 'node_modules/scale'), { force: true });
    fs.symlinkSync(join(app.dir, folderOf(version)), join(app.dir, 'node_modules/scale'));
  }
  install(1);
  await app.expectMiss(() => install(2), await app.expectCached());
});

test.each([
  [
    'two copies of a package',
    "import * as a from 'scale'; import * as b from 'other'; const { scale } = process.argv[2] ? b : a;",
    scale('node_modules/other', '2.0.0', 3),
  ],
  [
    'two modules for import()',
    "import { scale } from 'scale'; await import(process.argv[2] ? './b.mjs' : './a.mjs');",
    { 'a.mjs': setting(1), 'b.mjs': setting(2) },
  ],
  [
    'two modules for a package to import',
    "import { scale } from 'scale'; import { plug } from 'plugins'; await plug(new URL(process.argv[2] ? './b.mjs' : './a.mjs', import.meta.url));",
    {
      'a.mjs': setting(1),
      'b.mjs': setting(2),
      'node_modules/plugins/package.json': '{ "type": "module", "main": "index.js" }',
      'node_modules/plugins/index.js': 'export const plug = (url) => import(url);',
    },
  ],
])('a choice between %s misses, though no file has changed', async (_, start, files) => {
  const app = script(start + CALL, { files: { ...PACKAGE, ...files } });
  await app.expectMiss({ args: ['b'] }, await app.expectCached());
});

const FIRST = "import { scale } from 'scale'; await cached(async () => scale(1), { name: 'first' })();";

test.each([[[[], ['on'], []]], [[['on'], [], ['on']]]])(
  'a script that is required between two traces counts, in the runs %j',
  async (runs) => {
    const app = script(
      `${FIRST} import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);
if (process.argv[2]) require('./late.mjs'); ${CALL}`,
      { files: { ...PACKAGE, 'late.mjs': setting(2) }, flags: ['--disable-warning=ExperimentalWarning'] },
    );
    for (const args of runs) expect((await app.run({ args })).output).toBe(await app.oracle({ args }));
  },
);

test('a new module that a package imports between two traces counts', async () => {
  const app = script(
    `${FIRST} import { plug } from 'plugins'; await plug(new URL('./late.mjs', import.meta.url)); ${CALL}`,
    {
      files: {
        ...PACKAGE,
        'node_modules/plugins/package.json': '{ "type": "module", "main": "index.js" }',
        'node_modules/plugins/index.js':
          "import fs from 'node:fs'; export const plug = (url) => fs.existsSync(url) && import(url);",
      },
    },
  );
  const output = await app.expectCached();
  await app.expectHit({}, output);
  await app.expectMiss(() => app.write({ 'late.mjs': setting(2) }), output);
});

test("an object that was given another's arrow function is not taken for its `this`", async () => {
  const app =
    script(`class Api { constructor(base) { this.base = base; } get = async (id) => this.base + id; }
const own = new Api(process.argv[2]); export const other = new Api('fixed'); other.get = own.get;
print(await cached(own.get)(1));`);
  await app.run({ args: ['a'] });
  expect((await app.run({ args: ['b'] })).output).toBe('["b1"]');
});

test('a copy of marked, which hands on arrow functions of an instance, is followed', async () => {
  const marked = fs.readFileSync(join(ROOT, 'test/libraries/node_modules/marked/lib/marked.esm.js'), 'utf8');
  const app = script(
    `import { marked } from './marked.mjs'; marked.setOptions({ breaks: false });
print(await cached(async (text) => marked.parseInline(text), { name: 'render' })('*a*\\nb'));`,
    { files: { 'marked.mjs': marked } },
  );
  const { output } = await app.expectMiss(['marked.mjs', '<em>', '<i>'], await app.expectCached());
  await app.expectMiss(['breaks: false', 'breaks: true'], output);
});
