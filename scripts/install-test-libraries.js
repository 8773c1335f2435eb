// Installs what only the tests, the stress test and the benchmark need, so that `npm install` compiles nothing.
// Nor does this script, unless `--all` asks for the rest, with the addon through which Node 20 uses SQLite.
import { execSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join } from 'node:path';

const libraries = join(import.meta.dirname, '../test/libraries');
const npm = (command) => execSync(`npm ${command}`, { cwd: libraries, stdio: 'inherit' });

/** These are imported by name from outside `test/libraries`: by tests, and the optional peers by `dist`. */
const LINKED = [
  '@aws-sdk/client-s3',
  '@keyv/memcache',
  '@keyv/redis',
  '@keyv/sqlite',
  'esbuild',
  'fast-check',
  'keyv',
  'keyv6',
  'tsx',
];

// The quick tests need only the `dependencies`. Once the others are there, they stay.
const wantsAll = process.argv.includes('--all');
const which =
  wantsAll || fs.existsSync(join(libraries, 'node_modules/sqlite3')) ? '--include=dev' : '--omit=dev';
npm(`install --prefix . ${which} --ignore-scripts --no-save --no-audit --no-fund`);
// Its addon serves every version of Node, so it is built once.
if (wantsAll && spawnSync(process.execPath, ['-e', "require('sqlite3')"], { cwd: libraries }).status !== 0)
  npm('rebuild --prefix . sqlite3');

function installNode(folder, version) {
  const prefix = join(import.meta.dirname, '../node_modules/.cache', folder);
  if (fs.existsSync(join(prefix, 'node_modules/.package-lock.json'))) return;
  const system = `${process.platform}-${process.arch}`
    .replace('win32', 'win')
    .replace('darwin-arm64', 'bin-$&');
  npm(
    `install --prefix "${prefix}" --ignore-scripts --no-save --no-audit --no-fund node@npm:node-${system}@${version}`,
  );
}

// Node 20 has no `node:sqlite`. A ready-built Node 24 lets `npm test` try SQLite without the addon.
if (!isBuiltin('node:sqlite')) installNode('node24', '24');
// The first that has it opens a database differently.
if (wantsAll) installNode('node22.13', '22.13.0');

for (const name of LINKED) {
  const link = join(import.meta.dirname, '../node_modules', name);
  // ESLint brings a `keyv` of its own.
  if (fs.existsSync(link)) continue;
  fs.rmSync(link, { force: true });
  fs.mkdirSync(dirname(link), { recursive: true });
  fs.symlinkSync(join(libraries, 'node_modules', name), link, 'junction');
}
