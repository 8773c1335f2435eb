// @module-tag slow
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { cli } from '../support/sandbox.js';
import { serve } from '../support/servers.js';
import { VALUES } from './values.js';

async function show(app, name, ...flags) {
  const [{ id }] = JSON.parse((await cli(app.dir, 'ls', name, '--dir', 'cache', '--json')).stdout);
  return (await cli(app.dir, 'show', id, '--dir', 'cache', ...flags)).stdout;
}

describe.each(Object.entries(VALUES))('%s', (_, { imports, make, read, onlyResult, shown, classes }) => {
  test('is a result, an argument and a captured value in a second process', async () => {
    const app = script(`${imports}
const make = cached(async (n) => (${make}));
const taking = cached((v) => JSON.stringify(${read}));
const v = await make(Number(process.argv[2] ?? 1));
const capturing = cached(() => JSON.stringify(${read}));
print(await taking(v), await capturing(), ${read}, ${onlyResult});`);
    const output = await app.expectCached();
    if (shown) expect(await show(app, 'make', '--json')).toContain(shown);
    await app.expectMiss({ args: ['2'] }, output);
  });

  if (classes)
    test('is stored under a `version`, with one mention in `classes`', async () => {
      await script(`${imports}
const v = await cached(async (n) => (${make}), { name: 'make', version: 1, classes: ${classes} })(1); print(${read});`).expectCached();
    });
});

test('a table is shown as rows and as CSV, and described where its library is not installed', async () => {
  const app = script(`import { tableFromArrays } from 'apache-arrow';
const make = cached(() => tableFromArrays({ x: Int8Array.of(1, 2), city: ['a', '=b'] })); await make();`);
  await app.run();
  expect(await show(app, 'make', '--csv')).toBe("x,city\n1,a\n2,'=b\n");
  expect(await show(app, 'make')).toMatch(/2 +=b\n2 rows, 2 columns/);
  fs.rmSync(join(app.dir, 'node_modules/apache-arrow'));
  expect(await show(app, 'make')).toContain(
    'An Arrow table of 2 rows with the columns x, city. Install apache-arrow',
  );
});

test('a rollup is written as CSV, with its keys as text', async () => {
  const app = script(`import { rollup } from 'd3-array'; import { DateTime, Interval } from 'luxon';
const make = cached(() => rollup([1, 2], () => Interval.after(DateTime.utc(2020), { days: 1 }), () => new Date(0))); await make();`);
  await app.run();
  expect(await show(app, 'make', '--csv')).toBe(
    'key,value\n1970-01-01T00:00:00.000Z,2020-01-01T00:00:00.000Z/2020-01-02T00:00:00.000Z\n',
  );
});

test.each([
  [
    'an SDK client',
    `import OpenAI from 'openai'; const make = (word) => new OpenAI({ apiKey: 'k', baseURL: 'http://127.0.0.1:1/' + word }); const read = (client) => client.baseURL;`,
  ],
  [
    'a zod schema',
    `import { z } from 'zod'; const make = (word) => z.object({ a: z.string().min(word.length) }); const read = (schema) => schema.safeParse({ a: 'abc' }).success;`,
  ],
])('%s is keyed as an argument as it is when captured', async (_, body) => {
  const app = script(`${body} const f = cached((value) => read(value));
print(await f(make('a')), await f(make('longer')));`);
  await app.expectMiss(["make('a')", "make('other')"], await app.expectCached());
});

test.each([
  [
    'an Arrow table',
    `import { tableFromArrays } from 'apache-arrow'; const t = tableFromArrays({ x: new Int32Array(1000) }); const read = () => t.getChild('x').get(7); const change = () => t.getChild('x').set(7, 5);`,
  ],
  [
    'a polars table',
    `import pl from 'nodejs-polars'; const t = pl.DataFrame({ x: [1] }); const read = () => t.toRecords(); const change = () => (t.columns = ['y']);`,
  ],
])('a change to %s between two calls misses', async (_, body) => {
  await script(
    `${body} const f = cached(() => read()); print(await f()); change(); print(await f());`,
  ).expectCached();
});

