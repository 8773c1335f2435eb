// A fresh checkout against Ceph on loopback, with a delay added to each round trip.
import assert from 'node:assert';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:http';
import { connect, createServer as createRelay } from 'node:net';
import { join } from 'node:path';
import { envFor, isCephInstalled, startCeph } from '../test/support/s3.js';
import { freshDir, median, megabytes, row, run } from './measure.js';

const ROUND_TRIP_MS = 30;
const GIGABYTE = 1e9;

/** Holds back all that the client sends. It passes bytes on unparsed, so as to take little of the two cores. */
async function delaying(port) {
  const relay = createRelay({ noDelay: true }, (client) => {
    const server = connect({ port, host: '127.0.0.1', noDelay: true });
    client.on('data', (chunk) => setTimeout(() => server.write(chunk), ROUND_TRIP_MS));
    server.pipe(client);
    for (const socket of [client, server])
      socket.on('error', () => {}).on('close', () => (client.destroy(), server.destroy()));
  }).listen(0, '127.0.0.1');
  await once(relay, 'listening');
  return `http://127.0.0.1:${relay.unref().address().port}`;
}

async function timed(...args) {
  const start = performance.now();
  return { ...(await run('remote.js', ...args)), ms: performance.now() - start };
}

export default async function remote() {
  if (!isCephInstalled)
    return console.error('For the part `remote`, run scripts/install-s3-server.sh first.');
  const ceph = await startCeph();
  await ceph.send('CreateBucket', { Bucket: 'bench' });
  Object.assign(process.env, envFor(await delaying(new URL(ceph.url).port)), {
    AWS_REGION: 'us-east-1',
    NODE_NO_WARNINGS: '1',
  });

  for (const work of ['map', 'batch']) {
    await timed(work, freshDir(), 'push', '0');
    const [fetched, bare] = [await timed(work, freshDir(), 'read', '0'), await timed('bare-small', work)];
    assert.equal(fetched.misses, 0);
    row(
      `10,000 small results from a bucket, through \`${work}\``,
      fetched.ms,
      'the bare client, 64 at once',
      bare.ms,
    );
  }
  // The bucket has 10,000 other keys of the same function.
  const times = { read: [], none: [] };
  for (const how of ['read', 'none', 'none', 'read', 'read', 'none'])
    times[how].push((await timed('map', freshDir(), how, '10000')).ms);
  row('10,000 misses whose keys the bucket lacks', median(times.read), 'no bucket', median(times.none));

  const path = join(freshDir(), 'large.bin');
  const block = randomBytes(1e7);
  for (let size = 0; size < GIGABYTE; size += block.length) fs.appendFileSync(path, block);
  const origin = createServer((request, response) => fs.createReadStream(path).pipe(response)).listen(
    0,
    '127.0.0.1',
  );
  await once(origin, 'listening');
  const [dir, url] = [freshDir(), `http://127.0.0.1:${origin.address().port}/large.bin`];
  await timed('download', dir, 'none', url);
  origin.close().closeAllConnections();
  const results = { push: [], 'bare-put': [], download: [], 'bare-get': [] };
  for (let round = 0; round < 3; round++) {
    for (const ways of [
      [
        ['push', dir],
        ['download', freshDir(), 'read', url],
      ],
      [
        ['bare-put', path],
        ['bare-get', join(freshDir(), 'copy')],
      ],
    ]) {
      for (const args of ways) results[args[0]].push(await timed(...args));
      // Ceph keeps its objects in memory here.
      await timed('clear', dir);
      fs.rmSync(ways[1][1], { recursive: true });
    }
  }
  const [up, put, down, get] = Object.values(results).map((runs) => ({
    ms: median(runs.map(({ ms }) => ms)),
    peak: median(runs.map(({ peak }) => peak)),
  }));
  for (const [work, ours, bare] of [
    ['pushing', up, put],
    ['pulling', down, get],
  ]) {
    row(`${work} a download of 1 GB`, ours.ms, 'the bare client', bare.ms);
    row('peak memory for it', ours.peak, 'the bare client', bare.peak, megabytes);
  }
  ceph.stop();
}
