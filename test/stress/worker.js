// Calls, refreshes, downloads, lists, clears and prunes until it is killed or told to stop, and checks every answer
// that it gets. With `all` for a seed, it asks for each key once.
import assert from 'node:assert';
import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { getPriority, setPriority } from 'node:os';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { cachedFetch, FetchkeepError, httpCache, openCache } from 'fetchkeep';
import { bodyFor, FUNCTIONS, KEYS, seeded, valueFor, writerOf } from './model.js';

const BUSY_KEYS = 4;
const [dir, store, journal, url, seed] = process.argv.slice(2);
const random = seeded(Number(seed) || 1);
const cache = openCache(dir, { store });
const note = writerOf(journal);

// A warning comes once for each function, so it is the journal that tells whether each refusal or failure had a cause.
process.removeAllListeners('warning').on('warning', (warning) => {
  const isDamage =
    warning.code === 'FETCHKEEP_DAMAGED_ENTRY' && warning.message.includes('fails the checksum');
  const isShortage = warning.code === 'FETCHKEEP_STORE_FAILED' || warning.message.includes('EMFILE');
  if (!isDamage && !isShortage) console.error(warning);
});

function onEvent({ type, name, args, error, source, why }) {
  if (name !== 'files' && type === 'stored') note('stored', `${name}/${args}`);
  if (name !== 'files' && /deleted while it ran/.test(why)) note('dropped', `${name}/${args}`);
  if (error?.code === 'DAMAGED_ENTRY') note('refused', `${name}/${args}`);
  else if (source === 'cache') noteFailure(error);
}

const noteFailure = (error) => note('failed', error.message.replace(/\s/g, '_'));

const names = Object.keys(FUNCTIONS);
const functions = {};
for (const name of names) {
  const { calls, ...options } = FUNCTIONS[name];
  const compute = (key) => (
    note('compute', `${name}/${key}`),
    calls ? check('call', calls, key) : setTimeout(2, valueFor(key))
  );
  functions[name] = cachedFetch(dir, { store, version: 1, onEvent })(
    options.batch ? (keys) => Promise.all(keys.map(compute)) : compute,
    { name, ...options },
  );
}
const http = httpCache(dir, { store, name: 'files', onEvent, retry: 0 });

/** A batch also gets other keys, in any order, so that those of two processes overlap. */
async function check(how, name, key) {
  const { batch } = FUNCTIONS[name];
  const keys = [
    key,
    ...Array.from({ length: batch ? 6 : 0 }, () => random(random(2) ? KEYS : 3 * BUSY_KEYS)),
  ];
  for (const each of keys) note(how, `${name}/${each}`);
  const given = batch ? keys : key;
  const value = await (how === 'call' ? functions[name](given) : functions[name].refresh(given));
  assert(isDeepStrictEqual(batch ? value : [value], keys.map(valueFor)), `${name}/${key}: wrong value`);
  writeSync(1, 'v');
  return value;
}

async function checkDownload(key) {
  const path = await http.download(`${url}/${key}.bin`);
  relieve();
  try {
    assert(readFileSync(path).equals(bodyFor(key)), `files/${key}: wrong content`);
    writeSync(1, 'd');
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
    note('vanished', `files/${key}`);
  }
}

async function checkList() {
  for (const { name, args, damaged } of await cache.list())
    assert(damaged || name === 'files' || /^\d+$/.test(args), `${name}/${args}: wrong arguments in the list`);
  writeSync(1, 'm');
}

async function remove(entry, work) {
  note('remove', entry);
  try {
    await work();
  } finally {
    note('done', entry);
  }
  writeSync(1, 'm');
}

/** Unlike a call, this work may fail in a shortage, though only with an error of fetchkeep's. */
async function mayFail(work) {
  try {
    await work;
  } catch (error) {
    if (!(error instanceof FetchkeepError)) throw error;
    noteFailure(error);
  }
}

let hoard;

/** Takes all descriptors but a few, in the middle of whatever is going on. */
function exhaust() {
  if (hoard) return;
  note('scarce');
  hoard = [];
  try {
    for (;;) hoard.push(openSync('/dev/null'));
  } catch {
    hoard.splice(0, random(3)).forEach((fd) => closeSync(fd));
  }
  globalThis.setTimeout(relieve, random(20));
}

function relieve() {
  if (!hoard) return;
  hoard.forEach((fd) => closeSync(fd));
  hoard = undefined;
  note('relief');
}

if (seed === 'all') {
  note('work');
  await checkList();
  for (const name of names) for (let key = 0; key < KEYS; key++) await check('call', name, key);
  for (let key = 0; key < KEYS; key++) await checkDownload(key);
} else {
  let stopping = false;
  process.stdin.on('end', () => (stopping = true)).resume();
  const [isDownloading, isHoarding] = [random(5) === 0, random(4) === 0];
  if (isHoarding) {
    // Node itself needs descriptors to load code.
    note('work');
    await check('refresh', 'bounded', 0);
    await check('refresh', 'batched', 0);
    await mayFail(checkList());
    if (isDownloading) await mayFail(http.download(`${url}/0.bin`, { cache: 'no-cache' }));
    setInterval(exhaust, 40 + random(40)).unref();
  }
  // Processes that are still starting go first, so that kills can follow each other quickly.
  setPriority(Math.min(19, getPriority() + 6));
  while (!stopping) {
    // Half of the work goes to a few keys, so that processes meet there.
    const [roll, key, name] = [
      random(100),
      random(random(2) ? KEYS : BUSY_KEYS),
      names[random(names.length)],
    ];
    note('work');
    if (roll < 20 && isDownloading) await mayFail(checkDownload(key));
    else if (roll < 94) await check(roll < 80 ? 'call' : 'refresh', name, key);
    else if (roll < 95) await mayFail(checkList());
    else if (roll < 97)
      await mayFail(
        remove(`${name}/${key}`, () => functions[name].delete(FUNCTIONS[name].batch ? [key] : key)),
      );
    else if (roll < 99) await mayFail(remove('*', () => cache.prune({ maxSize: '2MB' })));
    else await mayFail(remove('*', () => (key % 4 ? functions[name].clear() : cache.clear())));
    await setImmediate();
  }
}
