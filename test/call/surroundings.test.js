// @module-tag slow
// What a run takes from its surroundings counts, and only for the functions that use it.
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { TSX } from '../support/sandbox.js';
import { serve } from '../support/servers.js';

const namesOf = ({ misses }) => [...new Set(misses.map((line) => /^\w+/.exec(line)[0]))].sort();

/** Wraps each expression as a function of its own. After `change`, those in `uses` run again, and no others. */
async function expectOnlyUsers({ uses, others, head = '', change, ...options }) {
  const calls = Object.entries({ ...uses, ...others }).map(
    ([name, code]) =>
      `print('${name}', await cached(async (t, iso) => ${code}, { name: '${name}' })(T, ISO));`,
  );
  const app = script(
    `${head}\nconst [T, ISO] = [Date.UTC(2024, 0, 31, 23, 30), '2024-01-31T23:30:00Z'];\n${calls.join('\n')}`,
    options,
  );
  const before = await app.expectCached();
  const after = await app.expectMiss(change, before);
  expect(namesOf(after)).toEqual(Object.keys(uses).sort());
  // The entries for the first surroundings are still there.
  await app.expectHit({}, before);
  return after;
}

describe('the time zone', () => {
  const rows = {
    head: `import dayjs from 'dayjs'; import { DateTime } from 'luxon'; import Papa from 'papaparse'; import { Temporal } from 'temporal-polyfill';
import utc from 'dayjs/plugin/utc.js'; dayjs.extend(utc); const Kept = Date;
const inner = cached(async (t) => new Date(t).getHours()); const format = new Intl.DateTimeFormat('en', { hour: 'numeric' });`,
    uses: {
      day: 'new Date(t).getDate()',
      parsed: "new Date(iso.replace('Z', '')).getTime()",
      parse: "Date.parse('2024/01/31')",
      fields: 'new Date(2024, 0, 31).toISOString()',
      statement: "{ const date = new globalThis.Date('Jan 31 2024'); return +date; }",
      alias: '{ const Made = Date; return +new Made(2024, 0); }',
      text: '`${new Date(t)}`',
      local: "new Date(t).toLocaleString('en')",
      dayjs: "dayjs(t).format('D H')",
      luxon: 'DateTime.fromMillis(t).zoneName',
      captured: 'format.format(t)',
      formatter: "new Intl.DateTimeFormat('en', { hour: 'numeric' }).format(t)",
      temporal: "Temporal.Instant.fromEpochMilliseconds(t).toLocaleString('en')",
      kept: '+new Kept(2024, 0)',
      inner: 'inner(t)',
      outerOfHit: '[await inner(t)]',
      afterMany: "{ for (let n = 0; n < 10_200; n++) new Date(n); return +new Date('2024/01/31'); }",
    },
    others: {
      utc: '[new Date(t).getUTCDate(), new Date(iso).toISOString(), new Date(new Date(t)).getTime()]',
      dates: "[+new Date('2024-01-31'), Date.parse('2024-01-31T10:00+01:00'), Date.UTC(2024, 0)]",
      dayjsUtc: "dayjs.utc(iso).add(1, 'day').format('YYYY-MM-DD')",
      luxonZoned: "DateTime.fromISO(iso, { zone: 'Asia/Tokyo' }).toFormat('d H')",
      clock: 'Date.now() <= +new Date()',
      zoned: "new Date(t).toLocaleString('en', { timeZone: 'Asia/Tokyo' })",
      kind: '[new Date(t).constructor === Date, new Date(t) instanceof Date, Papa.unparse([[new Date(t)]])]',
    },
    env: { TZ: 'UTC' },
    change: { env: { TZ: 'Asia/Kolkata' } },
  };

  test('counts where local time is used', async () => {
    const { misses } = await expectOnlyUsers(rows);
    expect(misses[0]).toContain('(the time zone changed)');
  });

  test('is told apart in compiled code', () =>
    expectOnlyUsers({
      ...rows,
      head: "import { utc, parsed } from './dates.ts';",
      uses: { parsed: "parsed('2024/01/31')" },
      others: { utc: 'utc(t)' },
      files: {
        'dates.ts': `type Time = number; // Date
export const utc = (t: Time): Time => new Date(t).getUTCDate();
export const parsed = (text: string): Time => +new Date(text);`,
      },
      flags: TSX,
    }));

  test('counts as it is at each call, unless it is ignored', { tags: ['main'] }, async () => {
    const app = script(`const hour = cached((t) => new Date(t).getHours());
const dated = cached((t) => new Date(t).getFullYear(), { ignore: ['process.env.TZ'] });
for (const zone of ['UTC', 'Asia/Tokyo']) { process.env.TZ = zone; print(await hour(1e12), await dated(1e12)); }`);
    const first = await app.run();
    expect(first).toMatchObject({ output: await app.oracle(), warnings: [] });
    expect(first.misses).toHaveLength(3);
  });
});

