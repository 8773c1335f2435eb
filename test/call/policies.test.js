import { cachedFetch } from 'fetchkeep';
import { expect, onTestFinished, test, vi } from 'vitest';
import { project, tempDir, useClock, warnings } from '../support/sandbox.js';

/** A function that gives or throws each of `outcomes` in turn. */
function scripted(options, ...outcomes) {
  const events = [];
  const play = async () => {
    const outcome = outcomes.shift();
    if (outcome instanceof Error) throw outcome;
    return outcome;
  };
  return {
    events,
    load: cachedFetch(tempDir(), { onEvent: (event) => events.push(event), ...options })(play),
  };
}
const down = new Error('down');
const forEver = new Promise(() => {});

test('retry tries again with growing pauses, and then gives up with the last error', async () => {
  const { load, events } = scripted(
    { retry: { retries: 2, delay: 4 } },
    down,
    down,
    'ok',
    down,
    down,
    down,
    'unreached',
  );
  expect(await load(1)).toBe('ok');
  const delays = events.filter(({ type }) => type === 'retry').map(({ delayMs }) => delayMs);
  expect({
    firstInRange: delays[0] >= 2 && delays[0] <= 4,
    secondInRange: delays[1] >= 4 && delays[1] <= 8,
  }).toEqual({ firstInRange: true, secondInRange: true });
  await expect(load(2)).rejects.toBe(down);
});

test('retry.when picks the errors', () =>
  expect(scripted({ retry: { when: () => false } }, down, 'ok').load()).rejects.toBe(down));

test('a timeout ends an attempt, and frees the key', async () => {
  const { load } = scripted({ timeout: 20 }, forEver, 'ok');
  await expect(load()).rejects.toMatchObject({ code: 'TIMEOUT' });
  expect(await load()).toBe('ok');
});

test('a fallback gets the error and the arguments, and is never stored', async () => {
  const { load } = scripted({ fallback: (error, id) => error.message + id }, down, 'ok');
  expect({
    failed: await load(1),
    next: await load(1),
    nullFallback: await scripted({ fallback: null }, down).load(),
  }).toEqual({ failed: 'down1', next: 'ok', nullFallback: null });
});

test('staleIfError stands in within its window, before the fallback', async () => {
  const advance = useClock();
  const { load } = scripted({ ttl: '1m', staleIfError: '1h', fallback: 'fallback' }, 'old', down, down);
  await load();
  advance(120_000);
  expect({ value: await load(), warnings: warnings().length }).toEqual({ value: 'old', warnings: 1 });
  advance(3_600_000);
  expect(await load()).toBe('fallback');
});

test('staleWhileRevalidate answers at once, and a failed refresh is a warning', async () => {
  const advance = useClock();
  const { load } = scripted({ ttl: '1m', staleWhileRevalidate: '1h' }, 'old', down, 'new');
  await load();
  advance(120_000);
  expect(await load()).toBe('old');
  await vi.waitFor(() => expect(warnings()).toEqual([expect.stringContaining('background refresh failed')]));
  expect(await load()).toBe('old');
  await vi.waitFor(async () => expect(await load()).toBe('new'));
});

test('a background refresh ends before the script does', async () => {
  const app = project({
    'main.mjs': `import { cachedFetch } from 'fetchkeep'; import { setTimeout } from 'node:timers/promises';
const word = process.argv[2];
console.log(await cachedFetch('cache', { ttl: 0, staleWhileRevalidate: true, ignore: ['word'] })(() => setTimeout(30, word))());`,
  });
  expect([
    await app.run(['main.mjs', 'a']),
    await app.run(['main.mjs', 'b']),
    await app.run(['main.mjs', 'c']),
  ]).toEqual(['a', 'a', 'b']);
});

test('validate makes a stored value a miss and a fresh one an error', async () => {
  let least = 0;
  const validate = {
    '~standard': {
      validate: (value) =>
        value > least ? { value } : { issues: [{ message: 'too small', path: [{ key: 'n' }] }] },
    },
  };
  const { load } = scripted({ validate }, 1, 2, 9);
  await load();
  least = 5;
  await expect(load()).rejects.toThrow('result.n: too small');
  expect(await load()).toBe(9);
  await expect(scripted({ validate: (value) => value > 1 }, 1).load()).rejects.toMatchObject({
    code: 'VALIDATION_FAILED',
  });
});

test('concurrency bounds the runs, and hits do not wait for them', async () => {
  const gates = [];
  const load = cachedFetch(tempDir(), { concurrency: 2, version: 1, name: 'load' })(
    (id) => id && new Promise((resolve) => gates.push(() => resolve(id))),
  );
  await load(0);
  const calls = Promise.all([1, 2, 3].map((id) => load(id)));
  await vi.waitFor(() => expect(gates).toHaveLength(2));
  expect({ hit: await load(0), running: gates.length }).toEqual({ hit: 0, running: 2 });
  gates[0]();
  await vi.waitFor(() => expect(gates).toHaveLength(3));
  gates.forEach((open) => open());
  expect(await calls).toEqual([1, 2, 3]);
});