describe('the advice of a warning leads to a hit', () => {
  const serializer = (name, encode, decode) =>
    `serializers: [{ name: 'it', is: (v) => v instanceof ${name}, encode: (v) => ${encode}, decode: (data) => ${decode} }]`;
  // Each row: the script's top, the result, the warning, the edit that it advises, and what to print.
  test.each([
    [
      '',
      '({ n: 1, twice: () => 2 })',
      'result.twice is a function. Leave it out of the result',
      [', twice: () => 2', ''],
    ],
    [
      '',
      '() => [1, 2]',
      'result is a function. Return the data that it is made from',
      ['() => [1, 2]', '[1, 2]'],
    ],
    [
      '',
      "({ n: 1, get late() { throw new Error('not found'); } })",
      'result throws when it is read. Return a copy of the parts that you need',
      [", get late() { throw new Error('not found'); }", ''],
    ],
    [
      '',
      "await (async (reply) => (await reply.text(), reply))(new Response('a'))",
      'result is a Response whose body was already read. Return what you read from it',
      [', reply))', '))'],
    ],
    ['', "[Symbol('a')]", 'result[0] is a symbol. Leave it out of the result', ["Symbol('a')", '']],
    [
      '',
      "({ [Symbol('a')]: 1, n: 2 })",
      'result has a symbol as a key. Return a copy without that key',
      ["[Symbol('a')]: 1,", ''],
    ],
    [
      '',
      '({ rows: Promise.resolve([1]) })',
      'result.rows is a promise. Await it',
      ['Promise.', 'await Promise.'],
    ],
    [
      '',
      'new Set([1]).values()',
      'result is an iterator. Collect it into an array',
      ['new Set([1]).values()', '[...new Set([1]).values()]'],
    ],
    [
      '',
      'new Proxy({ n: 1 }, {})',
      'result is a Proxy. Return a plain copy of it',
      ['new Proxy({ n: 1 }, {})', '{ ...new Proxy({ n: 1 }, {}) }'],
    ],
    [
      '',
      'Object.create({ n: 1 })',
      'result inherits from an object that is no class. Return a copy, { ...value }',
      ['Object.create({ n: 1 })', '{ ...Object.create({ n: 1 }) }'],
    ],
    [
      `import { Readable } from 'node:stream';`,
      'Readable.from([1])',
      'result is a stream. Read it, and return the data',
      ['Readable.from([1])', 'await Readable.from([1]).toArray()'],
    ],
    [
      `import axios from 'axios';`,
      "await axios.get('{SERVER}')",
      'result is an axios response, which holds a socket. Return its .data',
      ["'))", "')).data"],
    ],
    [
      `import pl from 'nodejs-polars';`,
      'pl.DataFrame({ x: [1] }).lazy()',
      'result is a lazy polars query. Return its .collectSync()',
      ['.lazy()', '.lazy().collectSync()'],
    ],
    [
      'class Money { #cents; constructor(cents) { this.#cents = cents; } toJSON() { return this.#cents; } }',
      '[new Money(5)]',
      'result[0] is an instance of Money, whose private state cannot be restored. Add a serializer for Money to `serializers`',
      ['/*options*/', serializer('Money', 'v.toJSON()', 'new Money(data)')],
    ],
    [
      'const state = new WeakMap(); const put = (owner, n) => state.set(owner, n); class Box { constructor(n) { put(this, n); } toJSON() { return Box.read(this); } } Box.read = (box) => state.get(box);',
      'Array.from({ length: 200 }, (_, n) => new Box(n))',
      'result[0] is an instance of Box, whose private state cannot be restored. Add a serializer for Box to `serializers`',
      ['/*options*/', serializer('Box', 'v.toJSON()', 'new Box(data)')],
    ],
    [
      'const heap = []; class Tensor { constructor(n) { this.pointer = heap.push(n) - 1; } dispose() {} toJSON() { return heap[this.pointer]; } } const pinned = { version: 1 };',
      'new Tensor(2)',
      'result is an instance of Tensor, which holds a resource. Add a serializer for Tensor to `serializers`',
      ['/*options*/', serializer('Tensor', 'v.toJSON()', 'new Tensor(data)')],
    ],
    [
      'function Fit(slope) { this.toJSON = () => slope; }',
      'new Fit(2)',
      'result.toJSON is a function. Add a serializer for Fit to `serializers`',
      ['/*options*/', serializer('Fit', 'v.toJSON()', 'new Fit(data)')],
    ],
    [
      '',
      "new Intl.Locale('de')",
      'result is an instance of Locale, which cannot be restored. Add a serializer for Locale to `serializers`',
      ['/*options*/', serializer('Intl.Locale', 'String(v)', 'new Intl.Locale(data)')],
    ],
    [
      '',
      "(await import('luxon')).DateTime.utc(2020)",
      'result is an instance of DateTime, a class that the next run would not find. Import or declare it outside the function, and add classes: [DateTime]',
      ['/*options*/ });', "classes: [DateTime] }); import { DateTime } from 'luxon';"],
    ],
    [
      `import dayjs from 'dayjs'; const pinned = { version: 1 };`,
      'dayjs(0)',
      'result is an instance of dayjs, a class that the next run would not find. Import or declare it outside the function, and add classes: [dayjs]',
      ['/*options*/', 'classes: [dayjs]'],
    ],
  ])('%s %s', async (top, result, warning, edit) => {
    const server = (await serve((_, response) => response.end('text'))).url;
    const app = script(
      `${top}
const f = cached(async () => (${result}), { name: 'f', ${top.includes('pinned') ? '...pinned,' : ''} /*options*/ });
const value = await f(); print(value.request ? value.data : value.collectSync || 'late' in Object(value) ? '' : value);`,
      { server },
    );
    expect((await app.run()).warnings).toEqual([
      `UNSTORABLE: f: the result was returned but not stored: ${warning}.`,
    ]);
    await app.apply(edit);
    await app.expectCached();
  });

  test.each([
    [
      'Array.from({ length: 600 }).reduce((next) => ({ next }), {})',
      '',
      /nested more than 500 levels deep. Return its parts as an array/,
      ['.reduce((next) => ({ next }), {})', ''],
    ],
    ["'x'.repeat(2000)", "maxSize: '1kB'", /larger than maxSize .*Raise maxSize/, ['1kB', '1MB']],
    [
      'new Date(0)',
      "serializers: [{ name: 'D', is: (v) => v instanceof Date, encode: (v) => [v.getTime], decode: ([ms]) => new Date(ms) }]",
      /result.encoded\[0\] is a function. Let the `encode` of the serializer D give plain data/,
      ['getTime', 'getTime()'],
    ],
  ])('for %s', async (result, options, warning, edit) => {
    const app = script(`const f = cached(() => ${result}, { ${options} }); print(typeof (await f()));`);
    expect((await app.run()).warnings).toEqual([expect.stringMatching(warning)]);
    await app.apply(edit);
    await app.expectCached();
  });

  test('for a class that is loaded only by the call', async () => {
    const app = script(
      `let luxon; const f = cached(async () => (luxon ??= await import('luxon')).DateTime.utc(2020), { /*options*/ }); print(await f());`,
    );
    await app.run();
    expect((await app.run()).warnings).toEqual([
      expect.stringMatching(/^MISSING_CLASS: .* DateTime, .* add it to `classes`/),
    ]);
    await app.apply(['/*options*/ });', "classes: [DateTime] }); import { DateTime } from 'luxon';"]);
    await app.expectCached();
  });

  test.each([
    [
      'f(secret)',
      '',
      'arguments[0] cannot be part of a key: it is a WeakMap. Use the `key` option',
      ['/*options*/', "key: () => 'a'"],
    ],
    [
      'f()',
      'deps: [secret]',
      'deps[0] cannot be part of a key: it is a WeakMap. In its place, list what matters',
      ['[secret]', "['a']"],
    ],
    [
      'f(1)',
      'key: () => secret',
      'key() cannot be part of a key: it is a WeakMap. Let it give what matters',
      ['=> secret', "=> 'a'"],
    ],
  ])('for %s with %s', async (call, options, message, edit) => {
    const app = script(
      `const secret = new WeakMap(); const f = cached(() => 1, { ${options} /*options*/ }); print(await ${call});`,
    );
    await expect(app.run()).rejects.toThrow(message);
    await app.apply(edit);
    await app.expectCached();
  });
});

