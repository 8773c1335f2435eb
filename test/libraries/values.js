// Values that analysts return. `make` is an expression that gives one from a number `n`, and `read` one that asks a
// value `v` all that could tell it from a poor copy. `shown` is a part of what `fetchkeep show --json` prints.

const TEMPORAL = {
  make: `{ day: Temporal.PlainDate.from({ year: 2020, month: 2, day: n }).withCalendar('gregory'), at: Temporal.ZonedDateTime.from('2021-11-07T01:30:00.123456789-05:00[America/New_York]'),
    span: Temporal.Duration.from({ milliseconds: 1500 }), month: Temporal.PlainYearMonth.from('2020-02'), birthday: Temporal.PlainMonthDay.from('02-29'),
    now: Temporal.Instant.fromEpochMilliseconds(n), time: Temporal.PlainTime.from('10:00:00.5'), wall: Temporal.PlainDateTime.from('2020-01-01T10:00') }`,
  read: `[Object.values(v).map(String), v.day.add({ days: 30 }), v.at.add({ hours: 24 }), v.at.epochNanoseconds + '', v.span.milliseconds, v.day instanceof Temporal.PlainDate]`,
  shown: '"2021-11-07T01:30:00.123456789-05:00[America/New_York]"',
  classes: `Object.getOwnPropertyNames(Temporal).map((name) => Temporal[name]).filter((item) => typeof item === 'function')`,
};

const ARROW = {
  make: `new arrow.Table({ id: arrow.vectorFromArray([n, null, 3], new arrow.Int16()), big: arrow.vectorFromArray([1n, 2n ** 60n, 3n]), city: arrow.vectorFromArray(['a', 'b', 'a']),
    at: arrow.vectorFromArray([0, 1, 2], new arrow.TimestampMillisecond('Europe/Paris')), tags: arrow.vectorFromArray([[1], [], [2, 3]], new arrow.List(new arrow.Field('item', new arrow.Int8()))) })`,
  read: `[v instanceof arrow.Table, v.schema.fields.map(String), v.toArray().map(String), v.getChild('id').nullCount]`,
  shown: '{"id":null,"big":"1152921504606846976","city":"b","at":"1970-01-01T00:00:00.001Z","tags":[]}',
};