test('the locale counts where none is named', () =>
  expectOnlyUsers({
    head: 'const collator = new Intl.Collator(); const { compare } = new Intl.Collator();',
    uses: {
      number: '(1234.5).toLocaleString()',
      list: '[1234.5].toLocaleString()',
      order: "['z', 'ä'].sort((a, b) => a.localeCompare(b))",
      captured: "['z', 'ä'].sort(collator.compare)",
      taken: "['z', 'ä'].sort(compare)",
      made: 'new Intl.NumberFormat().format(1.5)',
      date: "new Date(t).toLocaleDateString(undefined, { timeZone: 'UTC' })",
    },
    others: {
      named:
        "[(1.5).toLocaleString('de'), 'a'.localeCompare('b', 'en'), new Intl.NumberFormat('fr').format(1.5)]",
      plain: "['z', 'ä'].sort()",
    },
    env: { LC_ALL: 'en_US.UTF-8' },
    change: { env: { LC_ALL: 'sv_SE.UTF-8' } },
  }));

test('a format that was taken from its Intl object counts by how that was made', async () => {
  const app = script(`const formats = { money: new Intl.NumberFormat('en').format };
print(await cached((n) => formats.money(n))(1.5));`);
  await app.expectMiss(["'en'", "'de'"], await app.expectCached());
});

describe('the environment', () => {
  const files = {
    'node_modules/pkg/index.js': `let kept;
exports.mode = () => process.env.NODE_ENV;
exports.afterListing = () => Object.keys(process.env) && process.env.PKG_REGION;
exports.isSet = () => 'PKG_REGION' in process.env;
exports.lazy = () => (kept ??= process.env.PKG_REGION ?? 'none');`,
    'node_modules/machine/index.js': `exports.look = () => ['PATH', 'HOME', 'TERM', 'CI', 'https_proxy'].map((name) => process.env[name]).length;
exports.copy = () => typeof { ...process.env };
exports.set = () => { process.env.OWN = 'a'; return process.env.OWN; };`,
  };

  test('counts where a package reads it, but for what belongs to the machine', () =>
    expectOnlyUsers({
      head: "import * as pkg from 'pkg'; import * as machine from 'machine';",
      uses: {
        mode: 'pkg.mode()',
        isSet: 'pkg.isSet()',
        afterListing: 'pkg.afterListing()',
        lazy: 'pkg.lazy()',
        lazyAgain: '[pkg.lazy()]',
        computed: "process.env[['pkg', 'region'].join('_').replace(/./g, (c) => c.toLocaleUpperCase('en'))]",
      },
      others: {
        look: 'machine.look()',
        copy: 'machine.copy()',
        set: 'machine.set()',
        logged: '{ console.error(process.env.NODE_ENV); return 1; }',
      },
      files,
      change: {
        env: {
          NODE_ENV: 'production',
          PKG_REGION: 'eu',
          HOME: '/none',
          TERM: 'a',
          CI: 'a',
          https_proxy: 'a',
        },
      },
    }));

  test('counts by the file that a run has set it from', async () => {
    const app = script(
      `import dotenv from 'dotenv'; import { isSet, lazy } from 'pkg';
const f = cached((n) => { if (n < 2) dotenv.config(); return [isSet(), lazy()]; });
print(await f(0), await f(1));`,
      { files: { ...files, '.env': 'PKG_REGION=eu' } },
    );
    await app.expectMiss(['.env', 'eu', 'us'], await app.expectCached());
  });

  test("a client's address counts, and its key unless that is ignored", async () => {
    const { url } = await serve(({ url }, response) =>
      response.setHeader('content-type', 'application/json').end(JSON.stringify({ id: url })),
    );
    const env = { OPENAI_BASE_URL: `${url}/a`, OPENAI_API_KEY: 'first-secret' };
    const app = script(
      `import OpenAI from 'openai';
const ask = async () => (await new OpenAI().models.retrieve('m')).id;
const options = { plain: {}, any: { ignoreCredentials: true }, one: { ignore: ['process.env.OPENAI_API_KEY'] }, pinned: { version: 1 } };
for (const [name, own] of Object.entries(options)) print(await cached(ask, { name, ...own })());`,
      { env },
    );
    const before = await app.expectCached();
    const rotated = await app.run({ env: { OPENAI_API_KEY: 'second-secret' } });
    expect(rotated.misses).toEqual([expect.stringMatching(/^plain.*process.env.OPENAI_API_KEY changed/)]);
    await app.expectMiss({ env: { OPENAI_BASE_URL: `${url}/b` } }, before);
  });
});

