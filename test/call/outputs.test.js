import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { cachedFetch, openCache } from 'fetchkeep';
import { describe, expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { filesIn, tempDir, useClock, warnings } from '../support/sandbox.js';
import { useStores } from '../support/servers.js';

const { kinds, storeFor } = useStores();

function setUp(kind = 'files', options = {}) {
  const [dir, home, store] = [tempDir(), tempDir(), storeFor(kind)];
  const at = (name) => join(home, name);
  const cached = cachedFetch(dir, { store, name: 'draw', version: 1, ...options });
  const write = (name, text) => {
    fs.mkdirSync(join(at(name), '..'), { recursive: true });
    fs.writeFileSync(at(name), text);
  };
  const read = (name) => fs.readFileSync(at(name), 'utf8');
  const packs = () => filesIn(dir, /outputs-[^.]*$/);
  return { dir, home, at, cached, write, read, packs, cache: openCache(dir, { store }) };
}

describe.each(kinds)('on %s', (kind) => {
  test('a hit puts back what differs, touches nothing else, and deletes nothing', async () => {
    const { at, cached, write, read, home } = setUp(kind);
    write('out/notes.txt', 'mine');
    const draw = cached(
      (n) => {
        write('out/deep/chart.svg', `chart ${n}`);
        write('out/same.txt', 'same');
        write('out/empty.txt', '');
        fs.mkdirSync(at('out/none'), { recursive: true });
        fs.writeFileSync(at('run.sh'), 'same', { mode: 0o700 });
        return n;
      },
      { outputs: [at('out'), at('run.sh')] },
    );
    await draw.map([1, 2], { concurrency: 1 });
    const { ino } = fs.statSync(at('out/same.txt'));
    write('out/notes.txt', 'edited');
    expect([await draw.has(1), read('out/deep/chart.svg')]).toEqual([true, 'chart 2']);
    await draw(1);
    expect([read('out/deep/chart.svg'), read('out/notes.txt'), fs.statSync(at('out/same.txt')).ino]).toEqual([
      'chart 1',
      'edited',
      ino,
    ]);
    fs.rmSync(home, { recursive: true });
    await draw(1);
    expect(fs.readdirSync(home, { recursive: true }).sort().join()).toBe(
      'out,out/deep,out/deep/chart.svg,out/empty.txt,out/none,out/same.txt,run.sh',
    );
    expect([read('run.sh'), fs.statSync(at('run.sh')).mode & 0o777]).toEqual(['same', 0o700]);
    expect([draw.stats().misses, warnings()]).toEqual([2, []]);
  });

  test('they count for bounds, go with their entries, and travel in archives', async () => {
    const { at, cached, write, read, packs, cache } = setUp(kind, { maxSize: '12MB' });
    const big = (n) => String(n).repeat(5e6);
    const draw = cached((n) => write('big.bin', big(n)), { outputs: at('big.bin') });
    await draw.map([1, 2, 3], { concurrency: 1 });
    expect([await draw.has(1), packs().length]).toEqual([false, 2]);
    await draw.refresh(3);
    expect([packs().length, await cache.verify()]).toMatchObject([2, { checked: 2, damaged: [] }]);
    expect(await cache.prune()).toMatchObject({ entries: 0, leftovers: 0 });

    const other = setUp();
    await cache.export(at('all.fkz'));
    await other.cache.import(at('all.fkz'));
    await other.cached(() => expect.unreachable(), { outputs: at('big.bin') })(2);
    expect(read('big.bin') === big(2)).toBe(true);
    await draw.delete(2);
    expect(packs()).toHaveLength(1);
    await cache.clear();
    expect(packs()).toEqual([]);
  });
});

test("a child's files are stored, also with sync, and equal contents take their space once", () => {
  const { at, cached, home, packs } = setUp();
  const make = cached(
    (name) =>
      void execFileSync('sh', ['-c', 'head -c 100000 /dev/zero > $NAME'], {
        cwd: home,
        env: { ...process.env, NAME: name },
      }),
    {
      sync: true,
      outputs: (name) => at(name),
    },
  );
  make.map(['a', 'b']);
  fs.rmSync(at('a'));
  make('a');
  expect([fs.statSync(at('a')).size, make.stats().misses]).toEqual([100_000, 2]);
  expect(new Set(packs().map((path) => fs.statSync(path).ino)).size).toBe(1);
});

test('each state of the inputs keeps its outputs', async () => {
  const { at, cached, write, read, cache, packs } = setUp();
  const draw = cached(() => write('chart', `of ${read('data')}`), { outputs: at('chart') });
  for (const data of 'ABCDEDB') {
    write('data', data);
    await draw();
    await cache.prune();
    expect(read('chart')).toBe(`of ${data}`);
  }
  expect([draw.stats().misses, packs().length]).toEqual([5, 4]);
});

test('an update goes on from the stored files, and keeps those that it leaves alone', async () => {
  const advance = useClock();
  const { at, cached, write, read } = setUp();
  const update = (days) => (fs.appendFileSync(at('out/rows'), 'b'), days + 1);
  const load = cached(() => (write('out/rows', 'a'), write('out/head', 'h'), 1), {
    outputs: at('out'),
    ttl: '1d',
    update,
  });
  await load();
  for (const ms of [86_400_000, 0]) {
    advance(ms);
    fs.rmSync(at('out'), { recursive: true });
    expect([await load(), read('out/rows'), read('out/head')]).toEqual([2, 'ab', 'h']);
  }
});

test('calls that overlap in one folder keep their own files, or are not stored', async () => {
  const { at, cached, write } = setUp();
  const draw = cached(async (name) => (write(`out/${name[0]}`, name), turn()), { outputs: at('out') });
  await draw.map(['a', 'b']);
  fs.rmSync(at('out'), { recursive: true });
  await draw('b');
  expect([fs.readdirSync(at('out')), draw.stats().hits, warnings()]).toEqual([['b'], 1, []]);
  await draw.map(['c1', 'c2']);
  expect([await draw.has('c1'), warnings()]).toEqual([false, [expect.stringContaining('at the same time')]]);
});

test('an update of a deleted output is stored', async () => {
  const advance = useClock();
  const { at, cached, write } = setUp();
  const update = (days) => (write('rows', `${days + 1}`), days + 1);
  const load = cached(() => update(0), { outputs: at('rows'), ttl: '1d', update });
  await load();
  advance(86_400_000);
  fs.rmSync(at('rows'));
  expect([await load(), await load.has(), warnings()]).toEqual([2, true, []]);
});

test('calls that overlap keep the folders that they move into place', async () => {
  const { at, cached, write, read } = setUp();
  write('out/keep', '');
  const draw = cached(
    async (name) => (write(`${name}/chart`, name), await turn(), fs.renameSync(at(name), at(`out/${name}`))),
    { outputs: at('out') },
  );
  await draw.map(['a', 'b']);
  fs.rmSync(at('out'), { recursive: true });
  await draw('b');
  expect([read('out/b/chart'), draw.stats().hits, warnings()]).toEqual(['b', 1, []]);
});

test("with `concurrency: 1`, a hit does not replace a running call's file", async () => {
  const { at, cached, write, read } = setUp();
  const draw = cached(async (n) => (write('chart', `${n}`), await turn(), await turn(), read('chart')), {
    outputs: at('chart'),
    concurrency: 1,
  });
  await draw(1);
  expect(await Promise.all([draw(2), turn().then(() => draw(1))])).toEqual(['2', '1']);
});

test('an output that was not made, or not finished, gets a warning', async () => {
  const { at, cached, write } = setUp();
  write('old', 'from before');
  await cached(() => 1, { outputs: at('old') })();
  const open = cached(() => fs.openSync(at('new'), 'w'), { name: 'open', outputs: at('new') });
  fs.closeSync(await open());
  expect(warnings()).toEqual([
    expect.stringMatching(/OUTPUT_NOT_MADE.*old/),
    expect.stringMatching(/new was still open/),
  ]);
  expect(await open.has()).toBe(false);
});

describe('a hit', () => {
  async function stored() {
    const context = setUp();
    const { at, cached, write } = context;
    let isStored = false;
    // A second run writes nothing, so that all that is written comes from a hit.
    const make = (outputs) =>
      cached(() => (isStored ? 'ran' : (write('out/aa/chart', 'chart'), 'stored')), { outputs });
    await make(at('out'))();
    isStored = true;
    fs.rmSync(at('out'), { recursive: true });
    write('victim/chart', 'precious');
    return { ...context, make };
  }
  const link =
    (target, name) =>
    ({ at }) => {
      fs.mkdirSync(join(at(name), '..'), { recursive: true });
      fs.symlinkSync(at(target), at(name));
    };
  function forge({ dir }) {
    const [path] = filesIn(dir, /\.fk$/);
    const bytes = Buffer.from(fs.readFileSync(path, 'latin1').replace('aa/chart', '../chart'), 'latin1');
    bytes.writeUInt32LE(0, 60);
    bytes.writeUInt32LE(
      crc32(bytes.subarray(0, bytes.readUInt32LE(8)), parseInt(path.slice(-67, -59), 16)),
      60,
    );
    fs.writeFileSync(path, bytes);
  }

  test.each([
    ['a link in the place of the file', link('victim/chart', 'out/aa/chart'), 'cannot be put back'],
    ['a link in the place of a folder', link('victim', 'out/aa'), 'cannot be put back'],
    ['a link in the place of the declared folder', link('victim', 'out'), 'cannot be put back'],
    ['a folder in the place of the file', ({ write }) => write('out/aa/chart/x', 'x'), 'cannot be put back'],
    ['an entry whose path leads out', forge, 'cannot be put back'],
    ['contents that are gone', ({ packs }) => fs.rmSync(packs()[0]), 'is not in the cache'],
    ['contents that are damaged', ({ packs }) => fs.writeFileSync(packs()[0], 'CHART'), 'stored'],
  ])('writes nothing with %s', async (_, prepare, reason) => {
    const context = await stored();
    const { at, read, home, make } = context;
    prepare(context);
    const before = filesIn(home);
    expect((await make(at('out')).explain()).reason).toContain(reason);
    expect([await make(at('out'))(), read('victim/chart'), filesIn(home)]).toEqual([
      'ran',
      'precious',
      before,
    ]);
  });

  test('writes only where the running code declares', async () => {
    const { at, make } = await stored();
    expect([await make(at('elsewhere')).has(), await make(undefined)(), fs.existsSync(at('out'))]).toEqual([
      false,
      'ran',
      false,
    ]);
  });
});

describe('in a project', { tags: 'slow' }, () => {
  const DRAW = "const draw = cached((n) => { fs.writeFileSync('chart.svg', `chart ${n}`); return n; });";
  const program = (body) => {
    const app = script(`import fs from 'node:fs';\n${body}`);
    const run = (...args) => app.run({ args: args.map(String) });
    const at = (name) => join(app.dir, name);
    return { app, run, at, read: (name) => fs.readFileSync(at(name), 'utf8') };
  };
  const LOOP = 'for (const n of process.argv.slice(2)) print(await draw(n));';

  test('a file that is not declared is never left stale', { tags: 'main' }, async () => {
    const { run, at, read } = program(DRAW + LOOP);
    for (const n of [1, 2]) await run(n);
    expect((await run(1)).misses).toEqual([expect.stringMatching(/chart.svg, which it wrote.*`outputs`/)]);
    expect([read('chart.svg'), (await run(1)).misses]).toEqual(['chart 1', []]);
    fs.rmSync(at('chart.svg'));
    await run(1);
    expect(read('chart.svg')).toBe('chart 1');
  });

  test.each([
    [
      'that a child wrote',
      "import { execSync } from 'node:child_process'; const draw = cached((n) => void execSync(`echo chart ${n} > chart.svg`));",
    ],
    [
      'that a stream finished late',
      "const draw = cached(async (n) => void fs.createWriteStream('', { fd: fs.openSync('chart.svg', 'w') }).end(`chart ${n}`));",
    ],
    [
      'of an inner call that hit',
      `${DRAW.replace('draw', 'inner')} if (!fs.existsSync("chart.svg")) await inner(process.argv[2]); const draw = cached(async (n) => void (await inner(n)));`,
    ],
    [
      'that only an inner call declares',
      `${DRAW.replace('draw', 'inner').replace('});', "}, { outputs: 'chart.svg' });")} const draw = cached(async (n) => void (await inner(n)));`,
    ],
  ])('nor is one %s', async (_, draw) => {
    const { run, read } = program(draw + LOOP);
    for (const n of [1, 2]) await run(n);
    expect((await run(1)).misses).toContainEqual(expect.stringMatching(/^draw/));
    expect([read('chart.svg').trim(), await run(1)]).toMatchObject(['chart 1', { misses: [], warnings: [] }]);
  });

  test('logs and scratch files cost no rerun, and one that may be stale gets a warning', async () => {
    const { run, at } = program(DRAW.replace('return', "fs.appendFileSync('run.log', n); return") + LOOP);
    await run(1, 2, 3);
    expect(await run(1, 2, 3)).toMatchObject({ misses: [], warnings: [] });
    fs.rmSync(at('run.log'));
    expect(await run(0, 1, 2, 3)).toMatchObject({
      misses: [expect.stringContaining("draw('0')")],
      warnings: [],
    });
    expect(await run(2)).toMatchObject({
      misses: [],
      warnings: [expect.stringMatching(/^STALE_FILE.*chart.svg/)],
    });
  });

  const shown = (path) => `print(fs.readFileSync('${path}', 'utf8'));`;
  const ROWS = (options) => `const start = cached(() => fs.writeFileSync('rows', 'head;'), ${options});
const row = cached((n) => fs.appendFileSync('rows', n + ';'), ${options});
await start(); for (const n of process.argv.slice(2)) await row(n); ${shown('rows')}`;
  const FS = "import { execSync } from 'node:child_process';";

  test('rows that calls append to a declared file are those of this run', async () => {
    const { run } = program(FS + ROWS("{ outputs: 'rows' }"));
    for (const items of [[1, 2], [1, 3, 2], [2]])
      expect(await run(...items)).toMatchObject({ output: `["head;${items.join(';')};"]`, warnings: [] });
    expect(await run(1, 3, 2)).toEqual({ output: '["head;1;3;2;"]', misses: [], warnings: [] });
  });

  test('rows that they append to another file stay, and are appended again after a new head', async () => {
    const { run, app } = program(FS + ROWS('{}'));
    await run(1, 2);
    expect(await run(1, 2)).toEqual({ output: '["head;1;2;"]', misses: [], warnings: [] });
    app.edit('main.mjs', 'head;', 'HEAD;');
    expect(await run(1, 2)).toMatchObject({ output: '["HEAD;1;2;"]', warnings: [] });
    expect((await run(1, 3, 2)).warnings).toEqual([expect.stringMatching(/^STALE_FILE/)]);
  });

  test("a child that edits another function's output depends on it", async () => {
    const { run } = program(`${FS} const outputs = 'p.svg';
await cached(function draw(color) { fs.writeFileSync('p.svg', color); }, { outputs })(process.argv[2]);
await cached(function edit() { execSync('sed -i s/e/E/ p.svg'); }, { outputs })(); ${shown('p.svg')}`);
    expect([(await run('red')).output, (await run('blue')).output]).toEqual(['["rEd"]', '["bluE"]']);
    expect(await run('red')).toEqual({ output: '["rEd"]', misses: [], warnings: [] });
  });

  test('a function that empties its folder runs when it has something to remove', async () => {
    const { run } = program(`${FS} await cached((count) => {
  fs.rmSync('site', { recursive: true, force: true }); fs.mkdirSync('site');
  for (let page = 0; page < count; page++) fs.writeFileSync('site/' + page, 'page');
}, { outputs: 'site' })(process.argv[2]); print(fs.readdirSync('site').length);`);
    for (const count of [2, 4, 2]) expect((await run(count)).output).toBe(`[${count}]`);
    expect(await run(4)).toEqual({ output: '[4]', misses: [], warnings: [] });
  });

  test("what other code writes into a declared folder meanwhile is not the run's", async () => {
    const { run } =
      program(`${FS} fs.mkdirSync('out', { recursive: true }); const mine = () => fs.writeFileSync('out/mine', process.argv[2]);
const draw = cached(async () => { await tick(); await tick(); fs.writeFileSync('out/chart', 'chart'); }, { outputs: 'out' });
await Promise.all([draw(), tick().then(mine)]); await draw(); ${shown('out/mine')}`);
    await run('first');
    expect(await run('later')).toEqual({ output: '["later"]', misses: [], warnings: [] });
  });

  test('a caller that reads a scratch file which a hit has left stale is not stored', async () => {
    const { run, app } = program(DRAW + LOOP);
    await run(1, 2);
    app.edit(
      'main.mjs',
      LOOP,
      "await cached(async function page() { await draw('1'); return fs.readFileSync('chart.svg'); })();",
    );
    expect((await run()).misses).toEqual([expect.stringMatching(/^page.*not stored: it read chart.svg/)]);
  });

  test('a file that is removed and then appended to is no log', async () => {
    const { run, read } = program(`${FS} fs.existsSync('a') || fs.writeFileSync('a', '');
const draw = cached((n) => { fs.unlinkSync('a'); fs.appendFileSync('a', n); }); ${LOOP}`);
    for (const n of [1, 2, 1]) await run(n);
    expect(read('a')).toBe('1');
  });

  test('a scratch file is no result because its name is part of a word there', async () => {
    const { run } = program(
      `${FS} const draw = cached((n) => (fs.writeFileSync('out', n), 'about')); ${LOOP}`,
    );
    await run(1, 2);
    expect((await run(1, 2)).misses).toEqual([]);
  });

  test('a folder that the first run made and listed counts', async () => {
    const { run, at } = program(`${FS} print(await cached(() => {
  fs.mkdirSync('to', { recursive: true }); fs.writeFileSync('to/a', ''); return fs.readdirSync('to').length; })());`);
    await run();
    expect((await run()).misses).toEqual([]);
    fs.writeFileSync(at('to/z'), '');
    expect((await run()).output).toBe('[2]');
  });

  test('offline, a file that is gone and cannot be put back gets a warning', async () => {
    const { run, app, at } = program(DRAW + LOOP);
    await run(1);
    fs.rmSync(at('chart.svg'));
    const { warnings } = await app.run({ args: ['1'], env: { FETCHKEEP_MODE: 'offline' } });
    expect(warnings).toEqual([expect.stringMatching(/^STALE_FILE.*chart.svg.*is gone/)]);
  });

  test('a copy of the project gets its outputs, and a check compares them', async () => {
    const { app, run, at } = program(`
      const draw = cached((n) => {
        if (!fs.existsSync('out')) fs.mkdirSync('out');
        fs.writeFileSync(new URL('out/chart.svg', import.meta.url), n + Math.random());
        return n;
      }, { outputs: new URL('out/chart.svg', import.meta.url) });${LOOP}`);
    fs.mkdirSync(at('out'));
    await run(1);
    const copy = program('');
    for (const name of ['main.mjs', 'cache']) fs.cpSync(at(name), copy.at(name), { recursive: true });
    expect([(await copy.run(1)).misses, copy.read('out/chart.svg')]).toEqual([
      [],
      fs.readFileSync(at('out/chart.svg'), 'utf8'),
    ]);
    await expect(app.run({ args: ['1'], env: { FETCHKEEP_MODE: 'check' } })).rejects.toThrow(
      'its output out/chart.svg is not the stored one',
    );
  });
});
