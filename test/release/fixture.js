// What recording a release and testing against it share.
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const TESTS = fileURLToPath(new URL('..', import.meta.url));

/** Fixed, because the folder of a download is named after its store's URL. */
export const REDIS_PORT = 18926;

const LOCK_PORT = 18927;

/** Where releases are recorded. Fixed, because the keys of `ABSOLUTE_SCRIPT` hold absolute paths. */
export const FIXED_FOLDER = '/tmp/fetchkeep-release';
export const ABSOLUTE_SCRIPT = 'absolute.js';

/**
 * Waits until no other checkout uses the fixed port and folder, and gives the function that lets them go.
 * The lock is a port, since the system frees that even when the process is killed.
 */
export async function lock() {
  for (;;) {
    const server = createServer().listen(LOCK_PORT, '127.0.0.1');
    try {
      await once(server, 'listening');
      return () => new Promise((resolve) => server.close(resolve));
    } catch (error) {
      if (error.code !== 'EADDRINUSE') throw error;
      await sleep(200);
    }
  }
}

export const removeFixedFolder = () => fs.rmSync(FIXED_FOLDER, { recursive: true, force: true });

/** Makes the fixed folder anew, with `checkout` as its fetchkeep. Hold the lock first. */
export function makeFixedFolder(checkout) {
  removeFixedFolder();
  fs.mkdirSync(join(FIXED_FOLDER, 'node_modules'), { recursive: true });
  fs.symlinkSync(checkout, join(FIXED_FOLDER, 'node_modules/fetchkeep'));
  return FIXED_FOLDER;
}

export const fixtureOf = (commit) => join(TESTS, 'fixtures', `release-${commit}`);

export const scriptsOf = (fixture) =>
  fs.readdirSync(join(fixture, 'project')).filter((name) => /\.c?js$/.test(name));

export const argumentsFor = (script) => [script, '--year=2024'];

export const environmentFor = (store) => ({ STORE: store, FLAVOUR: 'plain' });

/** Copies the scripts into `dir`, and gives them their packages. `dir/node_modules` must exist. */
export function layOut(fixture, dir) {
  fs.cpSync(join(fixture, 'project'), dir, { recursive: true });
  // A script asks for this file's `stat`, so its time is part of what the entry depends on.
  const asked = join(dir, 'data/sales.csv');
  if (fs.existsSync(asked)) fs.utimesSync(asked, 1e9, 1e9);
  fs.renameSync(join(dir, 'packages/units'), join(dir, 'node_modules/units'));
  const libraries = join(TESTS, 'libraries/node_modules');
  for (const name of fs.readdirSync(libraries))
    fs.symlinkSync(join(libraries, name), join(dir, 'node_modules', name));
}