test('the working folder counts from the root of the project', async () => {
  const app = script(
    `import { basename, resolve } from 'node:path';
process.chdir(process.env.FOLDER);
print(await cached(() => basename(process.cwd()), { name: 'folder' })(), await cached(() => resolve('x').length, { name: 'path' })());
print(await cached(() => resolve('/a', 'b'), { name: 'other' })());`,
    { env: { FOLDER: 'north' }, files: { 'north/.keep': '', 'east/.keep': '' } },
  );
  const after = await app.expectMiss({ env: { FOLDER: 'east' } }, await app.expectCached());
  expect(namesOf(after)).toEqual(['folder', 'path']);
});

test("a copied project gives its own path, and no other's", async () => {
  const body = `import { resolve } from 'node:path';
print(await cached(() => resolve('x'), { name: 'path' })(), await cached(() => process.cwd(), { name: 'folder' })());`;
  const [app, copy] = [script(body), script(body)];
  await app.expectCached();
  fs.cpSync(app.cache, join(copy.dir, 'cache'), { recursive: true });
  expect((await copy.run()).output).toBe(await copy.oracle());
});

describe("a request's context", () => {
  const server = (wrapping, rest = '') => `import { Hono } from 'hono';
import { contextStorage, getContext, tryGetContext } from 'hono/context-storage';
const app = new Hono().use(contextStorage());
const greet = ${wrapping};
app.get('/', async (c) => { c.set('user', c.req.query('user')); return c.text(await greet()); });
const ask = async (user) => (await app.request('/?user=' + user)).text();
${rest}
print(await ask('ann'), await ask('bob'), await Promise.all(['cy', 'dee'].map(ask)));`;

  test.for([
    ['directly', "cached(async () => { await tick(); return getContext().get('user'); })"],
    ['in an inner call', "((inner) => cached(async () => inner()))(cached(() => getContext().get('user')))"],
    ['under a version', "cached(() => getContext().get('user'), { name: 'greet', version: 1 })"],
  ])('that is read %s gives each user their own result', async ([, wrapping]) => {
    const app = script(server(wrapping));
    const { output, warnings } = await app.run();
    expect(output).toBe(await app.oracle());
    expect(warnings[0]).toMatch(/^READS_CONTEXT: .*hono.*ignore: \['package:hono'\]/);
  });

  test("does not give one user's failure to another", async () => {
    const wrapping =
      "((f) => () => f().catch(String))(cached(async () => { await tick(); throw getContext().get('user'); }))";
    const app = script(server(wrapping));
    expect((await app.run()).output).toBe(await app.oracle());
  });

  test('is not served what was stored outside any request', async () => {
    const app = script(
      server(
        "cached(() => tryGetContext()?.get('user') ?? 'nobody')",
        'if (process.argv[2]) { print(await greet()); process.exit(); }',
      ),
    );
    await app.expectCached({ args: ['alone'] });
    expect((await app.run()).output).toBe(await app.oracle());
  });

  test('does not count if it is ignored, or if the function began it', async () => {
    await script(
      server(
        "cached(() => typeof getContext(), { ignore: ['package:hono'] })",
        "const own = new Hono().use(contextStorage()).get('/', () => getContext().text('own')); print(await cached(async () => (await own.request('/')).text())());",
      ),
    ).expectCached();
  });
});

test.for([
  ['clones the environment', 'typeof structuredClone(process.env)', []],
  [
    'mocks the clock',
    "{ const { mock } = require('node:test'); mock.timers.enable({ apis: ['Date'], now: 5 }); const now = Date.now(); mock.timers.reset(); return now; }",
    ['--no-warnings', '-r', 'node:test'],
  ],
  ['runs with frozen built-ins', 'new Date(0).getHours()', ['--no-warnings', '--frozen-intrinsics']],
])('a function that %s gives what it gives uncached', async ([, code, flags]) => {
  const app = script(
    `const require = (await import('node:module')).createRequire(import.meta.url); print(await cached(() => ${code})());`,
    { flags },
  );
  expect((await app.run()).output).toBe(await app.oracle());
});

test('all built-ins are as they were once the function has returned', async () => {
  const app = script(`import { AsyncLocalStorage } from 'node:async_hooks';
const holders = [Date, Date.prototype, Intl, String.prototype, Number.prototype, AsyncLocalStorage.prototype];
const members = () => [
  ...holders.flatMap((holder) => Object.values(Object.getOwnPropertyDescriptors(holder)).map(({ value }) => value)),
  ...[[globalThis, 'Date'], [process, 'env'], [process, 'cwd']].flatMap((place) => Object.entries(Object.getOwnPropertyDescriptor(...place)).flat()),
];
const before = members();
await Promise.all([1, 2].map(cached(async (n) => { await tick(); return n > 1 && new Date(n).toLocaleString(); })));
print(members().filter((member, index) => member !== before[index]).length);`);
  expect((await app.run()).output).toBe('[0]');
});
