// Runs the tests that use a dependency against the lowest version that package.json allows of each, in a copy.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const cwd = fs.mkdtempSync(join(tmpdir(), 'fetchkeep-lowest-'));
process.on('exit', () => fs.rmSync(cwd, { recursive: true, force: true }));
const run = (command, ...args) => execFileSync(command, args, { cwd, stdio: 'inherit' });

fs.cpSync(root, cwd, { recursive: true, filter: (path) => !/[\\/](node_modules|\.git)$/.test(path) });
const { dependencies, peerDependencies, devDependencies, ...rest } = JSON.parse(
  fs.readFileSync(join(root, 'package.json')),
);
const lowest = Object.fromEntries(
  Object.entries({ ...dependencies, ...peerDependencies }).map(([name, range]) => [name, range.slice(1)]),
);
fs.writeFileSync(
  join(cwd, 'package.json'),
  JSON.stringify({ ...rest, dependencies: { ...lowest, keyv: '5' }, devDependencies }),
);
run('npm', 'install', '--ignore-scripts', '--no-audit', '--no-fund');
fs.copyFileSync(join(root, 'package.json'), join(cwd, 'package.json'));

// The tests' own libraries, and the addon that has been built already.
fs.rmSync(join(cwd, 'node_modules/sqlite3'), { recursive: true });
fs.symlinkSync(join(root, 'test/libraries/node_modules/sqlite3'), join(cwd, 'node_modules/sqlite3'));
const own = ['esbuild', 'fast-check', 'keyv6', 'tsx', '@keyv/memcache', '.cache'].map(
  (name) => `node_modules/${name}`,
);
for (const path of [...own, 'test/libraries/node_modules'])
  if (!fs.existsSync(join(cwd, path))) fs.symlinkSync(join(root, path), join(cwd, path));

for (const [name, version] of Object.entries(lowest)) {
  const found = JSON.parse(fs.readFileSync(join(cwd, 'node_modules', name, 'package.json'))).version;
  if (found !== version) throw new Error(`${name} is at ${found}, and not at ${version}`);
}
const tests = ['http/requests', 'http/standard', 'http/download', 'http/streaming', 'http/published', 'cli/'];
tests.push(
  'identity/rules',
  'key/',
  'libraries/clients',
  'libraries/extract',
  'store/conformance',
  'store/remote',
);
run('npx', 'vitest', 'run', '--typecheck.enabled=false', ...tests.map((name) => `test/${name}`));
