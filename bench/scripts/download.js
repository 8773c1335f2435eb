import assert from 'node:assert';
import { createHash } from 'node:crypto';
import { createWriteStream, rmSync, statSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { httpCache } from '../../dist/index.mjs';
import { report } from './report.js';

const [way, dir, url] = process.argv.slice(2);

async function byHand() {
  const { body } = await (await import('undici')).request(url);
  const hash = createHash('sha256');
  body.on('data', (chunk) => hash.update(chunk));
  await pipeline(body, createWriteStream(`${dir}/file`, { highWaterMark: 4 << 20 }));
  hash.digest();
  return `${dir}/file`;
}

async function countBytes(send) {
  let size = 0;
  for await (const chunk of (await send(url)).body) size += chunk.length;
  return size;
}

const WAYS = {
  undici: async () => statSync(await byHand()).size,
  fetchkeep: async () => statSync(await httpCache(dir).download(url)).size,
  stream: () => countBytes(httpCache(dir).fetch),
  fetch: () => countBytes(fetch),
};
assert.equal(await report(WAYS[way]), Number(url.split('/').at(-1)));
rmSync(dir, { recursive: true });
