// Node 20 has no `node:sqlite`, and its addon must be compiled. So there this runs on a newer Node, and is all that
// `npm test` does with SQLite.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { filesIn, NODE_WITH_SQLITE, project, ROOT } from '../support/sandbox.js';

const MAIN = `import { cachedFetch } from 'fetchkeep';
const cached = cachedFetch('cache', { store: process.env.STORE });
const day = cached(async (n) => (console.log('day ran'), new Date(n * 86_400_000)));
const bytes = cached((n) => (console.log('bytes ran'), Buffer.alloc(n, 1)), { sync: true });
console.log((await day(1)).getUTCDate(), bytes(500_000).length);`;

test('the built-in SQLite stores, hits, follows an edit, and is listed, verified, exported and cleared', async () => {
  const app = project({ 'main.mjs': MAIN });
  const run = (STORE = 'sqlite') => app.run('main.mjs', { node: NODE_WITH_SQLITE, env: { STORE } });
  const cli = (...args) => app.run([join(ROOT, 'dist/cli.cjs'), ...args], { node: NODE_WITH_SQLITE });
  const names = async () =>
    JSON.parse(await cli('ls', '--store', 'sqlite', '--json')).map(({ name }) => name);

  expect([await run(), await run()]).toEqual(['day ran\nbytes ran\n2 500000', '2 500000']);
  expect(filesIn(app.cache, /\.sqlite$/)).toEqual([join(app.cache, 'fetchkeep.sqlite')]);
  app.edit('main.mjs', 'n * 86', '2 * n * 86');
  expect(await run()).toBe('day ran\n3 500000');
  expect((await names()).sort()).toEqual(['bytes', 'day', 'day']);
  expect(await cli('verify', '--store', 'sqlite')).toBe('Checked 3 entries: no damage.');

  await cli('export', 'archive', '--store', 'sqlite');
  await cli('clear', 'day', '--store', 'sqlite');
  expect(await names()).toEqual(['bytes']);
  await cli('import', 'archive', '--store', 'files');
  expect(await run('files')).toBe('3 500000');
});
