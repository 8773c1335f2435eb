import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { cachedFetch, openCache } from 'fetchkeep';
import { describe, expect, test } from 'vitest';
import { keyValues } from '../../src/key/arguments.js';
import { anyTable, anyValue, SEEDED } from '../support/arbitraries.js';
import { LOCAL_STORES, ROOT, tempDir } from '../support/sandbox.js';

const textOf = (...args) => keyValues(args, String, { isPinned: true }).text;

/** An equal value that shares nothing with the first, and has its keys in the reverse order. */
function rebuild(value) {
  if (Array.isArray(value)) return value.map(rebuild);
  if (value instanceof Map) return new Map([...value].map(rebuild));
  if (value instanceof Set) return new Set([...value].map(rebuild));
  if (typeof value !== 'object' || !value || ![null, Object.prototype].includes(Object.getPrototypeOf(value)))
    return value;
  return Object.setPrototypeOf(
    Object.fromEntries(Object.entries(value).reverse().map(rebuild)),
    Object.getPrototypeOf(value),
  );
}

test('a RegExp counts with the place where its next search starts', () => {
  const at = (lastIndex) => textOf(Object.assign(/a/g, { lastIndex }));
  expect(new Set([textOf(/a/g), at(0), at(1), at(2)]).size).toBe(3);
});

test('durations with one text and different fields do not share a key', { tags: 'slow' }, () => {
  const { Temporal } = createRequire(join(ROOT, 'test/libraries/'))('@js-temporal/polyfill');
  const fields = [{ milliseconds: 1500 }, { seconds: 1, milliseconds: 500 }, { microseconds: 1_500_000 }];
  expect(new Set([...fields, ...fields].map((each) => textOf(Temporal.Duration.from(each)))).size).toBe(3);
});

test('equal arguments share a key', () =>
  fc.assert(
    fc.property(fc.oneof(anyValue, anyTable), (value) => textOf(value) === textOf(rebuild(value))),
    SEEDED,
  ));

test('different arguments never share a key', () => {
  const seen = new Map();
  for (const value of fc.sample(anyValue, { ...SEEDED, numRuns: 5000 })) {
    const text = textOf([value]);
    if (seen.has(text)) expect(isDeepStrictEqual(seen.get(text), value), text).toBe(true);
    seen.set(text, value);
  }
  expect(seen.size).toBeGreaterThan(3000);
});

test('one changed cell changes the key of a table', () =>
  fc.assert(
    fc.property(anyTable, fc.nat(127), anyValue, anyValue, (rows, index, a, b) => {
      const [first, second] = [a, b].map((cell) => textOf(rows.with(index, { ...rows[index], cell })));
      return isDeepStrictEqual(a, b) || first !== second;
    }),
    { ...SEEDED, numRuns: 100 },
  ));

test('heavily shared and densely cyclic graphs are keyed in bounded work', () => {
  const doubled = Array.from({ length: 60 }).reduce((inner) => [inner, inner], 1);
  const web = (label) => {
    const nodes = Array.from({ length: 40 }, (_, id) => ({ id: id === 39 ? label : id }));
    return nodes.map((node) => Object.assign(node, { links: [...nodes] }));
  };
  expect(textOf(doubled).length).toBeLessThan(200);
  expect(textOf(web('a'))).toBe(textOf(web('a')));
  expect(textOf(web('a'))).not.toBe(textOf(web('b')));
});

// Stored entries are found by these. If one changes, every user's cache is lost.
test.each([
  [[], '04c432e914ae1d5fadd4db304a72590c7a4fab242e635d25bc331c52ea04064f'],
  [
    ['a', 1, null, { b: -0, a: [1n, NaN] }],
    '81e306103c8ce181742adf31af4b415a611f68816d8af41f86434067e8ed85a6',
  ],
  [
    [new Date(0), new Map([[1, new Set(['x'])]]), Uint8Array.of(1), new URL('https://example.com/')],
    'd64ea2caf58b31b0c266b041208b6dbd116af7296fbc3e69d886aa81802a028f',
  ],
  [
    [Array.from({ length: 100 }, (_, id) => ({ id, name: `é${id}`, at: new Date(id) }))],
    'b03c6688134b9a09e3b9a134e046d32cc527ea7b433a9072e29f29bcaa1eedef',
  ],
])('a key is pinned (%#)', async (args, key) => {
  const dir = tempDir();
  await cachedFetch(dir)(() => 1, { name: 'pinned', version: 1 })(...args);
  expect((await openCache(dir).list())[0].id).toBe(key);
});

