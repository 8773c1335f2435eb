// npm run stress [-- --kills 500 --seed 1 --store files]
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import {
  closeSync,
  fstatSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeSync,
} from 'node:fs';
import { createServer } from 'node:http';
import { isBuiltin } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { isDeepStrictEqual, parseArgs } from 'node:util';
import { fileURLToPath } from 'node:url';
import { openCache } from 'fetchkeep';
import { startRedis } from '../support/redis.js';
import { enterNamespace, mountDisk } from './disk.js';
import { audit, bodyFor, seeded, valueFor, writerOf } from './model.js';

const PROCESSES = 8;
const LEAST_AT_WORK = 4;
const DESCRIPTORS = 96;
const KILLS_PER_FULL_DISK = 10;
const HANG_MS = 30_000;
const WORKER = fileURLToPath(new URL('worker.js', import.meta.url));
const { values: flags } = parseArgs({
  options: {
    kills: { type: 'string', default: '500' },
    seed: { type: 'string', default: '1' },
    store: { type: 'string' },
  },
});

const canFillDisk = enterNamespace();
const server = createServer((request, response) => {
  const body = bodyFor(parseInt(request.url.slice(1)));
  response.writeHead(200, { 'content-length': body.length }).write(body.subarray(0, 9000));
  void setTimeout(2).then(() => response.end(body.subarray(9000)));
});
await once(server.listen(0, '127.0.0.1').unref(), 'listening');
const url = `http://127.0.0.1:${server.address().port}`;

/**
 * Each overwrites one byte and leaves the entry well-formed, so that only a checksum can tell.
 * A negative `at` counts from the end. docs/architecture.md has the layout.
 */
const DAMAGES = [
  // The codec: the body would come back as a Buffer.
  () => ({ part: 'head', at: 5, byte: '\x02' }),
  // The metadata: a list would show other arguments.
  ({ name }) => ({ part: 'head', at: 64 + `{"name":"${name}","args":"`.length, byte: 'x' }),
  // The value: a character, a cell or a byte would differ.
  () => ({ part: 'body', at: -3, byte: 'x' }),
];

function overwriteFile(path, { at, byte }) {
  let fd;
  try {
    fd = openSync(path, 'r+');
  } catch (error) {
    if (error.code === 'ENOENT') return;
    throw error;
  }
  writeSync(fd, byte, at < 0 ? fstatSync(fd).size + at : at);
  closeSync(fd);
}

/** With the driver that fetchkeep uses in this process: two copies of SQLite would release each other's locks. */
async function connectSqlite(path) {
  if (!isBuiltin('node:sqlite')) {
    const { KeyvSqlite } = await import('@keyv/sqlite');
    return new KeyvSqlite({ uri: `sqlite://${path}`, busyTimeout: 30_000 });
  }
  const database = new (process.getBuiltinModule('node:sqlite').DatabaseSync)(path);
  database.exec('PRAGMA busy_timeout = 30000');
  return { query: (sql, ...values) => database.prepare(sql).all(...values), close: () => database.close() };
}

async function openSqlite(dir) {
  const database = await connectSqlite(join(dir, 'fetchkeep.sqlite'));
  await database.query('PRAGMA synchronous = NORMAL');
  return {
    async overwrite({ id }, { part, at, byte }) {
      const index = at < 0 ? `length(${part}) + ${at}` : at;
      await database.query(
        `UPDATE entries SET ${part} = CAST(substr(${part}, 1, ${index}) || ? || substr(${part}, ${index} + 2) AS BLOB)
         WHERE key = ?`,
        byte,
        id,
      );
      // A large value has its body in a file.
      if (part === 'body') overwriteFile(join(dir, '.fetchkeep/values', `${id}.fk`), { at, byte });
    },
    close: () => database.close(),
  };
}

const OVERWRITE = `local old, at = redis.call('HGET', KEYS[1], ARGV[1]), tonumber(ARGV[2])
if old then redis.call('HSET', KEYS[1], ARGV[1], old:sub(1, at % #old) .. ARGV[3] .. old:sub(at % #old + 2)) end`;

async function openRedis(url) {
  const { createClient } = await import('@keyv/redis');
  const client = await createClient({ url }).connect();
  return {
    overwrite({ name, id }, { part, at, byte }) {
      const key = `fetchkeep:entry:${createHash('sha256').update(name).digest('hex').slice(0, 16)}:${id}`;
      return client.sendCommand(['EVAL', OVERWRITE, '1', key, part, String(at), byte]);
    },
    close: () => client.close(),
  };
}

/** `overwrite` does nothing to an entry that has gone. */
function openForDamage(dir, store) {
  if (store === 'sqlite') return openSqlite(dir);
  if (store !== 'files') return openRedis(store);
  return {
    overwrite: ({ name, id }, damage) => overwriteFile(join(dir, name, `${id}.fk`), damage),
    close() {},
  };
}

