import assert from 'node:assert';
import { readFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { autoType, csvParse } from 'd3-dsv';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decode } from '../../src/codec/decode.js';
import { encode as encodeSteps } from '../../src/codec/encode.js';
import { runAsync } from '../../src/async/steps.js';
import { ReachedProgram } from '../../src/wrap/program.js';
import { project } from '../support/sandbox.js';
import { anyTable, anyValue, SEEDED } from '../support/arbitraries.js';

/** The options of a call whose function is `reaching`. */
const withProgram = ({ reaching, ...options } = {}) => ({
  ...options,
  program: () => new ReachedProgram({}, { classes: {}, function: reaching }),
});
const encode = (value, options) => runAsync(encodeSteps(value, withProgram(options)));

async function roundTrip(value, options) {
  const { codec, chunks } = await encode(value, options);
  // Unaligned, as a body is inside an entry.
  return decode(codec, Buffer.concat([Buffer.alloc(3), ...chunks]).subarray(3), withProgram(options));
}
const inOrder = (value) => inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null });
const table = (row, length = 200) => Array.from({ length }, (_, index) => row(index));

test('every value comes back strictly deep-equal', () =>
  fc.assert(
    fc.asyncProperty(anyValue, async (value) => assert.deepStrictEqual(await roundTrip(value), value)),
    { ...SEEDED, numRuns: 1000 },
  ));

test('every table comes back with its key order and repeated rows, also inside a result', () =>
  fc.assert(
    fc.asyncProperty(anyTable, async (rows) => {
      const copy = (await roundTrip({ at: new Map([['rows', rows]]) })).at.get('rows');
      assert.deepStrictEqual(copy, rows);
      expect(copy.map(Object.keys)).toEqual(rows.map(Object.keys));
      expect(copy.at(-1) === copy[3]).toBe(rows.at(-1) === rows[3]);
    }),
    { ...SEEDED, numRuns: 150 },
  ));

test.each(['movies.json', 'earthquakes.json', 'birdstrikes.csv', 'zipcodes.csv'])(
  '%s comes back exactly, in fewer bytes than JSON',
  async (name) => {
    const text = readFileSync(`node_modules/vega-datasets/data/${name}`, 'utf8');
    const value = name.endsWith('csv') ? csvParse(text, autoType) : JSON.parse(text);
    assert.deepStrictEqual(await roundTrip(value), value);
    expect(Buffer.concat((await encode(value)).chunks).length).toBeLessThan(
      JSON.stringify(value).length * 0.6,
    );
  },
);

test.each([
  ['-0 among small integers', table((index) => (index === 9 ? -0 : index % 3))],
  ['decimals that overflow when scaled', table((index) => (index === 199 ? 0.0000001 : 2e9))],
  [
    'a surrogate pair split over two cells',
    table((index) => (index % 2 ? `\udc00${index}` : `${index}\ud83d`)),
  ],
  ['invalid dates', table((index) => ({ at: new Date(index % 2 ? NaN : index) }))],
  ['empty strings and rows', table((index) => (index % 2 ? '' : {}))],
  ['many shapes', table((index) => ({ [`k${index}`]: index }))],
  ['a long text with a lone surrogate', `${'é€'.repeat(20_000)}\ud800`],
  ['a regex match', 'abc'.match(/(?<first>a)b/)],
  [
    'an error with a cause and a code',
    Object.assign(new RangeError('far', { cause: { at: 1n } }), { code: 'X' }),
  ],
  [
    'views and buffers',
    [
      new DataView(new ArrayBuffer(3)),
      BigInt64Array.of(-1n),
      new ArrayBuffer(2),
      Object.assign(new Uint8Array(5000), { shape: [2] }),
    ],
  ],
  ['URLs', [new URL('https://a.example/?q=1'), new URLSearchParams('a=1&a=2')]],
])('%s', async (_, value) => expect(inOrder(await roundTrip(value))).toBe(inOrder(value)));

test('cycles and shared objects keep their identity', async () => {
  const rows = table((id) => ({ id, tags: [] }));
  rows.forEach((row) => (row.all = rows));
  rows[7].tags = rows[8].tags;
  const map = new Map();
  const [copy, mapCopy] = await roundTrip([rows, map.set(map, rows[5])]);
  expect(copy[150].all).toBe(copy);
  expect(copy[7].tags).toBe(copy[8].tags);
  expect(mapCopy.get(mapCopy)).toBe(copy[5]);
});