describe('serializers', () => {
  const MONEY = `class Money { #cents; constructor(cents) { this.#cents = cents; } get cents() { return this.#cents; } half() { return new Money(this.cents / 2); } }
const serializers = [{ name: 'Money', is: (v) => v instanceof Money, encode: (v) => v.cents, decode: (data) => new Money(data) }];
const fee = new Money(10);
const f = cached((prices) => prices.map((price) => new Money(price.half().cents + [fee].at(0).cents)), { serializers });
print((await f(Array.from({ length: 200 }, (_, at) => new Money(at + 1)))).at(-1).cents);`;

  test.each([
    ['an argument', ['at + 1', 'at + 2']],
    ['a captured value', ['Money(10)', 'Money(11)']],
    ['a method', ['/ 2', '/ 4']],
  ])('follow a change to %s', async (_, edit) => {
    const app = script(MONEY);
    await app.expectMiss(edit, await app.expectCached());
  });

  test.each([
    ['gone', ['[serializer]', '[]']],
    ['edited', ['v.n, decode: (n) => ({ n })', '-v.n, decode: (n) => ({ n: -n })']],
  ])('an entry whose serializer is %s is a miss', async (_, edit) => {
    const app =
      script(`const serializer = { name: 'N', is: (v) => 'n' in v, encode: (v) => v.n, decode: (n) => ({ n }) };
const f = cached(() => ({ n: 1 }), { serializers: [serializer] }); print(await f());`);
    const output = await app.expectCached();
    await app.apply(edit);
    expect(await app.run()).toEqual({ output, misses: [expect.any(String)], warnings: [] });
  });
});

