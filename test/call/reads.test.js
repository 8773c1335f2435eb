// @module-tag slow
// Every way to read a file through Node.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { NODE_WITH_SQLITE, start, startOnTerminal } from '../support/sandbox.js';

const HEAD = `import fs from 'node:fs'; import fsp from 'node:fs/promises'; import { promisify as p } from 'node:util'; import { text } from 'node:stream/consumers';
const all = async (items) => { const list = []; for await (const item of items) list.push(item.name ?? item); return list.sort(); };
const fails = async (work) => { try { await work(); return false; } catch { return true; } };
const using = async (opening, work) => { const it = await opening; try { return await work(it); } finally { await it.close(); } };
const filled = async (fill) => { const bytes = Buffer.alloc(3); await fill(bytes); return String(bytes); };
const copied = async (copy, name = '') => { const to = 'copy-' + crypto.randomUUID(); await copy(to); const found = fs.readFileSync(to + name, 'utf8'); fs.rmSync(to, { recursive: true }); return found; };
const drained = async (next) => { let count = 0; while (await next()) count++; return count; };
const last = (path) => path.split('/').at(-1);
`;

/** The three forms of one function: `$` stands for it. */
const forms = (name, body, { promises = true } = {}) => ({
  [`fs.${name}Sync`]: body.replace('$', `fs.${name}Sync`),
  [`fs.${name}`]: body.replace('$', `p(fs.${name})`),
  ...(promises && { [`promises.${name}`]: body.replace('$', `fsp.${name}`) }),
});
const onDescriptor = (name, body) =>
  forms(name, body.replace('FD', "fs.openSync('a.txt')"), { promises: false });
const onHandle = (name, body) => ({
  [`FileHandle.${name}`]: `using(fsp.open('a.txt'), async (it) => ${body})`,
});

/** For each function that tells something of a file: an expression whose value `change` alters. Text after a space marks a variant. */
const READERS = {
  ...forms('access', "fails(() => $('new.txt'))"),
  ...forms('statfs', "fails(() => $('new.txt'))"),
  ...forms('exists', "$('new.txt')", { promises: false }),
  ...forms('readFile', "$('a.txt', 'utf8')"),
  ...forms('copyFile', "copied((to) => $('a.txt', to))"),
  ...forms('cp', "copied((to) => $('tree', to, { recursive: true }), '/deep/x.txt')"),
  ...forms('readdir', "all(await $('flat'))"),
  ...forms('opendir', "all(await $('flat'))"),
  ...forms('glob', "all(await $('tree/**/*.txt'))"),
  ...forms('readlink', "$('link')"),
  ...forms('realpath', "last(await $('link'))"),
  ...forms('stat', "(await $('touched.txt')).mtimeMs"),
  ...forms('lstat', "(await $('a.txt')).size"),
  ...forms('open', "fails(() => $('new.txt'))"),
  ...onDescriptor('read', 'filled((bytes) => $(FD, bytes, 0, 3, 0))'),
  ...onDescriptor('readv', 'filled((bytes) => $(FD, [bytes], 0))'),
  ...forms('fstat', "(await $(fs.openSync('touched.txt'))).mtimeMs", { promises: false }),
  'fs.openAsBlob': "(await fs.openAsBlob('a.txt')).text()",
  'fs.createReadStream': "text(fs.createReadStream('a.txt'))",
  'fs.ReadStream': "text(new fs.ReadStream('a.txt'))",
  'fs.FileReadStream': "text(new fs.FileReadStream('a.txt'))",
  ...onHandle('read', 'filled((bytes) => it.read(bytes))'),
  ...onHandle('readv', 'filled((bytes) => it.readv([bytes]))'),
  ...onHandle('readFile', "it.readFile('utf8')"),
  ...onHandle('readLines', 'all(it.readLines())'),
  ...onHandle('createReadStream', 'text(it.createReadStream())'),
  ...onHandle(
    'readableWebStream',
    '(await all(it.readableWebStream())).map((chunk) => String(Buffer.from(chunk)))',
  ),
  'FileHandle.stat': "using(fsp.open('touched.txt'), async (it) => (await it.stat()).mtimeMs)",
  'Dir.read': "using(early.opendir('flat'), (it) => drained(() => it.read()))",
  'Dir.readSync': "using(early.opendir('flat'), (it) => drained(() => it.readSync()))",
  'Dir.entries': "all(early.opendir('flat').entries())",
  'Dir.readSyncRecursive': "all(early.opendir('tree', { recursive: true }))",

  'fs.opendirSync recursive': "all(fs.opendirSync('tree', { recursive: true }))",
  'promises.opendir recursive': "all(await fsp.opendir('tree', { recursive: true }))",
  'fs.readdirSync recursive': "all(fs.readdirSync('tree', { recursive: true }))",
  'promises.readdir recursive': "all(await fsp.readdir('tree', { recursive: true }))",
  'fs.realpathSync native': "last(fs.realpathSync.native('link'))",
  'fs.realpathSync of a linked folder': "fs.realpathSync('current/x.txt').split('/').at(-2)",
  'fs.readlinkSync of a link that leads nowhere': "fs.readlinkSync('dangling')",
  'fs.cpSync of a file': "copied((to) => fs.cpSync('a.txt', to))",
  'fs.statSync after a read': "[fs.readFileSync('touched.txt', 'utf8'), fs.statSync('touched.txt').mtime]",
  'fs.statSync before a read': "[fs.statSync('touched.txt').mtime, fs.readFileSync('touched.txt', 'utf8')]",
  'fs.statSync of a folder': "fs.statSync('flat').mtimeMs",
  'fs.readFileSync after an empty append':
    "(fs.appendFileSync('a.txt', ''), fs.readFileSync('a.txt', 'utf8'))",
  'fs.readFileSync after an append that made it':
    "(fs.appendFileSync('made.txt', ''), fs.readFileSync('made.txt', 'utf8'))",
  "fs.readFileSync with 'a+'": "fs.readFileSync('a.txt', { flag: 'a+', encoding: 'utf8' })",
  "fs.readFileSync with 'a+', which made it": "String(fs.readFileSync('made2.txt', { flag: 'a+' }))",
  "promises.open with 'a+'": "using(fsp.open('a.txt', 'a+'), (it) => it.readFile('utf8'))",
  'process.loadEnvFile': "(process.loadEnvFile('a.env'), early.env('FROM_FILE'))",
};