test('rateLimit spaces the runs', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  onTestFinished(() => vi.useRealTimers());
  const load = cachedFetch(tempDir(), { rateLimit: '2/min' })(() => performance.now());
  await load.has();
  const calls = Promise.all([1, 2, 3, 4, 5].map((id) => load(id)));
  await vi.advanceTimersByTimeAsync(120_000);
  const times = await calls;
  expect(times.map((time) => time - times[0])).toEqual([0, 0, 60_000, 60_000, 120_000]);
});

test('an aborted waiter leaves the others alone, and so does an aborted owner', async () => {
  const [owner, waiter] = [new AbortController(), new AbortController()];
  let runs = 0;
  const load = cachedFetch(tempDir())(({ signal }) =>
    ++runs > 1
      ? 'ok'
      : new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason))),
  );
  const calls = Promise.allSettled([
    load({ signal: owner.signal }),
    load({ signal: waiter.signal }),
    load({}),
  ]);
  await vi.waitFor(() => expect(runs).toBe(1));
  waiter.abort('waiter');
  owner.abort('owner');
  expect((await calls).map(({ value, reason }) => value ?? reason)).toEqual(['owner', 'waiter', 'ok']);
});

test('events tell the story of each call, and a listener that throws breaks nothing', async () => {
  const { load, events } = scripted({ maxEntries: 1 }, 'a', 'b', down);
  await Promise.all([load(1), load(1)]);
  await load(2);
  await load(3).catch(String);
  expect(events.map(({ type, reason, args }) => [type, reason, args].filter(Boolean).join(' ')).join()).toBe(
    'wait 1,miss new 1,stored 1,hit 1,miss new 2,stored 2,evicted 2,miss new 3,error 3',
  );
  for (const onEvent of [
    () => {
      throw down;
    },
    () => Promise.reject(down),
  ])
    expect(await scripted({ onEvent }, 'ok').load()).toBe('ok');
  expect(warnings()).toHaveLength(2);
});

test('the log has a line per call, nested calls indented, and the net saving', async () => {
  // Here only the work takes time, and the 3 ms in which a result is validated.
  const app = project({
    'main.mjs': `import { cachedFetch } from 'fetchkeep';
let now = 0; performance.now = () => now; process.uptime = () => now / 1000;
const cached = cachedFetch({ ignore: ['now'], validate: () => (now += 3) });
const inner = cached((x) => ((now += 1), x)); const outer = cached((x) => ((now += 16), inner(x)));
await outer('\\x1b[2J'); await outer('\\x1b[2J'); await inner('\\x1b[2J');
console.log([outer, inner].map((fn) => Math.round(fn.stats().savedMs)).join());`,
  });
  const { stdout, stderr } = await app.start('main.mjs', { env: { FETCHKEEP_LOG: '1' } }).done;
  expect(stdout + stderr.replace(/\d+ B/g, 'N')).toBe(
    [
      '17,-2',
      "fetchkeep:   miss  inner('\\x1b[2J') took 1ms, N (new arguments)",
      "fetchkeep: miss  outer('\\x1b[2J') took 20ms, N (new arguments)",
      "fetchkeep: hit   outer('\\x1b[2J') saved 17ms, N",
      "fetchkeep: hit   inner('\\x1b[2J') lost 2ms, N",
      'fetchkeep: inner costs more to cache than to run: its hits lost 2ms',
      'fetchkeep: 2 hits saved 15ms; 2 misses took 20ms\n',
    ].join('\n'),
  );
});

test("the time that an entry holds is the function's own, without the check of its arguments", async () => {
  const app = project({
    'main.mjs': `import { cachedFetch } from 'fetchkeep';
let now = 0; performance.now = () => now;
const onEvent = ({ type, computeMs }) => type === 'stored' && console.log(computeMs);
const key = ({ id }) => ((now += 100), id);
await cachedFetch({ ignore: ['now'], key, onEvent })(() => (now += 7))({ id: 1 });`,
  });
  expect(await app.run('main.mjs')).toBe('7');
});

test('concurrency holds for recursive calls, and they cannot deadlock on it', async () => {
  const running = { now: 0, most: 0 };
  const crawl = cachedFetch(tempDir(), { concurrency: 2 })(async (page) => {
    running.most = Math.max(running.most, ++running.now);
    await new Promise(setImmediate);
    running.now--;
    return page < 0 ? Promise.all([1, 2, 3, 4, 5].map((child) => crawl(child))) : page;
  });
  expect({ results: await Promise.all([crawl(-1), crawl(-2), crawl(3)]), mostAtOnce: running.most }).toEqual({
    results: [[1, 2, 3, 4, 5], [1, 2, 3, 4, 5], 3],
    mostAtOnce: 2,
  });
});