class Mixed {
  open = 1;
  #hidden;
  constructor(hidden) {
    this.#hidden = hidden;
  }
  reveal() {
    return this.#hidden;
  }
}
const form = (value) =>
  Object.entries({ q: value }).reduce((data, entry) => (data.append(...entry), data), new FormData());
const post = (body) => new Request('https://example.com/', { method: 'POST', body });
const closure = (value) => () => value;

describe.each(LOCAL_STORES)('on %s', (store) => {
  async function runsFor(...calls) {
    const cached = cachedFetch(tempDir(), { store })(() => 'result');
    for (const args of calls) await cached(...args);
    return cached.stats().misses;
  }

  test.each([
    ...[
      (q) => new URLSearchParams({ q }),
      (q) => new Set([q]),
      (q) => new Map([[1, q]]),
      (q) => new Date(q.charCodeAt(0)),
      (q) => new Headers({ q }),
    ],
    ...[
      (q) => new Blob([q]),
      form,
      post,
      (q) => post(form(q)),
      (q) => new RegExp(q),
      (q) => new URL(`https://${q}/`),
      (q) => new Mixed(q),
    ],
    ...[
      closure,
      (q) => new Error(q),
      (q) => Object.create({ q }),
      (q) => ({ [Symbol.for('s')]: q }),
      (q) => Object.assign([], { q }),
    ],
  ])('content decides the entry (%#)', async (make) =>
    expect(await runsFor([make('a')], [make('b')], [make('a')])).toBe(2),
  );

  test.each([
    [Int8Array.of(1), Uint8Array.of(1)],
    [Buffer.of(1), Uint8Array.of(1)],
    [new Date(0), new Date(0).toISOString()],
    [NaN, null],
    [1n, 1],
    [0, -0],
    [new Date(0), [['Date', '0'], {}]],
    [[undefined], [['undefined']]],
    ['\ud800', '\ufffd'],
    [new Set([1, 2]), new Set([2, 1])],
    [
      new (class A {
        x = 1;
      })(),
      new (class B {
        x = 1;
      })(),
    ],
  ])('look-alikes get two entries (%#)', async (a, b) => expect(await runsFor([a], [b])).toBe(2));

  const shared = [1];
  const { signal } = new AbortController();
  test.each([
    [[[shared, shared]], [[[1], [1]]]],
    [[{ a: 1, b: 2 }], [{ b: 2, a: 1 }]],
    [[1], [1, undefined]],
    [[1], [1, signal]],
    [[{ a: 1 }], [{ a: 1, signal }]],
  ])('equal calls get one entry (%#)', async (a, b) => expect(await runsFor(a, b)).toBe(1));

  test.each([
    [{ body: Readable.from([]) }, 'arguments[1].body'],
    [[new WeakMap()], 'arguments[1][0]'],
    [
      new (class Hidden {
        #a = 1;
        get a() {
          return this.#a;
        }
      })(),
      'hidden state',
    ],
    [new ReadableStream(), 'ReadableStream'],
    [Promise.resolve(), 'Promise'],
    [Symbol('once'), 'Symbol(once)'],
    [Array.from({ length: 100_000 }).reduce((inner) => [inner], []), 'nested more than 200'],
  ])('what cannot be keyed is refused (%#)', async (value, text) => {
    const error = await runsFor([1, value]).catch((thrown) => thrown);
    expect(error.code).toBe('UNKEYABLE');
    expect(error.message).toContain(text);
    expect(error.message).toContain('`key`');
  });
});
