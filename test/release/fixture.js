// What recording a release and testing against it share.
import fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const TESTS = fileURLToPath(new URL('..', import.meta.url));

/** Fixed, because the folder of a download is named after its store's URL. */
export const REDIS_PORT = 18926;

export const fixtureOf = (commit) => join(TESTS, 'fixtures', `release-${commit}`);

export const scriptsOf = (fixture) =>
  fs.readdirSync(join(fixture, 'project')).filter((name) => name.endsWith('.js'));

export const argumentsFor = (script) => [script, '--year=2024'];

export const environmentFor = (store) => ({ STORE: store, FLAVOUR: 'plain' });

/** Copies the scripts into `dir`, and gives them their packages. `dir/node_modules` must exist. */
export function layOut(fixture, dir) {
  fs.cpSync(join(fixture, 'project'), dir, { recursive: true });
  fs.renameSync(join(dir, 'packages/units'), join(dir, 'node_modules/units'));
  const libraries = join(TESTS, 'libraries/node_modules');
  for (const name of fs.readdirSync(libraries))
    fs.symlinkSync(join(libraries, name), join(dir, 'node_modules', name));
}
