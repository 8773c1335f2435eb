// Installs what only the tests, the stress test and the benchmark need, so that `npm install` compiles nothing.
import { execSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { dirname, join } from 'node:path';

const libraries = join(import.meta.dirname, '../test/libraries');
const npm = (command) => execSync(`npm ${command}`, { cwd: libraries, stdio: 'inherit' });

/** These are imported by name from outside `test/libraries`: by tests, and the optional peers by `dist`. */
const LINKED = [
  '@keyv/memcache',
  '@keyv/redis',
  '@keyv/sqlite',
  'esbuild',
  'fast-check',
  'keyv',
  'keyv6',
  'tsx',
];

npm('install --prefix . --ignore-scripts --no-save');
// Its addon serves every version of Node, so it is built once.
if (spawnSync(process.execPath, ['-e', "require('sqlite3')"], { cwd: libraries }).status !== 0)
  npm('rebuild --prefix . sqlite3');

for (const name of LINKED) {
  const link = join(import.meta.dirname, '../node_modules', name);
  // ESLint brings a `keyv` of its own.
  if (fs.existsSync(link)) continue;
  fs.rmSync(link, { force: true });
  fs.mkdirSync(dirname(link), { recursive: true });
  fs.symlinkSync(join(libraries, 'node_modules', name), link, 'junction');
}
