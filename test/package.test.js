// @module-tag slow
import fs from 'node:fs';
import { isBuiltin } from 'node:module';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { cli, project, ROOT, TSX } from './support/sandbox.js';
import { freePort } from './support/redis.js';
import { serve } from './support/servers.js';

const dataset = (name) => fs.readFileSync(join(ROOT, 'node_modules/vega-datasets/data', name));

/** The package as a default install has it: its files and its dependencies, but no optional peer. */
function installed(files) {
  const app = project(files);
  const home = join(app.dir, 'node_modules/fetchkeep');
  fs.rmSync(home);
  for (const name of ['dist', 'package.json'])
    fs.cpSync(join(ROOT, name), join(home, name), { recursive: true });
  const { dependencies } = JSON.parse(fs.readFileSync(join(ROOT, 'package.json')));
  for (const name of [...Object.keys(dependencies), '@types'])
    fs.symlinkSync(join(ROOT, 'node_modules', name), join(app.dir, 'node_modules', name));
  return app;
}

test(
  'import and require give the same functions, and a missing adapter gives its install command',
  { tags: 'main' },
  async () => {
    const app = installed({
      'main.mjs': `import * as esm from 'fetchkeep'; import { createRequire } from 'node:module';
console.log(Object.keys(esm).filter((name) => esm[name] === createRequire(import.meta.url)('fetchkeep')[name]).join());
try { esm.cachedFetch('cache', { store: 'sqlite' }); } catch (error) { console.log(error.message); }`,
    });
    expect(await app.run('main.mjs')).toBe(
      `FetchkeepError,cachedFetch,file,httpCache,openCache${isBuiltin('node:sqlite') ? '' : "\nstore: 'sqlite' needs a package. Run: npm install keyv@5 @keyv/sqlite@4"}`,
    );
  },
);

const CONSUMER = `
import { cachedFetch, file, httpCache, openCache, type CacheEvent } from 'fetchkeep';
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
const same = <A, B>(proof: Same<A, B>) => proof;
const cached = cachedFetch('cache', { ttl: '1d', onEvent: (event: CacheEvent) => event.type });

const load = cached(async (url: string, from?: Date) => [{ url, from }], { key: (url) => url.length, cacheIf: (rows) => rows.length > 0, fallback: [] });
same<Parameters<typeof load>, [url: string, from?: Date | undefined]>(true);
same<ReturnType<typeof load>, Promise<{ url: string; from: Date | undefined }[]>>(true);
load(file('a.csv'));
// @ts-expect-error: not a string
load.has(1);
const sync = cachedFetch(Object.assign((n: number) => n * 2, { unit: 'kg' }));
same<[ReturnType<typeof sync>, typeof sync.unit, ReturnType<typeof sync.uncached>], [Promise<number>, string, number]>(true);
const defaulted = cached(async (id: number, times = 5) => id * times);
same<ReturnType<typeof defaulted>, Promise<number>>(true);
cachedFetch('cache', { ttl: process.env.TTL });
const generic = cached(async <T,>(value: T) => value)('text' as string);
same<typeof generic, Promise<string>>(true);
const pages = cached(async function* (count: number) { yield count; });
same<ReturnType<typeof pages>, AsyncGenerator<number, void, unknown>>(true);
const standard: (typeof fetch)[] = [cached(fetch), httpCache().fetch];
// @ts-expect-error: misspelt
cachedFetch('cache', { tll: '1d' });
class Api {
  @cached async user(id: number) { return id; }
  @cachedFetch('cache') static async all() { return 1; }
  // @ts-expect-error: its type would not say that it gives a promise
  @cached plain() { return 1; }
}
httpCache('cache', { ttl: 'headers' }).json<number[]>('https://example.com', { method: 'POST', ttl: 0 }).then((numbers) => numbers[0]);
openCache().list().then((entries) => entries[0]?.createdAt.getTime());
`;

test.each([false, true])(
  'a strict consumer sees exact types from ESM and CommonJS (experimentalDecorators: %s)',
  async (experimentalDecorators) => {
    const compilerOptions = {
      strict: true,
      exactOptionalPropertyTypes: true,
      noEmit: true,
      module: 'node16',
      target: 'es2022',
      types: ['node'],
      experimentalDecorators,
    };
    const app = installed({
      'a.mts': CONSUMER,
      'b.cts': CONSUMER,
      'tsconfig.json': JSON.stringify({ compilerOptions, files: ['a.mts', 'b.cts'] }),
    });
    expect(await app.run(join(ROOT, 'node_modules/typescript/bin/tsc'))).toBe('');
  },
);

describe('examples', () => {
  const example = (name) => join(ROOT, 'examples', name);

  test('the main one asks once, and runs offline from an archive in another store', async () => {
    const [app, colleague] = [project(), project()];
    const args = [example('weather.js'), '--port', String(await freePort())];
    const [first, second] = [await app.run(args), await app.run(args)];
    const resultOf = (output) => output.replace(/ in \d+ ms.*/, '');
    expect({ first, second }).toEqual({
      first: expect.stringMatching(/2012[^]*2922 rows in \d+ ms; requests: 1$/),
      second: expect.stringMatching(/requests: 0$/),
    });
    await cli(app.dir, 'export', join(colleague.dir, 'archive'));
    await cli(colleague.dir, 'import', 'archive', '--store', 'sqlite');
    const offline = await colleague.run([...args, '--store', 'sqlite'], {
      env: { FETCHKEEP_MODE: 'offline' },
    });
    expect([second, offline].map(resultOf)).toEqual([first, first].map(resultOf));
  });

  test('the main one takes a URL and a date range', async () => {
    const { url } = await serve((request, response) => response.end(dataset('seattle-weather.csv')));
    expect(await project().run([example('weather.js'), url, '--from', '2015-01-01'])).toMatch(
      /365 rows in \d+ ms$/,
    );
  });

  test('decorators', { tags: 'main' }, async () => {
    const output = await project().run([...TSX, example('decorators.ts')]);
    expect(output.replace(/quarterly\(1\) took \d+ ms\n/g, '')).toBe(
      'north, Q1\nnorth, Q1\nsouth, Q1\na guest may not see this',
    );
  });

  test('SQLite', async () => {
    const app = project();
    expect([await app.run(example('sqlite.js')), await app.run(example('sqlite.js'))]).toEqual(
      [91, 0].map((count) => `fibonacci(90) = 2880067194370816120; computed ${count} values`),
    );
  });
});
