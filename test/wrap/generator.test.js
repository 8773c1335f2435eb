import fs from 'node:fs';
import { cachedFetch } from 'fetchkeep';
import { expect, test, vi } from 'vitest';
import { collect, filesIn, tempDir, useClock, warnings } from '../support/sandbox.js';

function setUp(options) {
  const log = [];
  async function* pages(count) {
    log.push('start');
    try {
      for (let page = 0; page < count; page++) count += (yield { page }) ?? 0;
      return 'end';
    } finally {
      log.push('stop');
    }
  }
  const dir = tempDir();
  return { log, dir, pages: cachedFetch(dir, options)(pages) };
}
const TWO = [{ page: 0 }, { page: 1 }];

test('a miss streams, and a hit replays the items as they were yielded', async () => {
  const { log, pages } = setUp();
  for await (const item of pages(2)) {
    expect(log).toEqual(['start']);
    item.page = 'changed';
  }
  const replay = pages(2);
  expect({
    first: (await replay.next()).value,
    second: (await replay.next()).value,
    returned: (await replay.next()).value,
    log,
  }).toEqual({ first: TWO[0], second: TWO[1], returned: 'end', log: ['start', 'stop'] });
});

test('a generator that is left early is closed, and not stored', async () => {
  const { log, pages } = setUp();
  for await (const item of pages(2)) if (item) break;
  expect({ log: [...log], stored: await pages.has(2), nextRun: await collect(pages(2)) }).toEqual({
    log: ['start', 'stop'],
    stored: false,
    nextRun: TWO,
  });
});

test('concurrent consumers share one run', async () => {
  const { log, pages } = setUp();
  expect({
    results: await Promise.all([collect(pages(2)), collect(pages(2))]),
    logLength: log.length,
  }).toEqual({ results: [TWO, TWO], logLength: 2 });
});

test('a paused consumer does not hold the others up, and still stores', async () => {
  const { pages, dir } = setUp();
  const paused = pages(2);
  await paused.next();
  expect(await collect(pages(2))).toEqual(TWO);
  for (const entry of filesIn(dir, /\.fk$/)) fs.rmSync(entry);
  await collect(paused);
  expect(await pages.has(2)).toBe(true);
});

test('a value sent in reaches the real generator, on a miss and on a hit', async () => {
  const { pages } = setUp();
  for (const isStored of [false, true]) {
    const source = pages(1);
    await source.next();
    expect({
      value: (await source.next(1)).value,
      done: (await source.next()).done,
      stored: await pages.has(1),
    }).toEqual({ value: { page: 1 }, done: true, stored: isStored });
    expect(await collect(pages(1))).toEqual([{ page: 0 }]);
  }
});

test('an error or an unstorable item leaves nothing stored', async () => {
  const c = cachedFetch(tempDir());
  const failing = c(async function* () {
    yield 1;
    throw new Error('late');
  });
  const odd = c(async function* () {
    yield Math.max;
    yield 2;
  });
  await expect(collect(failing())).rejects.toThrow('late');
  expect({
    items: await collect(odd()),
    failingStored: await failing.has(),
    oddStored: await odd.has(),
    warnings: warnings().length,
  }).toEqual({ items: [Math.max, 2], failingStored: false, oddStored: false, warnings: 1 });
});

test('a stale generator is refreshed in the background', async () => {
  const advance = useClock();
  const { pages } = setUp({ ttl: '1m', staleWhileRevalidate: '1h' });
  await collect(pages(2));
  advance(61_000);
  expect(await collect(pages(2))).toEqual(TWO);
  await vi.waitFor(async () => expect(await pages.has(2)).toBe(true));
});

test('it also runs with caching off', async () =>
  expect(await collect(setUp({ mode: 'off' }).pages(2))).toEqual(TWO));

test('a cacheIf that throws costs a warning, and the items still arrive', async () => {
  const { pages } = setUp({ cacheIf: (items) => items.missing.length > 0 });
  expect(await collect(pages(2))).toEqual(TWO);
  expect({ stored: await pages.has(2), warnings: warnings() }).toEqual({
    stored: false,
    warnings: [expect.stringContaining('cacheIf threw')],
  });
});
