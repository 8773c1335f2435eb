// Calls, refreshes, lists, clears and prunes until it is killed or told to stop, and checks every answer that it gets.
// With `all` for a seed, it calls each key once.
import assert from 'node:assert';
import { writeSync } from 'node:fs';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { cachedFetch, openCache } from 'fetchkeep';
import { FUNCTIONS, KEYS, seeded, valueFor, writerOf } from './model.js';

const BUSY_KEYS = 4;
const [dir, store, journal, seed] = process.argv.slice(2);
const random = seeded(Number(seed));
const cache = openCache(dir, { store });
const note = writerOf(journal);

// A warning comes once for each function, so it is the journal that tells whether each refusal had a cause.
process.removeAllListeners('warning').on('warning', (warning) => {
  if (warning.code !== 'FETCHKEEP_DAMAGED_ENTRY' || !warning.message.includes('fails the checksum'))
    console.error(warning);
});

function onEvent({ type, name, args, error, why }) {
  if (type === 'stored') note('stored', `${name}/${args}`);
  if (why === 'it was deleted while it ran') note('dropped', `${name}/${args}`);
  if (error?.code === 'DAMAGED_ENTRY') note('refused', `${name}/${args}`);
}

const names = Object.keys(FUNCTIONS);
const functions = {};
for (const name of names) {
  const compute = (key) => (note('compute', `${name}/${key}`), setTimeout(2, valueFor(key)));
  functions[name] = cachedFetch(dir, { store, version: 1, onEvent })(compute, { name, ...FUNCTIONS[name] });
}

async function check(how, name, key) {
  note(how, `${name}/${key}`);
  const value = await (how === 'call' ? functions[name](key) : functions[name].refresh(key));
  assert(isDeepStrictEqual(value, valueFor(key)), `${name}/${key}: wrong value`);
  writeSync(1, 'v');
}

async function checkList() {
  for (const { name, args, damaged } of await cache.list())
    assert(damaged || /^\d+$/.test(args), `${name}/${args}: wrong arguments in the list`);
  writeSync(1, 'm');
}

async function remove(entry, work) {
  note('remove', entry);
  await work();
  note('done', entry);
  writeSync(1, 'm');
}

if (seed === 'all') {
  await checkList();
  for (const name of names) for (let key = 0; key < KEYS; key++) await check('call', name, key);
} else {
  let stopping = false;
  process.stdin.on('end', () => (stopping = true)).resume();
  while (!stopping) {
    // Half of the work goes to a few keys, so that processes meet there.
    const [roll, key, name] = [
      random(100),
      random(random(2) ? KEYS : BUSY_KEYS),
      names[random(names.length)],
    ];
    if (roll < 94) await check(roll < 80 ? 'call' : 'refresh', name, key);
    else if (roll < 95) await checkList();
    else if (roll < 97) await remove(`${name}/${key}`, () => functions[name].delete(key));
    else if (roll < 99) await remove('*', () => cache.prune({ maxSize: '2MB' }));
    else await remove('*', () => (key % 4 ? functions[name].clear() : cache.clear()));
    await setImmediate();
  }
}
