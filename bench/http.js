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
    row('hit, 10 kB, `fetch()` and its text', hit.fetch, 'make-fetch-happen', hit['make-fetch-happen']);
    row('hit, 10 kB, `text()`', hit.text, 'make-fetch-happen', hit['make-fetch-happen']);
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
    row('first download, 1 GiB', ours.ms, 'undici with SHA-256', plain.ms);
    row('peak memory for it', ours.peak, 'undici with SHA-256', plain.peak, megabytes);
    const larger = await run('download.js', 'fetchkeep', freshDir(), `${origin}/${3 * 2 ** 30}`);
    row('peak memory for 3 GiB', larger.peak, '1 GiB', ours.peak, megabytes);
    const [streamed, passed] = await raceScripts('download.js', ['stream', 'fetch'], 3, () => [
      freshDir(),
      `${origin}/${2 ** 30}`,
    ]);
    row(
      'peak memory, first `fetch()` of 1 GiB',
      streamed.peak,
      'the standard `fetch`',
      passed.peak,
      megabytes,
    );

    const bodies = [];
    const firstChunk = (send) => async (index) => {
      const reader = (await send(`${origin}/events?${index}`)).body.getReader();
      bodies.push(reader.closed);
      await reader.read();
      void (async () => {
        while (!(await reader.read()).done);
      })();
    };
    const chunk = await race(
      { ours: firstChunk(client.fetch), plain: firstChunk(fetch) },
      { rounds: 61, before: () => Promise.all(bodies) },
    );
    await Promise.all(bodies);
    row('first chunk of an event stream, on a miss', chunk.ours, 'the standard `fetch`', chunk.plain);
  } finally {
    server.kill();
  }
}