/** The names that tell nothing of a file as it was before the run, by why. */
const OTHERS = {
  'changes a file':
    /^(appendFile|[fl]?ch(mod|own)|[fl]?utimes|f?truncate|f?(data)?sync|(sym|un)?link|mkdir|mkdtemp(Disposable)?|rename|rm(dir)?|write(v|File)?|(create|File)?WriteStream|Utf8Stream)(Sync)?$/,
  'waits for a change that is yet to come': /^(watch|watchFile|unwatchFile)$/,
  'touches no file':
    /^(close(Sync)?|Dir|Dirent|Stats|_toUnixTimestamp|constructor|getAsyncId|processReadResult)$/,
};

const LIST = `import fs from 'node:fs';
const handle = await fs.promises.open(process.execPath);
const holders = { fs, promises: fs.promises, FileHandle: Object.getPrototypeOf(handle), Dir: fs.Dir.prototype };
const isFunction = (holder, name) => !/^(fd|path|[FRWX]_OK)$/.test(name) && typeof holder[name] === 'function';
console.log(JSON.stringify(Object.entries(holders).flatMap(([label, holder]) =>
  Object.getOwnPropertyNames(holder).filter((name) => isFunction(holder, name)).map((name) => label + '.' + name))));
await handle.close();`;

function change({ dir, write }) {
  write({
    'a.txt': 'changed',
    'new.txt': '',
    'flat/new.txt': '',
    'tree/deep/x.txt': 'two',
    'tree/deep/y.txt': '',
  });
  write({ 'made.txt': 'two', 'made2.txt': 'two', 'a.env': 'FROM_FILE=2' });
  fs.utimesSync(join(dir, 'touched.txt'), 1, 1);
  for (const [name, target] of Object.entries({ link: 'twin2.txt', current: 'v2', dangling: 'nowhere2' })) {
    fs.rmSync(join(dir, name));
    fs.symlinkSync(target, join(dir, name));
  }
}

