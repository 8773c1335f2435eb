// Runs http-cache-tests as a private cache, and prints the required tests that fail. As on that project's site, a test
// passes only if those that it depends on do.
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
const all = suites.flatMap((suite) => suite.tests).filter(({ browser_skip }) => !browser_skip);
const tests = all.filter(({ kind = 'required' }) => kind === 'required');
await runTests([{ tests: all }], request, true, `http://127.0.0.1:${server.address().port}`, 50);
const results = getResults();
function failureOf(id) {
  const { depends_on: needed = [] } = all.find((each) => each.id === id) ?? {};
  const blocking = needed.find(failureOf);
  return blocking ? `needs ${blocking}: ${failureOf(blocking)}` : results[id] !== true && String(results[id]);
}
const failed = tests.map(({ id }) => [id, failureOf(id)]).filter(([, failure]) => failure);
console.log(
  JSON.stringify(
    { passed: tests.length - failed.length, of: tests.length, failed: Object.fromEntries(failed) },
    null,
    1,
  ),
);
server.close().closeAllConnections();
rmSync(dir, { recursive: true });
