import { once } from 'node:events';
import { startRedis } from '../test/support/redis.js';
import { begin, freshDir, megabytes, row, run } from './measure.js';

export default async function memory() {
  const [server, redis] = [begin('server.js'), await startRedis()];
  const origin = String(await once(server.stdout, 'data')).trim();
  try {
    for (const [work, store] of [
      ['calls', 'sqlite'],
      ['calls', redis.url],
      ['calls', 'keyv'],
      ['refreshes that each read a file', 'files'],
      ['downloads', 'files'],
    ]) {
      const { early, late } = await run('heap.js', work, store, freshDir(), origin);
      row(`heap after 300,000 ${work}, ${store.split(':')[0]}`, late, 'after 100,000', early, megabytes);
    }
  } finally {
    server.kill();
    redis.child.kill();
  }
}
