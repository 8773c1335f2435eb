// Runs the required tests of http-cache-tests as a private cache, and prints those that fail.
// Usage: node test/libraries/http-suite.js [undici]
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { getResults, runTests } from 'http-cache-tests/client/runner.mjs';
import config from 'http-cache-tests/server/handle-config.mjs';
import state from 'http-cache-tests/server/handle-state.mjs';
import test from 'http-cache-tests/server/handle-test.mjs';
import suites from 'http-cache-tests/tests/index.mjs';
import { httpCache } from '../../dist/index.mjs';

function undiciFetch() {
  const { Agent, fetch, interceptors } = createRequire(new URL('../..', import.meta.url))('undici');
  const dispatcher = new Agent().compose(interceptors.cache({ type: 'private' }));
  return (url, init) => fetch(url, { ...init, dispatcher });
}

// The package's own server listens on every interface, so only its handlers are used.
const server = createServer((request, response) => {
  const [, handler, ...rest] = request.url.replace(/\?.*/, '').split('/');
  ({ config, state, test })[handler](rest, request, response);
}).listen(0, '127.0.0.1');
await once(server, 'listening');

const dir = mkdtempSync(join(tmpdir(), 'fetchkeep-suite-'));
const request =
  process.argv[2] === 'undici'
    ? undiciFetch()
    : httpCache(dir, { ttl: 'headers', ignore: ['req-num'], retry: 0 }).fetch;
const tests = suites
  .flatMap((suite) => suite.tests)
  .filter(({ kind = 'required', browser_skip }) => kind === 'required' && !browser_skip);
await runTests([{ tests }], request, true, `http://127.0.0.1:${server.address().port}`, 50);
const failed = Object.entries(getResults()).filter(([, result]) => result !== true);
console.log(
  JSON.stringify(
    { passed: tests.length - failed.length, of: tests.length, failed: Object.fromEntries(failed) },
    null,
    1,
  ),
);
server.close().closeAllConnections();
rmSync(dir, { recursive: true });
