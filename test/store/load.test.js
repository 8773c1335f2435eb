// @module-tag slow
import fs from 'node:fs';
import { isBuiltin } from 'node:module';
import { join } from 'node:path';
import { cachedFetch } from 'fetchkeep';
import { describe, expect, test } from 'vitest';
import { LOCAL_STORES, project, ROOT, start } from '../support/sandbox.js';
import { serve } from '../support/servers.js';

const limited = (app, ...args) =>
  start('sh', ['-c', 'ulimit -n 256; exec "$@"', 'sh', process.execPath, 'main.mjs', ...args], {
    cwd: app.dir,
  });
const HOARD = `const hoard = [];
const exhaust = () => { try { for (;;) hoard.push(fs.openSync('/dev/null')); } catch {} };
const relieve = () => hoard.splice(0).forEach((fd) => fs.closeSync(fd));`;

describe.each(LOCAL_STORES)('with 256 descriptors, on %s', (store) => {
  test.each([
    [400, 300_000],
    [50, 4_300_000],
  ])('%d writes of %d bytes at once are stored, and as many hits served', async (count, size) => {
    const app = project({
      'main.mjs': `import fs from 'node:fs'; import { cachedFetch } from 'fetchkeep';
${HOARD}
exhaust(); hoard.splice(0, 30).forEach((fd) => fs.closeSync(fd));
const load = cachedFetch('cache', { store: '${store}' })(async (id) => Buffer.alloc(${size}, id));
const values = await Promise.all(Array.from({ length: ${count} }, (_, id) => load(id)));
console.log(JSON.stringify({ right: values.filter((value, id) => value[9] === id % 256).length, hits: load.stats().hits }));`,
    });
    for (const hits of [0, count])
      expect(await limited(app).done).toEqual({
        code: 0,
        stdout: `{"right":${count},"hits":${hits}}\n`,
        stderr: '',
      });
  });

  test('300 slow downloads at once succeed', async () => {
    const { url, requests } = await serve((request, response) => {
      response.write('a');
      setTimeout(() => response.end(request.url), 100);
    });
    const app = project({
      'main.mjs': `import fs from 'node:fs'; import { httpCache } from 'fetchkeep';
const http = httpCache('cache', { store: '${store}' });
const paths = await Promise.all(Array.from({ length: 300 }, (_, id) => http.download('${url}/' + id)));
console.log(String(paths.filter((path, id) => fs.readFileSync(path, 'utf8') === 'a/' + id).length));`,
    });
    expect({ ...(await limited(app).done), requests: requests.length }).toEqual({
      code: 0,
      stdout: '300\n',
      stderr: '',
      requests: 300,
    });
  });

  test('a lock whose release finds no descriptor is free again, for this process and for others', async () => {
    const app = project({
      'main.mjs': `import fs from 'node:fs'; import { cachedFetch } from 'fetchkeep';
${HOARD}
let isShort = false;
// A lock that was held for long is read before it is removed.
const now = performance.now.bind(performance); let skipped = 0; performance.now = () => now() + skipped;
const load = cachedFetch('cache', { store: '${store}', version: 1, cacheIf: () => !isShort })(async (id) => {
  if (isShort) { skipped += 3000; exhaust(); }
  return id;
});
if (process.argv[2]) {
  await load(0);
  for (const id of [1, 2]) { isShort = true; await load(id); relieve(); isShort = false; }
  process.stdin.resume();
}
console.log(String(await load(process.argv[2] ? 2 : 1)));`,
    });
    await limited(app, 'short').until('2');
    expect(await app.run('main.mjs')).toBe('1');
  });
});

test.each([
  ['traced', {}],
  ['pinned', { version: 1 }],
  ['synchronous', { sync: true }],
  ['SQLite', { version: 1, store: 'sqlite' }],
])(
  'a %s call that finds no descriptor at all gives its value, and the next one is cached',
  async (_, options) => {
    const app = project({
      'main.mjs': `import fs from 'node:fs'; import { cachedFetch } from 'fetchkeep';
${HOARD}
const double = cachedFetch('cache', ${JSON.stringify(options)})(function double(id) { return id * 2; });
process.stdout; process.stderr;
exhaust(); const first = await double(1); relieve();
console.log([first, await double(1), await double(1), double.stats().hits].join());`,
    });
    const { stdout, stderr } = await limited(app).done;
    expect({ stdout, warnings: stderr.match(/FETCHKEEP_\w+/g) }).toEqual({
      stdout: '2,2,2,1\n',
      warnings: ['FETCHKEEP_STORE_FAILED'],
    });
  },
);