export const VALUES = {
  "a class of the user's": {
    imports: `class Base { get kind() { return 'sale'; } } class Sale extends Base { constructor(net) { super(); this.net = net; } gross() { return this.net * 1.2; } }`,
    make: '[new Sale(n), Array.from({ length: 200 }, (_, at) => new Sale(at))]',
    read: '[v[0] instanceof Sale, v[0].gross(), v[0].kind, v[1][199].gross()]',
    shown: '{"net":1}',
    classes: '[Sale]',
  },
  'one of two classes with the same name and text': {
    imports: `const model = (rate) => class Model { constructor(n) { this.n = n; } get value() { return this.n * rate; } }; const [Low, High] = [model(2), model(10)];`,
    make: '[new High(n), new Low(n)]',
    read: '[v[0] instanceof High, v[0].value, v[1].value]',
  },
  'a member of an enum': {
    imports: `class Side { static BUY = new Side('buy'); constructor(name) { this.name = name; } }`,
    make: '({ n, side: Side.BUY })',
    read: '[v.n, v.side.name]',
    onlyResult: 'v.side === Side.BUY',
  },
  'a list that ends in a sentinel': {
    imports: `const END = {}; const KINDS = { odd: { step: 2 } }; class List { constructor(n) { this.n = n; this.kind = KINDS.odd; this.next = n ? new List(n - 1) : END; } get size() { return this.next === END ? 1 : 1 + this.next.size; } }`,
    make: 'new List(n)',
    read: '[v.size]',
    onlyResult: 'v.kind === KINDS.odd',
  },
  'an error class': {
    imports: 'class Rejected extends Error { constructor(code) { super("no"); this.code = code; } }',
    make: 'new Rejected(n)',
    read: '[v instanceof Rejected, v.message, v.code]',
  },
  'd3.rollup': {
    imports: `import { rollup, InternMap } from 'd3-array';`,
    make: `rollup([{ on: new Date(0), n }, { on: new Date(0), n: 2 }], (rows) => rows[0].n + rows[1].n, (row) => row.on)`,
    read: '[v instanceof InternMap, v.get(new Date(0)), v.set(new Date(0), v.get(new Date(0))).size]',
    shown: '"1970-01-01T00:00:00.000Z",\n    3',
    classes: '[InternMap]',
  },
  dayjs: {
    imports: `import dayjs from 'dayjs'; import utc from 'dayjs/plugin/utc.js'; import zones from 'dayjs/plugin/timezone.js'; dayjs.extend(utc); dayjs.extend(zones);`,
    make: `dayjs.utc('2020-03-01').add(n, 'day').tz('Asia/Tokyo')`,
    read: `[dayjs.isDayjs(v), v.format(), v.add(1, 'month').format(), v.utcOffset()]`,
    classes: '[dayjs]',
  },
  luxon: {
    imports: `import { DateTime, Duration, Interval } from 'luxon';`,
    make: `({ at: DateTime.fromISO('2021-03-27T12:00', { zone: 'Europe/Berlin', locale: 'de' }).plus({ minutes: n }), span: Duration.fromObject({ hours: 36 }), year: Interval.after(DateTime.utc(2020), { years: 1 }) })`,
    read: `[v.at instanceof DateTime, v.at.plus({ days: 1 }).toISO(), v.at.toFormat('cccc LLLL'), v.at.weekNumber, v.span.as('days'), v.year.length('days')]`,
    shown: '"2021-03-27T12:01:00.000+01:00[Europe/Berlin]"',
    classes: '[DateTime]',
  },
  'temporal-polyfill': { imports: `import { Temporal } from 'temporal-polyfill';`, ...TEMPORAL },
  '@js-temporal/polyfill': { imports: `import { Temporal } from '@js-temporal/polyfill';`, ...TEMPORAL },
  ...(globalThis.Temporal && { "the runtime's Temporal": { imports: '', ...TEMPORAL } }),
  'decimal.js': {
    imports: `import Decimal from 'decimal.js'; const Fine = Decimal.clone({ precision: 40 });`,
    make: `[new Decimal('-0.00012345678901234567890123').times(n), new Fine(n), new Decimal('1200'), new Decimal(Infinity)]`,
    read: '[v[0] instanceof Decimal, v.map((item) => item.div(3))]',
    shown: '"-0.0001234567890123456789",\n  "1",\n  "1200",\n  "Infinity"',
  },
  'ml-matrix': {
    imports: `import { Matrix, inverse } from 'ml-matrix';`,
    make: 'new Matrix([[n, 2], [3, 5]])',
    read: '[v instanceof Matrix, v.mmul(v), inverse(v)]',
  },
  'DuckDB rows with a DATE': {
    imports: `import { DuckDBInstance } from '@duckdb/node-api';
const query = async (sql) => (await (await (await DuckDBInstance.create()).connect()).runAndReadAll(sql)).getRowObjects();`,
    make: "await query(`select date '2020-01-01' + (range + ${n})::int as day, 1.50::decimal(9, 2) as price, timestamp '2020-01-01 10:00:00.000001' as stamp from range(200)`)",
    read: '[v[199].day.toString(), v[0].day.toParts(), v[0].price.toDouble(), String(v[0].stamp)]',
    shown: '{"day":"2020-01-02","price":"1.50","stamp":"2020-01-01T10:00:00.000001Z"}',
  },
  'an Arrow table': { imports: `import * as arrow from 'apache-arrow';`, ...ARROW, classes: '[]' },
  'an Arrow table from require': {
    imports: `import { createRequire } from 'node:module'; const arrow = createRequire(import.meta.url)('apache-arrow');`,
    ...ARROW,
  },
  'a large Arrow table, joined and cut': {
    imports: `import { tableFromArrays } from 'apache-arrow'; const part = (n, city) => tableFromArrays({ x: Float64Array.from({ length: 30_000 }, (_, at) => at * n), city: Array(30_000).fill(city) });`,
    make: `part(n, 'a').concat(part(2, 'b')).slice(5)`,
    read: '[v.numRows, v.get(0), v.get(59_000)]',
  },
  'an Arrow vector': {
    imports: `import { vectorFromArray } from 'apache-arrow';`,
    make: `vectorFromArray([n, null, 2.5])`,
    read: '[String(v.type), [...v]]',
  },
  'an arquero table, filtered, grouped and ordered': {
    imports: `import { table, desc, op } from 'arquero';`,
    make: `table({ k: ['a', 'b', 'a', 'b', 'a'], x: Int32Array.of(n, 4, 4, 0, 4) }).filter((d) => d.x > 0).groupby('k').orderby(desc('x'))`,
    read: `[v.objects(), v.rollup({ sum: op.sum('x') }).objects(), v.derive({ rank: op.rank() }).objects(), v.reify().count().objects(), v.totalRows(), v.column('x').constructor.name]`,
    shown: '[\n  {"k":"b","x":4},\n  {"k":"a","x":4},\n  {"k":"a","x":4},\n  {"k":"a","x":1}\n]',
  },
  'an arquero table, grouped by an expression and cut': {
    imports: `import { table, op } from 'arquero';`,
    make: `table({ x: [n, 4, 5, 6, 8] }).groupby({ odd: (d) => d.x % 2 }).slice(0, 2)`,
    read: `[v.objects(), v.filter((d) => d.x > 1).rollup({ sum: op.sum('x') }).objects()]`,
  },
  'an arquero table from Arrow': {
    imports: `import { table, fromArrow } from 'arquero';`,
    make: `fromArrow(table({ x: [n, 300], on: [new Date(0), null], city: ['a', 'a'] }).toArrowIPC())`,
    read: `[v.objects(), v.column('x').type, v.toArrow().schema]`,
  },
  'a polars table': {
    imports: `import pl from 'nodejs-polars';`,
    make: `pl.DataFrame([pl.Series('x', [n, null, 3], pl.Int16), pl.Series('city', ['a', 'b', 'a']).cast(pl.Categorical), pl.Series('on', [new Date(0), new Date(1), null])])`,
    read: `[v.dtypes.map(String), v.toRecords(), v.filter(pl.col('x').gt(1)).height]`,
    shown: '{"x":null,"city":"b","on":"1970-01-01T00:00:00.001Z"}',
    classes: '[]',
  },
  'a polars series': {
    imports: `import pl from 'nodejs-polars';`,
    make: `pl.Series('x', [n, 2], pl.Float32)`,
    read: '[v.name, String(v.dtype), v.sum()]',
  },
};