describe.each([...new Set([process.execPath, NODE_WITH_SQLITE])].filter(fs.existsSync))('with %s', (node) => {
  const functions = () => JSON.parse(execFileSync(node, ['--input-type=module', '-e', LIST]));

  test('each function of node:fs is classified', () => {
    const isOther = (name) => Object.values(OTHERS).some((pattern) => pattern.test(name.split('.')[1]));
    expect(functions().filter((name) => name in READERS === isOther(name))).toEqual([]);
  });

  test('each reader hits until what it told has changed', async () => {
    const present = [...functions(), 'process.loadEnvFile'];
    const rows = Object.entries(READERS).filter(([name]) => present.includes(name.split(' ')[0]));
    // With `version`, only the observed reads can cause a miss.
    const calls = rows.map(
      ([name, body], index) =>
        `found[${JSON.stringify(name)}] = await cached(async () => ${body}, { name: 'f${index}', version: 1, ignore: ['process.env.FROM_FILE'] })();`,
    );
    const files = [
      'a.txt',
      'touched.txt',
      'twin1.txt',
      'twin2.txt',
      'flat/x.txt',
      'tree/deep/x.txt',
      'v1/x.txt',
      'v2/x.txt',
    ];
    const app = script(
      `${HEAD} const early = { opendir: fs.opendirSync, env: (name) => process.env[name] }; const found = {};
${calls.join('\n')} console.log(JSON.stringify(found));`,
      { node, files: { ...Object.fromEntries(files.map((name) => [name, 'one'])), 'a.env': 'FROM_FILE=1' } },
    );
    for (const [name, target] of Object.entries({ link: 'twin1.txt', current: 'v1', dangling: 'nowhere1' }))
      fs.symlinkSync(target, join(app.dir, name));
    for (const name of ['twin1.txt', 'twin2.txt', 'v1/x.txt', 'v2/x.txt'])
      fs.utimesSync(join(app.dir, name), 1e9, 1e9);
    const first = await app.run();
    expect(first.warnings).toEqual([]);
    expect(await app.run()).toEqual({ output: first.output, misses: [], warnings: [] });
    change(app);
    const [before, after, right] = [first.output, (await app.run()).output, await app.oracle()].map((each) =>
      JSON.parse(each),
    );
    expect(Object.keys(right).filter((name) => String(right[name]) === String(before[name]))).toEqual([]);
    expect(after).toEqual(right);
  });

  test('a file that was only read, in whatever way, may be touched', async () => {
    const app = script(
      `${HEAD} print(await cached(async () => [String(fs.readFileSync('a.txt')), await fsp.readFile('a.txt', 'utf8'), await text(fs.createReadStream('a.txt')), fs.statSync('a.txt').size, await copied((to) => fsp.cp('a.txt', to))])());`,
      { node, files: { 'a.txt': 'one' } },
    );
    await app.expectHit(({ dir }) => fs.utimesSync(join(dir, 'a.txt'), 1, 1), await app.expectCached());
  });

  describe('standard input', () => {
    async function pipe(app, input, prompt = '') {
      const { child, done, until } = app.start('main.mjs', { node, env: { FETCHKEEP_LOG: '1' } });
      await until(prompt);
      child.stdin.end(input);
      return done;
    }
    const setUp = (body) => script(`${HEAD} import readline from 'node:readline'; ${body}`);

    test.each([
      ["readFileSync(0, 'utf8')", "print(await cached(() => fs.readFileSync(0, 'utf8'))());"],
      [
        'readFileSync(0), in an inner call',
        'const f = cached(() => String(fs.readFileSync(0))); print(await cached(() => f())());',
      ],
      ['for await', 'print(await cached(() => text(process.stdin))());'],
      [
        'a listener',
        "print(await cached(() => new Promise((done) => process.stdin.once('data', (bytes) => done(String(bytes)))))());",
      ],
      ['readline', 'print(await cached(() => all(readline.createInterface({ input: process.stdin })))());'],
      [
        'an interface that was made outside',
        "const lines = readline.createInterface({ input: process.stdin }); print(await cached(() => (print('ready'), all(lines)), { version: 1 })());",
        'ready',
      ],
    ])('through %s is not stored', async (_, body, prompt) => {
      const app = setUp(body);
      await pipe(app, 'one', prompt);
      expect(await pipe(app, 'two', prompt)).toMatchObject({
        stdout: expect.stringContaining('two'),
        stderr: expect.stringContaining('it read standard input, so the result was returned but not stored'),
      });
    });

    test("through '/dev/stdin' is not stored", async () => {
      const app = setUp("print(await cached(() => fs.readFileSync('/dev/stdin', 'utf8'))());");
      const run = (word) => start('sh', ['-c', `echo ${word} | "$0" main.mjs`, node], { cwd: app.dir }).done;
      await run('one');
      expect(await run('two')).toMatchObject({
        stdout: '["two\\n"]\n',
        stderr: expect.stringContaining('it read /dev/stdin'),
      });
    });

    test('that is read outside, line by line, leaves the calls cached', async () => {
      const app = setUp(`const f = cached(async (line) => (await tick(), process.stdin.isTTY ?? line));
for await (const line of readline.createInterface({ input: process.stdin })) print(await f(line));`);
      expect((await pipe(app, 'a\nb\n')).stderr).not.toContain('Warning');
      expect((await pipe(app, 'a\nb\n')).stderr).toContain('2 hits');
    });
  });

  test.each([
    ['a descriptor', "const fd = fs.openSync('a.txt');", "fs.readFileSync(fd, 'utf8')"],
    ['a web stream', "const it = await fsp.open('a.txt');", 'text(it.readableWebStream())'],
    ['a FileHandle', "const it = await fsp.open('a.txt');", 'filled((bytes) => it.read(bytes, 0, 3, 0))'],
  ])('a read through %s from outside is stored only once its file is named', async (_, open, read) => {
    const app = script(`${HEAD} ${open} print(await cached(() => ${read}, { name: 'f', version: 1 })());`, {
      node,
      files: { 'a.txt': 'one' },
    });
    await app.run();
    app.write({ 'a.txt': 'two' });
    expect(await app.run()).toMatchObject({
      output: '["two"]',
      warnings: [expect.stringContaining('through a descriptor that was opened outside the call')],
    });
    await app.apply(['version: 1', "version: 1, deps: [file('a.txt')]"]);
    await app.expectCached();
  });
});