test('listed classes are restored, also those with toJSON or a built-in parent', async () => {
  class Point {
    x = 1;
    toJSON() {
      return 'lossy';
    }
  }
  class Tally extends Map {}
  const value = [new Point(), new Tally([[1, new Point()]])];
  assert.deepStrictEqual(await roundTrip(value, { classes: [Point, Tally] }), value);
});

class Row {}
class Tags extends Set {}
class Sealed {
  #content;
  constructor(content) {
    this.#content = content;
  }
  get content() {
    return this.#content;
  }
}
const asRow = (fields) => Object.setPrototypeOf({ ...fields }, Row.prototype);

test('every value comes back inside instances of the classes that a function reaches', () =>
  fc.assert(
    fc.asyncProperty(anyValue, anyTable, async (inner, rows) => {
      const value = [asRow({ inner }), new Tags([inner]), rows.map(asRow)];
      value[0].self = value[0];
      assert.deepStrictEqual(await roundTrip(value, { reaching: () => [Row, Tags] }), value);
    }),
    { ...SEEDED, numRuns: 60 },
  ));

test('every value comes back through a serializer, alone, repeated and in a table', () => {
  const serializers = [
    {
      name: 'Sealed',
      is: (v) => v instanceof Sealed,
      encode: (v) => v.content,
      decode: (data) => new Sealed(data),
    },
  ];
  return fc.assert(
    fc.asyncProperty(anyValue, anyTable, async (inner, rows) => {
      const sealed = new Sealed(inner);
      const [one, again, column] = await roundTrip([sealed, sealed, rows.map((row) => new Sealed(row))], {
        serializers,
      });
      assert.deepStrictEqual(
        [one.content, one === again, column.map(({ content }) => content)],
        [inner, true, rows],
      );
    }),
    { ...SEEDED, numRuns: 60 },
  );
});

test('a File keeps its name and bytes', async () => {
  const copy = await roundTrip(new File(['abc'], 'a.txt', { type: 'text/plain', lastModified: 5 }));
  expect({
    name: copy.name,
    type: copy.type,
    lastModified: copy.lastModified,
    text: await copy.text(),
  }).toEqual({ name: 'a.txt', type: 'text/plain', lastModified: 5, text: 'abc' });
});

class Secret {
  #value = 1;
  get() {
    return this.#value;
  }
}
test.each([
  [{ a: [{ run() {} }] }, 'result.a[0].run is a function'],
  [table((index) => ({ cell: index === 170 ? Symbol() : 1 })), 'result[170].cell is a symbol'],
  [{ at: new (class Unlisted {})() }, 'result.at is an instance of Unlisted'],
  [new Secret(), 'private state'],
  [{ [Symbol('s')]: 1 }, 'symbol as a key'],
  [[new WeakMap()], 'WeakMap'],
  [[Promise.resolve()], 'is a promise'],
  [new Proxy({}, {}), 'Proxy'],
  [Array.from({ length: 5000 }).reduce((next) => ({ next }), {}), 'nested more than 500'],
])('a value that would change is refused with its path (%#)', (value, message) =>
  expect(encode(value, { classes: [Secret] })).rejects.toThrow(message),
);

test('an entry cannot name code to run', () => {
  const tree = Buffer.from(`....${JSON.stringify(['bytes', 'Function', [0, 0]])}`);
  tree.writeUInt32LE(tree.length - 4);
  expect(() => decode(3, tree)).toThrow('Unknown type Function');
});

test('keys that look like code stay keys, also where code from text is forbidden', async () => {
  const app = project({
    'main.mjs': `import assert from 'node:assert'; import { cachedFetch } from 'fetchkeep';
const keys = ['__proto__', '"}; process.exit(9); //', '7', 'a#', '*/ \\u2028'];
const make = () => Array.from({ length: 1000 }, (_, id) => Object.fromEntries(keys.map((key, index) => [key, [id, id / 4, 'é' + id, key + (id % 3), null][index]])));
const load = cachedFetch('cache', { version: 1 })(make);
assert.deepStrictEqual(await load(), make()); console.log(String(load.stats().hits));`,
  });
  await app.run('main.mjs');
  expect({
    generated: await app.run('main.mjs'),
    forbidden: await app.run(['--disallow-code-generation-from-strings', 'main.mjs']),
  }).toEqual({ generated: '1', forbidden: '1' });
});
