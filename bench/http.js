import assert from 'node:assert';
import { once } from 'node:events';
import EleventyFetch from '@11ty/eleventy-fetch';
import makeFetchHappen from 'make-fetch-happen';
import { httpCache } from '../dist/index.mjs';
import { begin, freshDir, megabytes, race, raceScripts, row, run } from './measure.js';

export default async function http() {
  const server = begin('server.js');
  const origin = String(await once(server.stdout, 'data')).trim();
  try {
    const url = `${origin}/10000`;
    const [cacheDir, cachePath, directory] = [freshDir(), freshDir(), freshDir()];
    const client = httpCache(cacheDir);
    const eleventy = (target) => EleventyFetch(target, { directory, duration: '1d', type: 'text' });
    const readers = {
      fetch: async () => (await client.fetch(url)).text(),
      text: () => client.text(url),
      'make-fetch-happen': async () => (await makeFetchHappen(url, { cachePath })).text(),
      'eleventy-fetch': () => eleventy(url),
    };
    for (const read of Object.values(readers)) assert.equal((await read()).length, 10_000);
    const hit = await race(readers, { batch: 300 });
    assert.equal(await (await fetch(`${origin}/count`)).text(), '3');
    row(
      'hit, 10 kB, `fetch()` and its text',
      hit.fetch,
      'make-fetch-happen',
      hit['make-fetch-happen'],
      1 / 3,
    );
    row('hit, 10 kB, `text()`', hit.text, 'make-fetch-happen', hit['make-fetch-happen'], 1 / 3);
    // It answers a repeated URL from memory, so its disk cache shows only with URLs that an earlier process fetched.
    row('hit, 10 kB, `text()`', hit.text, 'eleventy-fetch, from memory', hit['eleventy-fetch']);
    await run('fill.js', cacheDir, directory, url, String(16 * 100));
    const first = await race(
      { ours: (index) => client.text(`${url}?${index}`), peer: (index) => eleventy(`${url}?${index}`) },
      { batch: 100 },
    );
    assert.equal(await (await fetch(`${origin}/count`)).text(), String(3 + 2 * 16 * 100));
    row('first hit of a URL, 10 kB, `text()`', first.ours, 'eleventy-fetch, from disk', first.peer);

    const [ours, plain] = await raceScripts('download.js', ['fetchkeep', 'undici'], 5, () => [
      freshDir(),
      `${origin}/${2 ** 30}`,
    ]);
    row('first download, 1 GiB', ours.ms, 'undici with SHA-256', plain.ms, 1.3);
    row('peak memory for it', ours.peak, 'the limit', 200e6, 1, megabytes);
    row(
      'peak memory for 3 GiB',
      (await run('download.js', 'fetchkeep', freshDir(), `${origin}/${3 * 2 ** 30}`)).peak,
      'the limit',
      200e6,
      1,
      megabytes,
    );
  } finally {
    server.kill();
  }
}
