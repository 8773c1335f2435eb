// node test/release/record.js <commit> <a built checkout of that commit>
// Lets a release write the caches that every later one must hit. Run it once, when the release is made.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:http';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { createClient } from '@keyv/redis';
import { startRedisOn } from '../support/redis.js';
import {
  argumentsFor,
  environmentFor,
  fixtureOf,
  layOut,
  lock,
  makeFixedFolder,
  REDIS_PORT,
  removeFixedFolder,
  scriptsOf,
} from './fixture.js';

const CLI = 'node_modules/fetchkeep/dist/cli.cjs';

const [commit, checkout] = process.argv.slice(2);
const fixture = fixtureOf(commit);

const unlock = await lock();

const CHAT_COMPLETION = {
  id: 'chat-1',
  choices: [{ index: 0, message: { role: 'assistant', content: 'hello' }, finish_reason: 'stop' }],
};

const server = createServer(({ method, url }, response) => {
  if (url === '/moved') return response.writeHead(302, { location: '/target' }).end();
  response.writeHead(200, { 'content-type': 'application/json', 'cache-control': 'max-age=2000000000' });
  response.end(JSON.stringify(url === '/chat/completions' ? CHAT_COMPLETION : { method, path: url }));
}).listen(18925, '127.0.0.1');
await once(server, 'listening');

/** Runs `kept.js` as it was before the edits in `kept.json`, then makes each edit and keeps it. */
async function keepEdits(dir, node, store) {
  const edits = JSON.parse(fs.readFileSync(join(fixture, 'kept.json'), 'utf8'));
  const path = join(dir, 'kept.js');
  const replace = (from, to) => fs.writeFileSync(path, fs.readFileSync(path, 'utf8').replace(from, to));
  for (const { from, to } of edits.toReversed()) replace(to, from);
  await node(argumentsFor('kept.js'));
  for (const { name, from, to } of edits) {
    replace(from, to);
    // This run fails at the edited function. It shows the change to `keep`, and stores no entry under the new key.
    await node(argumentsFor('kept.js'), { FETCHKEEP_MODE: 'offline' }).catch(() => {});
    await node([CLI, 'keep', name, '--store', store]);
  }
}

/** Runs each script on an empty cache, and gives the folder with what they printed. */
async function runAll(store) {
  const dir = makeFixedFolder(resolve(checkout));
  layOut(fixture, dir);
  const env = { ...process.env, ...environmentFor(store) };
  const node = async (args, more) =>
    (await promisify(execFile)(process.execPath, args, { cwd: dir, env: { ...env, ...more } })).stdout;
  await keepEdits(dir, node, store);
  const output = {};
  for (const script of scriptsOf(fixture)) output[script] = await node(argumentsFor(script));
  return { dir, node, output };
}

/** Commands, since a dump in Redis's own format does not load into every version. Each word is in base64. */
async function dumpRedis(url) {
  const client = await createClient({ url }).connect();
  const read = (...command) => client.sendCommand(command, { typeMapping: { ['$'.charCodeAt(0)]: Buffer } });
  const commands = [];
  for (const key of (await client.keys('*')).sort()) {
    const words = await {
      string: async () => ['SET', key, await read('GET', key)],
      hash: async () => ['HSET', key, ...(await read('HGETALL', key))],
      zset: async () => ['ZADD', key, ...(await read('ZRANGE', key, '0', '-1', 'WITHSCORES')).reverse()],
    }[await client.type(key)]();
    commands.push(words.map((word) => Buffer.from(word).toString('base64')));
  }
  client.destroy();
  return commands;
}

fs.mkdirSync(join(fixture, 'stored'));
const redis = await startRedisOn(REDIS_PORT);
for (const kind of ['files', 'sqlite', 'redis']) {
  const { dir, node, output } = await runAll(kind === 'redis' ? redis.url : kind);
  if (kind === 'files') {
    fs.writeFileSync(join(fixture, 'output.json'), `${JSON.stringify(output, null, 2)}\n`);
    await node([CLI, 'export', join(fixture, 'stored/archive.fetchkeep')]);
  }
  // Git would obey it, and leave the cache out.
  fs.rmSync(join(dir, 'cache/.gitignore'));
  // It only lists this machine's paths.
  fs.rmSync(join(dir, 'cache/.fetchkeep/programs-1.memo'), { force: true });
  fs.cpSync(join(dir, 'cache'), join(fixture, 'stored', kind), { recursive: true });
}
const lines = (await dumpRedis(redis.url)).map((words) => `${words.join(' ')}\n`);
fs.writeFileSync(join(fixture, 'stored/redis.commands'), lines.join(''));
redis.child.kill();
server.close();
removeFixedFolder();
await unlock();
