// npm run stress [-- --kills 500 --seed 1 --store files]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { isDeepStrictEqual, parseArgs } from 'node:util';
import { fileURLToPath } from 'node:url';
import { openCache } from 'fetchkeep';
import { startRedis } from '../support/redis.js';
import { seeded, valueFor } from './model.js';

const PROCESSES = 8;
const HANG_MS = 30_000;
const WORKER = fileURLToPath(new URL('worker.js', import.meta.url));
const { values: flags } = parseArgs({
  options: {
    kills: { type: 'string', default: '500' },
    seed: { type: 'string', default: '1' },
    store: { type: 'string' },
  },
});

async function checkConsistency(dir, store, problems) {
  const cache = openCache(dir, { store });
  await cache.prune();
  for (const { id, problem } of (await cache.verify()).damaged) problems.push(`${id}: ${problem}`);
  for (const { id, args } of await cache.list()) {
    // Redis may expire an entry at any moment.
    const shown = await cache
      .show(id)
      .catch((error) => (error.code === 'NOT_FOUND' ? undefined : Promise.reject(error)));
    if (shown && !isDeepStrictEqual(shown.value, valueFor(Number(args)))) problems.push(`${id}: wrong value`);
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
  const dir = mkdtempSync(join(tmpdir(), 'fetchkeep-stress-'));
  const random = seeded(Number(flags.seed));
  const problems = [];
  const began = Date.now();
  let checked = 0;

  function begin() {
    const child = spawn(process.execPath, [WORKER, dir, store, String(random(1e9))]);
    const hang = globalThis.setTimeout(
      () => (problems.push('a process hung'), child.kill('SIGKILL')),
      HANG_MS,
    );
    child.stdout.on(
      'data',
      (marks) => ((checked += String(marks).replaceAll('m', '').length), hang.refresh()),
    );
    child.stderr.on('data', (text) => problems.push(String(text)));
    const closed = once(child, 'close').then(
      ([code]) => (clearTimeout(hang), code && problems.push(`exit code ${code}`)),
    );
    return { child, closed, working: Promise.race([once(child.stdout, 'data'), closed]) };
  }

  const workers = Array.from({ length: PROCESSES }, begin);
  let kills = 0;
  for (; kills < Number(flags.kills) && problems.length === 0; kills++) {
    const index = random(PROCESSES);
    await workers[index].working;
    await setTimeout(random(60));
    workers[index].child.kill('SIGKILL');
    await workers[index].closed;
    workers[index] = begin();
  }
  for (const { child } of workers) child.stdin.on('error', () => {}).end();
  await Promise.all(workers.map(({ closed }) => closed));
  await checkConsistency(dir, store, problems);
  rmSync(dir, { recursive: true });
  console.log(
    `${store.split(':')[0]}: ${kills} kills, ${checked} values checked, ${problems.length} problems, ${Math.round((Date.now() - began) / 1000)} s`,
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
