import { afterEach, expect, test, vi } from 'vitest';
import { tempDir } from '../support/sandbox.js';

afterEach(() => vi.doUnmock('../../src/identity/identity.ts'));

/** The code that reads and writes records, as a release with these rules has it. */
async function release(rules) {
  vi.resetModules();
  vi.doMock('../../src/identity/identity.ts', () => ({ RULES_VERSION: rules, ORDER: 'order' }));
  const { runAsync } = await import('../../src/async/steps.ts');
  const { mergeRecord, parseRecord, readRecord } = await import('../../src/call/notes/record.ts');
  const { recordIdentity } = await import('../../src/call/notes/history.ts');
  return {
    parse: (record) => parseRecord(JSON.stringify({ versions: [], scripts: {}, ...record })),
    read: (store) => runAsync(readRecord(store, 'load')),
    merge: (store, record) => mergeRecord(store, 'load', JSON.stringify(record)),
    run: (store) =>
      recordIdentity(store, 'load', 'main.js', { hash: `h${rules}`, code: 'c', parts: {}, ttl: 1, grace: 0 }),
  };
}

async function newStore() {
  const { openStore } = await import('../../src/store/open.ts');
  return (await openStore(tempDir(), 'files')).store;
}

test.each([
  ['release 8313d9c', { versions: [{}] }, 1, [1]],
  ['release 5c0090d', { versions: [{ run: 'a' }], hasFormat1: false }, 2, [2]],
  ['both releases', { versions: [{ run: 'a' }, {}], hasFormat1: true }, 1, [2, 1]],
])('a record of %s says which rules made its entries', async (_, stored, oldestRules, rules) => {
  const record = (await release(3)).parse(stored);
  expect(record.oldestRules).toBe(oldestRules);
  expect(record.versions.map((version) => version.rules)).toEqual(rules);
});

test.each([
  [[2], 2],
  [[3], 3],
  [[2, 3], 2],
  [[3, 2], 2],
])('after runs under the rules %j, the oldest are %i', async (runs, oldestRules) => {
  const store = await newStore();
  for (const rules of runs) await (await release(rules)).run(store);
  const record = await (await release(3)).read(store);
  expect(record.oldestRules).toBe(oldestRules);
  expect(record.versions.map(({ rules }) => rules)).toEqual(runs.toReversed());
});

test('entries without a record may have been made by any rules', async () => {
  const store = await newStore();
  vi.spyOn(store, 'hasEntries').mockReturnValue(true);
  expect((await (await release(3)).read(store)).oldestRules).toBe(1);
});

test("an archive's earlier rules are added to the record", async () => {
  const [store, next] = [await newStore(), await release(3)];
  await next.run(store);
  await next.merge(store, { versions: [], scripts: {}, hasFormat1: false });
  expect((await next.read(store)).oldestRules).toBe(2);
});
