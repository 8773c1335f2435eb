import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { startRedis } from './redis.js';
import { LOCAL_STORES, RUNS_SLOW_TESTS } from './sandbox.js';

/** An HTTP server on loopback. The handler also gets the request's number, from 1. */
export async function serve(handler) {
  const requests = [];
  const server = createServer(async (request, response) => {
    request.body = Buffer.concat(await request.toArray()).toString();
    handler(request, response, requests.push(request));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const stop = () => void server.close().closeAllConnections();
  onTestFinished(stop);
  return { url: `http://127.0.0.1:${server.address().port}`, requests, stop, server };
}

/** Whether a program is there to be used. `npm test` uses none, and otherwise CI allows no skip. */
export function has(program, flag) {
  if (!RUNS_SLOW_TESTS) return false;
  if (!spawnSync(program, [flag]).error) return true;
  if (process.env.CI) throw new Error(`${program} is not installed`);
  process.stderr.write(`\n!!! SKIPPING the tests that need ${program}: it is not installed !!!\n\n`);
  return false;
}

export const hasRedis = has('redis-server', '--version');

/** One server for a test file. `storeFor` gives an empty store of a kind. */
export function useStores() {
  let redis;
  beforeAll(async () => void (redis = hasRedis && (await startRedis())));
  afterAll(() => void (redis && redis.child.kill('SIGKILL')));
  return {
    kinds: [...LOCAL_STORES, ...(hasRedis ? ['redis'] : [])],
    redis: () => redis,
    storeFor(kind) {
      if (kind !== 'redis') return kind;
      redis.command('FLUSHALL');
      return redis.url;
    },
  };
}