test('a spinner that swallows what is typed does not count as reading it', async () => {
  const app = script(`import ora from 'ora';
const f = cached(async () => { const spinner = ora({ isEnabled: true }).start(); const count = process.stdin.listenerCount('data'); await tick(); spinner.stop(); return count; }, { version: 1 });
print(await f(), await f.has());`);
  expect((await startOnTerminal(['main.mjs'], { cwd: app.dir }).done).stdout).toContain('[1,true]');
});

test('a handle that an earlier call opened and kept counts as its file', async () => {
  const app = script(
    `${HEAD} let fd; const f = cached((at) => filled((bytes) => fs.readSync((fd ??= fs.openSync('a.txt')), bytes, 0, 3, at))); await f(0); print(await f(3));`,
    { files: { 'a.txt': 'oneone' } },
  );
  await app.expectMiss(['a.txt', 'oneone', 'onetwo'], await app.expectCached());
});

test('a run that reads what it has appended runs each time', async () => {
  const app = script(
    `${HEAD} print(await cached(() => (fs.appendFileSync('n', 'x'), fs.readFileSync('n', 'utf8')))());`,
  );
  for (const output of ['["x"]', '["xx"]', '["xxx"]'])
    expect(await app.run()).toMatchObject({ output, warnings: [] });
});

test('outside the project, data counts and credentials do not', async () => {
  const data = ['data/tokenizer.json', 'data/token_counts.json', 'data/secretary.txt', 'home/.cache/a.csv'];
  const credentials = ['data/token.json', 'data/client_secret_1.json', 'home/.config/a.json'];
  const all = [...data, ...credentials];
  const app = script(`process.env.HOME = process.cwd() + '/home'; await import('./app/job.mjs');`, {
    files: {
      ...Object.fromEntries(all.map((name) => [name, 'one'])),
      'app/package.json': '{}',
      'app/job.mjs': `import fs from 'node:fs'; import { cachedFetch } from 'fetchkeep';
const read = cachedFetch('cache')((path) => fs.readFileSync(path, 'utf8'));
for (const path of ${JSON.stringify(all)}) if ((await read(path)) === 'two') console.log(path);`,
    },
  });
  await app.run();
  app.write(Object.fromEntries(all.map((name) => [name, 'two'])));
  expect((await app.run()).output.split('\n')).toEqual(data);
});

test('a path under /run/media or /var/lib is recorded, and one of the system is not', async () => {
  const data = ['/run/media/me/disk/a.json', '/var/lib/app/a.json', '/usr/share/dict/none', '/dev/shm/none'];
  const app = script(`import fs from 'node:fs'; import { openCache } from 'fetchkeep';
await cached(() => ${JSON.stringify([...data, '/run/none', '/etc/none', '/var/lib/dpkg/none'])}.map(fs.existsSync))();
const cache = await openCache('cache'); const [{ id }] = await cache.list();
print(...(await cache.show(id)).dependencies.map(({ name }) => name));`);
  expect(JSON.parse((await app.run()).output)).toEqual(data);
});

test.each([
  ['as an argument', "cached(count)(file('a.sqlite'))"],
  ['inside the function', "cached(() => count(String(file('a.sqlite'))))()"],
])('file() %s sees an insert that is still in the write-ahead log', async (_, call) => {
  const app = script(
    `import { DatabaseSync } from 'node:sqlite';
const count = (path) => new DatabaseSync(path).prepare('select count(*) n from t').get().n;
const db = new DatabaseSync('a.sqlite'); db.exec('pragma journal_mode = wal; create table t (x); pragma wal_checkpoint(truncate)');
await new Promise((done) => setTimeout(done, 30));
const f = () => ${call}; const counts = [await f()];
for (const _ of [1, 2]) { db.exec('insert into t values (1)'); counts.push(await f(), await f()); } print(...counts);`,
    { node: NODE_WITH_SQLITE },
  );
  const { output, misses } = await app.run();
  expect([output, misses.length]).toEqual(['[0,1,1,2,2]', 3]);
});
