import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { cli, LOCAL_STORES, project, ROOT } from '../support/sandbox.js';

const OFFLINE = { env: { FETCHKEEP_MODE: 'offline' } };

function setUp() {
  const app = project({ 'package.json': '{ "type": "module" }' });
  fs.cpSync(join(ROOT, 'test/fixtures/format-1'), app.dir, { recursive: true });
  return app;
}

test.each(LOCAL_STORES)('a cache in format 1 still hits, on %s', async (store) => {
  const app = setUp();
  fs.renameSync(join(app.dir, 'stored'), app.cache);
  expect(await app.run(['script.js', store], OFFLINE)).toBe('');
  expect((await cli(app.dir, 'verify', '--store', store)).stdout).toBe('Checked 7 entries: no damage.\n');
});

test('an archive in format 1 still imports', async () => {
  const app = setUp();
  expect((await cli(app.dir, 'import', 'archive.fetchkeep')).stdout).toMatch(/^Imported 7 entries/);
  expect(await app.run(['script.js', 'files'], OFFLINE)).toBe('');
});
