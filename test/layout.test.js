import fs from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { ESLint } from 'eslint';
import ts from 'typescript';
import tsEslint from 'typescript-eslint';
import { expect, test } from 'vitest';
import { filesIn, project, ROOT } from './support/sandbox.js';

const eslint = new ESLint({ cwd: ROOT, overrideConfig: tsEslint.configs.disableTypeChecked });

test.each([
  ['call/call.ts', "export * from '../manage/types.js';", ['This import goes up.']],
  ['key/copy.ts', "export type T = import('../identity/identity.js').Identity;", ['This import goes up.']],
  ['errors/errors.ts', "void import('../disk/memo.js');", ['This import goes up.']],
  ['http/options.ts', "import '../wrap/options.js';", ['This import goes sideways.']],
  ['cli/main.ts', "import '../index.js';", ['This import goes sideways.']],
  ['store/redis/store.ts', "import '../files/store.js';", ['This import goes sideways.']],
  ['identity/rules/clock.ts', "import '../graph/trace.js';", ['This import goes up.']],
  ['wrap/wrapper.ts', "import '../store/remove.js';", []],
])('ESLint judges %s with %s', async (file, code, expected) => {
  const [{ messages }] = await eslint.lintText(code, { filePath: join(ROOT, 'src', file) });
  expect(messages.map(({ message }) => message)).toEqual(expected);
});

test('no source file imports itself through others, even for a type', () => {
  const importsOf = (path) =>
    ts
      .preProcessFile(fs.readFileSync(path, 'utf8'))
      .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
      .map(({ fileName }) => join(dirname(path), fileName.replace(/js$/, 'ts')));
  const [visited, cycles] = [new Set(), []];
  function visit(path, importers) {
    const chain = [...importers, relative(ROOT, path)];
    const start = importers.indexOf(chain.at(-1));
    if (start >= 0) cycles.push(chain.slice(start).join(' -> '));
    if (visited.has(path)) return;
    visited.add(path);
    for (const imported of importsOf(path)) visit(imported, chain);
  }
  for (const path of filesIn(join(ROOT, 'src'))) visit(path, []);
  expect(cycles).toEqual([]);
});

test('an uncaught error leads to readable code', async () => {
  const app = project({ 'main.cjs': "require('fetchkeep').cachedFetch('cache', { tll: 1 });" });
  const { stderr } = await app.start('main.cjs').done;
  expect(stderr).toContain('throw new FetchkeepError(');
  expect(stderr).toMatch(/at parseWith .*\n\s+at factorySettings /);
});
