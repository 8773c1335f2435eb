// Scripts on real libraries, as analysts write them. Each has `body`, and `edit`: a change that alters its answer.
// `harmless` is a change that must still hit. Without one, a log line is added at `/*log*/`. {SERVER} echoes requests.

const SALES = 'city,year,sales\nOslo,2022,10.5\nLima,2022,32\nOslo,2023,7\n';
const chat = `{ model, messages: [{ role: 'user', content }] }`;

export const FILES = { 'sales.csv': SALES, '.env': 'STAGE=staging\n', 'config.yaml': 'rate: 2\nnote: a\n' };

export const SCRIPTS = {
  'openai: base URL': {
    body: `import OpenAI from 'openai';
const client = new OpenAI({ baseURL: '{SERVER}/staging', apiKey: 'k' }); const model = 'small';
const ask = cached(async (content) => { /*log*/ return (await client.chat.completions.create(${chat})).choices[0].message.content; });
print(await ask('a'), await ask('b'));`,
    edit: ['/staging', '/production'],
  },
  'openai: base URL from the environment': {
    body: `import OpenAI from 'openai';
process.env.OPENAI_BASE_URL ??= '{SERVER}/staging'; const client = new OpenAI({ apiKey: 'k' }); const model = 'small';
const ask = cached(async (content) => { /*log*/ return (await client.chat.completions.create(${chat})).choices[0].message.content; });
print(await ask('a'));`,
    edit: ['/staging', '/production'],
  },
  'ai: model': {
    body: `import { generateText } from 'ai'; import { createOpenAI } from '@ai-sdk/openai';
const openai = createOpenAI({ baseURL: '{SERVER}', apiKey: 'k' }); const model = openai.chat('small');
const ask = cached(async (prompt) => { /*log*/ return (await generateText({ model, prompt })).text; });
print(await ask('a'), await ask('b'));`,
    edit: ["'small'", "'large'"],
  },
  'ai: base URL of the provider': {
    body: `import { generateText } from 'ai'; import { createOpenAI } from '@ai-sdk/openai';
const openai = createOpenAI({ baseURL: '{SERVER}/eu', apiKey: 'k' });
const ask = cached(async (prompt) => { /*log*/ return (await generateText({ model: openai.chat('small'), prompt })).text; });
print(await ask('a'));`,
    edit: ['/eu', '/us'],
  },
  'got: prefix': {
    body: `import got from 'got'; const api = got.extend({ prefixUrl: '{SERVER}/v1' });
const get = cached(async (path) => { /*log*/ return (await api.get(path).json()).url; }); print(await get('a'), await get('b'));`,
    edit: ['/v1', '/v2'],
  },
  'ky: prefix': {
    body: `import ky from 'ky'; const api = ky.create({ prefixUrl: '{SERVER}/v1' });
const get = cached(async (path) => { /*log*/ return (await api.get(path).json()).url; }); print(await get('a'), await get('b'));`,
    edit: ['/v1', '/v2'],
  },
  'axios: interceptor': {
    body: `import axios from 'axios'; const api = axios.create({ baseURL: '{SERVER}' });
api.interceptors.request.use((config) => ({ ...config, params: { lang: 'en' } }));
const get = cached(async (path) => { /*log*/ return (await api.get(path)).data.url; }); print(await get('/a'), await get('/b'));`,
    edit: ["'en'", "'de'"],
  },
  'axios: global defaults, changed between calls': {
    body: `import axios from 'axios';
const get = cached(async (path) => { /*log*/ return (await axios.get(path)).data.url; });
for (const stage of ['a', 'b']) { axios.defaults.baseURL = '{SERVER}/' + stage; print(await get('/x')); }`,
    edit: ["'b'", "'c'"],
  },
  'graphql-request: endpoint': {
    body: `import { GraphQLClient } from 'graphql-request'; const client = new GraphQLClient('{SERVER}/one');
const query = cached(async (text) => { /*log*/ return (await client.request(text)).url; }); print(await query('{ a }'));`,
    edit: ['/one', '/two'],
  },
  'commander: option': {
    body: `import { program } from 'commander'; program.option('--year <year>', '', '2023').option('--quiet').parse();
const load = cached(() => { /*log*/ return program.opts().year; }); print(await load());`,
    edit: { args: ['--year', '2024'] },
  },
  'yargs: option': {
    body: `import yargs from 'yargs'; const argv = yargs(process.argv.slice(2)).default('year', 2023).parse();
const load = cached(() => { /*log*/ return argv.year; }); print(await load());`,
    harmless: { args: ['--quiet'] },
    edit: { args: ['--year', '2024'] },
  },
  'dotenv: file': {
    body: `import 'dotenv/config'; const stage = cached(() => { /*log*/ return process.env.STAGE; }); print(await stage());`,
    edit: ['.env', 'staging', 'production'],
  },
  'js-yaml: configuration': {
    body: `import fs from 'node:fs'; import * as yaml from 'js-yaml'; const config = yaml.load(fs.readFileSync('config.yaml', 'utf8'));
const scale = cached((n) => n * config.rate); print(await scale(2));`,
    harmless: ['config.yaml', 'note: a', 'note: b'],
    edit: ['config.yaml', 'rate: 2', 'rate: 3'],
  },
  'apache-arrow: text column': {
    body: `import { tableFromArrays } from 'apache-arrow'; const table = tableFromArrays({ city: ['Oslo', 'Lima'], n: Float64Array.of(1, 2) });
const cities = cached((row) => { /*log*/ return table.getChild('city').get(row); }); print(await cities(0), await cities(1));`,
    edit: ['Lima', 'Rome'],
  },
  'arquero: table': {
    body: `import * as aq from 'arquero'; import fs from 'node:fs'; const table = aq.fromCSV(fs.readFileSync('sales.csv', 'utf8'));
const totals = cached((by) => { /*log*/ return table.groupby(by).rollup({ sum: aq.op.sum('sales') }).objects(); }); print(await totals('city'), await totals('year'));`,
    edit: ['sales.csv', '32', '33'],
  },
  'cheerio: document': {
    body: `import * as cheerio from 'cheerio'; const $ = cheerio.load('<ul>' + '<li><b>x</b></li>'.repeat(500) + '<li id="last">one</li></ul>');
const text = cached((selector) => { /*log*/ return $(selector).text(); }); print(await text('#last'), (await text('b')).length);`,
    edit: ['>one<', '>two<'],
  },
  'duckdb: path': {
    body: `import { DuckDBInstance } from '@duckdb/node-api';
const name = 'sales' + (process.argv[2] ?? 2023) + '.duckdb';
const db = await (await DuckDBInstance.create(name, { access_mode: 'READ_ONLY' })).connect();
const query = cached(async (sql) => { /*log*/ return (await db.runAndReadAll(sql)).getRowsJson(); }); print(await query('select * from t'));
db.closeSync();`,
    setUp: `import { DuckDBInstance } from '@duckdb/node-api';
for (const year of [2023, 2024]) { const db = await DuckDBInstance.create('sales' + year + '.duckdb'); const c = await db.connect(); await c.run('create table t as select ' + year); c.closeSync(); db.closeSync(); }`,
    edit: { args: ['2024'] },
  },
  'seedrandom: seed': {
    body: `import seedrandom from 'seedrandom'; const rng = seedrandom('42');
const sample = cached((n) => { /*log*/ return Array.from({ length: n }, () => rng()); }); print(await sample(2), await sample(3));`,
    edit: ["'42'", "'43'"],
  },
  'faker: seed': {
    body: `import { faker } from '@faker-js/faker/locale/en'; faker.seed(1);
const people = cached((n) => { /*log*/ return Array.from({ length: n }, () => faker.person.firstName()); }); print(await people(2), await people(3));`,
    edit: ['seed(1)', 'seed(2)'],
  },
  'zod: constraint': {
    body: `import { z } from 'zod'; const Row = z.object({ n: z.number().min(1), tag: z.string().default('a') });
const check = cached((n) => { /*log*/ return Row.safeParse({ n }).data ?? null; }); print(await check(2), await check(0));`,
    edit: ['min(1)', 'min(3)'],
  },
  'zod: default': {
    body: `import { z } from 'zod'; const Row = z.object({ n: z.number(), tag: z.string().default('a') });
const check = cached((n) => { /*log*/ return Row.parse({ n }); }); print(await check(2), await check(0));`,
    edit: ["default('a')", "default('b')"],
  },
  'valibot: transform': {
    body: `import * as v from 'valibot'; const Price = v.pipe(v.number(), v.transform((n) => n * 2));
const check = cached((n) => { /*log*/ return v.parse(Price, n); }); print(await check(2));`,
    edit: ['n * 2', 'n * 3'],
  },
  'ajv: compiled schema': {
    body: `import Ajv from 'ajv'; const validate = new Ajv().compile({ type: 'number', maximum: 5 });
const check = cached((n) => { /*log*/ return validate(n); }); print(await check(4), await check(9), await check(1));`,
    edit: ['maximum: 5', 'maximum: 3'],
  },
  'luxon: default zone': {
    body: `import { DateTime, Settings } from 'luxon'; Settings.defaultZone = 'utc';
const hour = cached((ms) => { /*log*/ return DateTime.fromMillis(ms).hour; }); print(await hour(0));`,
    edit: ["'utc'", "'Asia/Tokyo'"],
  },
  'dayjs: locale': {
    body: `import dayjs from 'dayjs'; import 'dayjs/locale/de.js'; import 'dayjs/locale/fr.js'; dayjs.locale('de');
const month = cached((day) => { /*log*/ return dayjs(day).format('MMMM'); }); print(await month('2024-03-10'));`,
    edit: ["locale('de')", "locale('fr')"],
  },
  'moment: captured date': {
    body: `import moment from 'moment'; const start = moment.utc('2024-01-01');
const days = cached((day) => { /*log*/ return moment.utc(day).diff(start, 'days'); }); print(await days('2024-03-10'), await days('2024-04-10'));`,
    edit: ['2024-01-01', '2023-01-01'],
  },
  'date-fns: default options': {
    body: `import { setDefaultOptions } from 'date-fns/setDefaultOptions'; import { startOfWeek } from 'date-fns/startOfWeek'; setDefaultOptions({ weekStartsOn: 1 });
const start = cached((day) => { /*log*/ return startOfWeek(new Date(2024, 2, day)).getDate(); }); print(await start(13));`,
    edit: ['weekStartsOn: 1', 'weekStartsOn: 0'],
  },
  'decimal.js: precision': {
    body: `import Decimal from 'decimal.js'; Decimal.set({ precision: 5 });
const third = cached((n) => { /*log*/ return new Decimal(n).div(3).toString(); }); print(await third(1), await third(2));`,
    edit: ['precision: 5', 'precision: 8'],
  },
  'numeral: default format': {
    body: `import numeral from 'numeral'; numeral.defaultFormat('0.0');
const show = cached((n) => { /*log*/ return numeral(n).format(); }); print(await show(1.234), await show(2));`,
    edit: ["'0.0'", "'0.00'"],
  },
  'mathjs: compiled formula': {
    body: `import { compile } from 'mathjs/number'; const formula = compile('x ^ 2');
const at = cached((x) => { /*log*/ return formula.evaluate({ x }); }); print(await at(3), await at(4));`,
    edit: ['x ^ 2', 'x ^ 3'],
  },
  'marked: extension': {
    body: `import { marked } from 'marked'; marked.use({ breaks: false });
const render = cached((text) => { /*log*/ return marked.parse(text); }); print(await render('a\\nb'), await render('c'));`,
    edit: ['breaks: false', 'breaks: true'],
  },
  'handlebars: template': {
    body: `import Handlebars from 'handlebars'; const page = Handlebars.compile('Hello {{name}}');
const render = cached((name) => { /*log*/ return page({ name }); }); print(await render('a'), await render('b'));`,
    edit: ['Hello', 'Bye'],
  },
  'handlebars: helper': {
    body: `import Handlebars from 'handlebars'; Handlebars.registerHelper('loud', (text) => text.toUpperCase());
const render = cached((name) => { /*log*/ return Handlebars.compile('{{loud name}}')({ name }); }); print(await render('Ab'));`,
    edit: ['toUpperCase', 'toLowerCase'],
  },
  'd3-scale: domain, changed between calls': {
    body: `import { scaleLinear } from 'd3-scale'; const x = scaleLinear().range([0, 100]);
const place = cached((n) => { /*log*/ return x(n); }); for (const most of [10, 20]) { x.domain([0, most]); print(await place(5), await place(6)); }`,
    edit: ['[0, 100]', '[0, 50]'],
  },
  'd3-format: specifier': {
    body: `import { format } from 'd3-format'; const si = format('.2s'); si(Math.random() * 1e9);
const show = cached((n) => { /*log*/ return si(n); }); print(await show(1234), await show(5e6));`,
    edit: ['.2s', '.3s'],
  },
  'd3-array: rollup of captured rows': {
    body: `import fs from 'node:fs'; import { rollup, sum } from 'd3-array'; import { autoType, csvParse } from 'd3-dsv';
const totals = rollup(csvParse(fs.readFileSync('sales.csv', 'utf8'), autoType), (rows) => sum(rows, (row) => row.sales), (row) => row.city);
const of = cached((city) => { /*log*/ return totals.get(city); }); print(await of('Oslo'));`,
    edit: ['sales.csv', '10.5', '11'],
  },
  'papaparse: options': {
    body: `import Papa from 'papaparse'; const options = { header: true, dynamicTyping: true };
const parse = cached((text) => { /*log*/ return Papa.parse(text, options).data; }); print(await parse('a\\n1'), await parse('a\\n2'));`,
    edit: ['dynamicTyping: true', 'dynamicTyping: false'],
  },
  'csv-parse: cast': {
    body: `import { parse } from 'csv-parse/sync'; const options = { cast: (text) => text.length };
const read = cached((text) => { /*log*/ return parse(text, options); }); print(await read('ab,c'));`,
    edit: ['text.length', 'text.trim()'],
  },
  'simple-statistics: fitted line': {
    body: `import { linearRegression, linearRegressionLine } from 'simple-statistics'; const line = linearRegressionLine(linearRegression([[0, 0], [1, 2]]));
const predict = cached((x) => { /*log*/ return line(x); }); print(await predict(5));`,
    edit: ['[1, 2]', '[1, 3]'],
  },
  'simple-statistics: classifier, trained between calls': {
    body: `import { BayesianClassifier } from 'simple-statistics'; const bayes = new BayesianClassifier();
const score = cached((kind) => { /*log*/ return bayes.score({ kind }); });
for (const label of ['pet', 'wild']) { bayes.train({ kind: 'cat' }, label); print(await score('cat')); }`,
    edit: ["'wild'", "'stray'"],
  },
  'fuse.js: index': {
    body: `import Fuse from 'fuse.js'; const index = new Fuse(['apple', 'apply', 'melon'], { threshold: 0.1 });
const search = cached((text) => { /*log*/ return index.search(text).map(({ item }) => item); }); print(await search('apple'), await search('melon'));`,
    edit: ['0.1', '0.4'],
  },
  'lodash: memoized helper': {
    body: `import { memoize, template } from 'lodash-es'; const rate = memoize((n) => n * 2); const line = template('<%= n %> kg');
const show = cached(async (n) => { /*log*/ await tick(); return line({ n: rate(n) }); }); print(await show(1), await show(2));`,
    edit: ['n * 2', 'n * 3'],
  },
  'lru-cache: memo in front of a helper': {
    body: `import { LRUCache } from 'lru-cache'; const memo = new LRUCache({ max: 10 }); const FACTOR = 2;
const f = cached(async (n) => { /*log*/ await tick(); if (!memo.has(n)) memo.set(n, n * FACTOR); return memo.get(n); }); print(await f(1), await f(2));`,
    edit: ['FACTOR = 2', 'FACTOR = 3'],
  },
  'a pipeline of three steps': {
    body: `import fs from 'node:fs'; import { sum } from 'd3-array'; import { autoType, csvParse } from 'd3-dsv';
const read = cached((path) => { /*log*/ return fs.readFileSync(path, 'utf8'); }, { ttl: '1d' });
const clean = cached(async (path) => csvParse(await read(path), autoType).filter((row) => row.sales > 0));
const total = cached(async (path) => sum(await clean(path), (row) => row.sales)); print(await total('sales.csv'));`,
    edit: ['sales.csv', '32', '33'],
  },
  'csv-parse: a stream from a file': {
    body: `import fs from 'node:fs'; import { parse } from 'csv-parse';
const read = cached((path) => { /*log*/ return fs.createReadStream(path).pipe(parse({ columns: true })).toArray(); }); print(await read('sales.csv'));`,
    edit: ['sales.csv', '32', '33'],
  },
  'fast-csv: a path': {
    body: `import { parseFile } from 'fast-csv';
const read = cached((path) => { /*log*/ return parseFile(path, { headers: true }).toArray(); }); print(await read('sales.csv'));`,
    edit: ['sales.csv', '32', '33'],
  },
  'xlsx: a path': {
    body: `import XLSX from 'xlsx';
const read = cached((path) => { /*log*/ return XLSX.utils.sheet_to_json(XLSX.readFile(path).Sheets.Sheet1); }); print(await read('sales.csv'));`,
    edit: ['sales.csv', '32', '33'],
  },
  'p-retry and p-limit around a request': {
    body: `import pLimit from 'p-limit'; import pRetry from 'p-retry'; const limit = pLimit(2); const base = '{SERVER}/v1/';
const get = cached((path) => { /*log*/ return limit(() => pRetry(async () => (await (await fetch(base + path)).json()).url)); });
print(await Promise.all(['a', 'b', 'c', 'd'].map((path) => get(path))));`,
    edit: ['/v1/', '/v2/'],
  },
};