test('six misses share one wait for a locked database, and the event loop stays alive', async () => {
  const app = project({
    'lock.cjs': `const { createRequire } = require('module');
const sqlite = createRequire(createRequire('${ROOT}/').resolve('@keyv/sqlite'))('sqlite3');
const database = new sqlite.Database('cache/fetchkeep.sqlite');
database.run('BEGIN IMMEDIATE', () => console.log('locked')); process.stdin.resume().on('end', () => database.close());`,
    // The clock moves only with the event loop, by 100 ms a turn.
    'main.mjs': `import { cachedFetch } from 'fetchkeep';
let turns = 0; process.uptime = () => turns / 10; setInterval(() => turns++, 20).unref();
const load = cachedFetch('cache', { store: 'sqlite' })(async (id) => id);
const values = await Promise.all(process.argv.slice(2).map((id) => load(id)));
console.log(JSON.stringify({ values: values.join(''), hits: load.stats().hits, waits: Math.round(turns / 50) }));`,
  });
  await app.run(['main.mjs', '0']);
  await app.start('lock.cjs').until('locked');
  const { stdout, stderr } = await app.start(['main.mjs', ...'0123456']).done;
  expect({ ...JSON.parse(stdout), warnings: stderr.match(/FETCHKEEP_\w+/g) }).toEqual({
    values: '0123456',
    hits: 1,
    waits: 1,
    warnings: ['FETCHKEEP_STORE_FAILED'],
  });
});

test.runIf(isBuiltin('node:sqlite'))('both SQLite drivers work on one database at once', async () => {
  const app = project({
    'hide.cjs': `const module_ = require('node:module'); const { isBuiltin } = module_;
module_.isBuiltin = (id) => id !== 'node:sqlite' && isBuiltin(id);`,
    'main.mjs': `import fs from 'node:fs'; import { cachedFetch } from 'fetchkeep';
const load = cachedFetch('cache', { store: 'sqlite', version: 1 })(async (id) => (fs.appendFileSync('runs', 'x'), Buffer.alloc(id * 3000, id)));
let right = 0;
for (let id = 0; id < 100; id++) right += (await load(id)).equals(Buffer.alloc(id * 3000, id));
console.log(right + ' ' + process.moduleLoadList.includes('NativeModule sqlite'));`,
  });
  const outputs = await Promise.all(
    [[], ['-r', './hide.cjs'], [], ['-r', './hide.cjs']].map((flags) => app.run([...flags, 'main.mjs'])),
  );
  expect({ outputs, runs: fs.statSync(join(app.dir, 'runs')).size }).toEqual({
    outputs: ['100 true', '100 false', '100 true', '100 false'],
    runs: 100,
  });
});

test.each([
  ['no handler', '', null],
  ['a handler that exits', "process.on('SIGINT', () => process.exit(3));", 3],
  ['a handler that goes on', "process.on('SIGINT', () => {});", 0],
])('Ctrl-C during an export from code, with %s, leaves no temp file', async (_, handler, code) => {
  const app = project({
    'main.mjs': `import { openCache } from 'fetchkeep'; ${handler}
await openCache('cache').export('out/archive', { onProgress: (done) => done === 1 && process.kill(process.pid, 'SIGINT') });`,
    'out/mine': '',
  });
  const load = cachedFetch(app.cache, { version: 1 })((id) => Buffer.alloc(2e6, id), { name: 'load' });
  for (let id = 0; id < 5; id++) await load(id);
  const ended = await app.start('main.mjs').done;
  expect({ code: ended.code, files: fs.readdirSync(join(app.dir, 'out')) }).toEqual({
    code,
    files: code === 0 ? ['archive', 'mine'] : ['mine'],
  });
});