test('renaming the variable that leads to a class is no reason to miss', async () => {
  const app = script(
    `class Sale { total() { return 1; } } const helpers = { Sale }; const f = cached(() => new helpers.Sale(), { name: 'f' }); print((await f()).total());`,
  );
  const output = await app.expectCached();
  await app.apply(['helpers', 'models']);
  await app.run();
  await cli(app.dir, 'keep', 'f', '--dir', 'cache');
  expect(await app.run()).toEqual({ output, misses: [], warnings: [] });
});

test.each([
  ['an object', 'Object.fromEntries(keys.map((key) => [key, text]))', 'Object.values(v)'],
  [
    'a Map of rows with other keys each',
    'new Map(keys.map((key) => [key, { [key]: text }]))',
    '[...v].map(([key, row]) => row[key])',
  ],
])('60,000 keys of %s share one 10 kB string, under a 128 MB heap', async (_, make, values) => {
  const app = script(
    `const f = cached(() => { const text = 'x'.repeat(10_000); const keys = Array.from({ length: 60_000 }, (_, at) => 'k' + at); return ${make}; });
const v = await f(); print(${values}.filter((text) => text.length === 10_000).length);`,
    { flags: ['--max-old-space-size=128'] },
  );
  expect(await app.expectCached()).toBe('[60000]');
});

test('a polars table that is read from a download is stored', async () => {
  const { url } = await serve((request, response) => response.end('x\n1\n2\n'));
  const app = script(`import pl from 'nodejs-polars'; const http = httpCache('cache');
const load = cached(async (url) => pl.readCSV(await http.download(url))); print((await load('${url}/a.csv')).toRecords());`);
  expect(await app.expectCached()).toBe('[[{"x":1},{"x":2}]]');
});
