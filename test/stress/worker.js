// Calls, refreshes, clears and prunes until it is killed or told to stop, and checks every value that it gets.
import assert from 'node:assert';
import { writeSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { cachedFetch, openCache } from 'fetchkeep';
import { KEYS, seeded, valueFor } from './model.js';

const [dir, store, seed] = process.argv.slice(2);
const random = seeded(Number(seed));
const cached = cachedFetch(dir, { store, version: 1 });
const functions = [
  cached(valueFor, { name: 'plain' }),
  cached(valueFor, { name: 'brief', ttl: 20 }),
  cached(valueFor, { name: 'bounded', maxEntries: 10 }),
];
const cache = openCache(dir, { store });

let stopping = false;
process.stdin.on('end', () => (stopping = true)).resume();
while (!stopping) {
  const [roll, key, load] = [random(100), random(KEYS), functions[random(functions.length)]];
  if (roll < 95) assert.deepStrictEqual(await (roll < 80 ? load(key) : load.refresh(key)), valueFor(key));
  else if (roll < 97) await load.delete(key);
  else if (roll < 99) await cache.prune({ maxSize: '2MB' });
  else await (key % 4 ? load.clear() : cache.clear());
  writeSync(1, roll < 95 ? 'v' : 'm');
  await setImmediate();
}