async function checkConsistency(dir, cache, problems) {
  await cache.prune();
  for (const { id, problem } of (await cache.verify()).damaged) problems.push(`${id}: ${problem}`);
  for (const { id, args, kind } of await cache.list()) {
    // Redis may expire an entry at any moment.
    const shown = await cache
      .show(id)
      .catch((error) => (error.code === 'NOT_FOUND' ? undefined : Promise.reject(error)));
    if (!shown) continue;
    const [found, right] =
      kind === 'download'
        ? [readFileSync(shown.value), bodyFor(Number(/(\d+)\.bin/.exec(args)[1]))]
        : [shown.value, valueFor(Number(args))];
    if (!isDeepStrictEqual(found, right)) problems.push(`${id}: wrong value`);
  }
  // A lock that was killed before it named its owner is known for dead only after a second look.
  await setTimeout(750);
  await cache.prune();
  problems.push(
    ...readdirSync(dir, { recursive: true })
      .filter((name) => /\.(tmp|lock|break)$/.test(name))
      .map((name) => `left over: ${name}`),
  );
}

async function stress(store) {
  const home = mkdtempSync(join(tmpdir(), 'fetchkeep-stress-'));
  const dir = join(home, 'cache');
  mkdirSync(dir);
  const disk = canFillDisk ? mountDisk(dir) : undefined;
  const cache = openCache(dir, { store });
  const journal = join(home, 'journal.txt');
  const note = writerOf(journal);
  const random = seeded(Number(flags.seed));
  // Apart, so that the seed fixes the workers whatever there is to damage.
  const pick = seeded(random(1e9));
  const problems = [];
  const began = Date.now();
  let [checked, downloads] = [0, 0];

  function begin(seed = random(1e9)) {
    const command = [process.execPath, WORKER, dir, store, journal, url, String(seed)];
    // A download that finds the cache's disk full goes to the temp folder.
    const child = spawn('sh', ['-c', `ulimit -n ${DESCRIPTORS}; exec "$@"`, 'sh', ...command], {
      env: { PATH: process.env.PATH, TMPDIR: home },
    });
    const hang = globalThis.setTimeout(
      () => (problems.push('a process hung'), child.kill('SIGKILL')),
      HANG_MS,
    );
    child.stdout.on('data', (marks) => {
      checked += String(marks).split('v').length - 1;
      downloads += String(marks).split('d').length - 1;
      hang.refresh();
    });
    child.stderr.on('data', (text) => problems.push(String(text)));
    const closed = once(child, 'close').then(
      ([code]) => (clearTimeout(hang), code && problems.push(`exit code ${code}`)),
    );
    const worker = { child, closed, isWorking: false };
    worker.working = Promise.race([once(child.stdout, 'data'), closed]).then(() => (worker.isWorking = true));
    return worker;
  }

  /** Does each kind of damage to one of the entries in recent use. */
  async function damageSome() {
    const entries = (await cache.list({ sort: 'used', limit: 20 })).filter(({ kind }) => kind === 'value');
    for (const damage of DAMAGES) {
      const entry = entries[pick(entries.length || 1)];
      if (!entry || entry.damaged) continue;
      note('damage', `${entry.name}/${entry.args}`);
      await stored.overwrite(entry, damage(entry));
      note('done');
    }
  }

  const workers = Array.from({ length: PROCESSES }, () => begin());
  await Promise.all(workers.map(({ working }) => working));
  const stored = await openForDamage(dir, store);
  const ended = [];
  let kills = 0;
  for (; kills < Number(flags.kills) && problems.length === 0; kills++) {
    // Only a process that is at work is killed, and only while others are.
    const atWork = () => workers.filter(({ isWorking }) => isWorking);
    while (atWork().length < LEAST_AT_WORK)
      await Promise.race(workers.filter(({ isWorking }) => !isWorking).map(({ working }) => working));
    const index = workers.indexOf(atWork()[pick(atWork().length)]);
    const { child, closed } = workers[index];
    await damageSome();
    await setTimeout(random(20));
    const isFull = disk && kills % KILLS_PER_FULL_DISK === 5;
    if (isFull) {
      note('full');
      disk.fill();
      await setTimeout(100);
    }
    note('killed', '*', child.pid);
    child.kill('SIGKILL');
    if (isFull) {
      disk.empty();
      note('relief');
    }
    workers[index] = begin();
    // Not at once: Redis may still be carrying out the removals that the dead process sent.
    ended.push(Promise.all([closed, workers[index].working]).then(() => note('done', '*', child.pid)));
  }
  for (const { child } of workers) child.stdin.on('error', () => {}).end();
  await Promise.all([...ended, ...workers.map(({ closed }) => closed)]);
  // Nothing replaces these entries before the last process reads them, and that mends all damage.
  await damageSome();
  await stored.close();
  await begin('all').closed;
  const { computations, refusals, failures } = audit(journal, problems);
  await checkConsistency(dir, cache, problems).catch((error) => problems.push(error.stack));
  disk?.unmount();
  if (problems.length === 0) rmSync(home, { recursive: true });
  else console.log(`The journal is kept: ${journal}`);
  console.log(
    `${store.split(':')[0]}: ${kills} kills, ${checked} values checked, ${computations} computations, ${refusals} damaged reads refused, ${downloads} downloads checked, ${failures} failures in a shortage${disk ? '' : ' (the disk was never full: no mount is allowed here)'}, ${problems.length} problems, ${Math.round((Date.now() - began) / 1000)} s`,
  );
  for (const problem of problems.slice(0, 10)) console.log(problem);
  if (problems.length > 0) process.exitCode = 1;
}

if (flags.store) {
  await stress(flags.store);
} else {
  await stress('files');
  await stress('sqlite');
  const redis = await startRedis();
  await stress(redis.url).finally(() => redis.child.kill());
}
