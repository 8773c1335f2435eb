// node remote.js <work> <dir or path> <push, read or none> <first item or URL>: a bucket through fetchkeep, or bare.
import fs from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { cachedFetch, httpCache, openCache } from '../../dist/index.mjs';

const [work, place, how, given] = process.argv.slice(2);
const [Bucket, REMOTE] = ['bench', 's3://bench/cache'];
const options = { remote: how !== 'none' && REMOTE, push: how === 'push' };
const rowOf = (n) => ({ id: n, text: 'x'.repeat(200) });

async function loop(wrapped) {
  await wrapped.map(Array.from({ length: 10_000 }, (_, n) => n + Number(given)));
  return wrapped.stats();
}

async function bare(command, input) {
  const sdk = await import('@aws-sdk/client-s3');
  const checksums = {
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
  };
  bare.client ??= new sdk.S3Client({ ...checksums, requestHandler: { httpAgent: { maxSockets: 64 } } });
  return bare.client.send(new sdk[`${command}Command`]({ Bucket, ...input }));
}

const WORK = {
  map: () => loop(cachedFetch(place, { ...options, name: 'map' })(async (n) => rowOf(n))),
  batch: () =>
    loop(cachedFetch(place, { ...options, name: 'batch', batch: 100 })(async (all) => all.map(rowOf))),
  download: async () => void (await httpCache(place, { ...options, name: 'large' }).download(given)),
  push: () => openCache(place).push({ remote: REMOTE }),
  async clear() {
    await openCache(place, { store: REMOTE }).clear({ name: 'large' });
    await bare('DeleteObject', { Key: 'bare' });
  },
  async 'bare-small'() {
    const keys = [];
    for (
      let page = { IsTruncated: true };
      page.IsTruncated;
      keys.push(...page.Contents.map(({ Key }) => Key))
    )
      page = await bare('ListObjectsV2', {
        Prefix: `cache/entries/${place}/`,
        ContinuationToken: page.NextContinuationToken,
      });
    const fetchAll = async () => {
      while (keys.length > 0) await (await bare('GetObject', { Key: keys.pop() })).Body.toArray();
    };
    await Promise.all(Array.from({ length: 64 }, fetchAll));
  },
  async 'bare-put'() {
    const Body = fs.createReadStream(place, { highWaterMark: 1 << 20 });
    await bare('PutObject', { Key: 'bare', Body, ContentLength: fs.statSync(place).size });
  },
  'bare-get': async () =>
    pipeline((await bare('GetObject', { Key: 'bare' })).Body, fs.createWriteStream(place)),
};
const { misses } = (await WORK[work]()) ?? {};
console.log(JSON.stringify({ misses, peak: process.resourceUsage().maxRSS * 1024 }));
