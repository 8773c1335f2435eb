import assert from 'node:assert';
import { rmSync } from 'node:fs';
import { freshDir, megabytes, raceScripts, row, run } from './measure.js';

export default async function large() {
  const dir = freshDir();
  await run('buffer.js', 'prepare', dir);
  const [ours, plain] = await raceScripts('buffer.js', ['fetchkeep', 'read'], 9, () => [dir]);
  row('hit, 256 MB Buffer', ours.ms, '`readFileSync`', plain.ms);
  row('peak memory for it', ours.peak, '`readFileSync`', plain.peak, megabytes);

  for (const [kind, label] of [
    ['buffer', '1.5 GB Buffer'],
    ['table', '5 million rows'],
  ]) {
    for (const store of ['files', 'sqlite']) {
      const folder = freshDir();
      const [miss, hit] = [
        await run('huge.js', kind, store, folder),
        await run('huge.js', kind, store, folder),
      ];
      assert.deepStrictEqual([miss.hits, hit.hits], [0, 1]);
      row(`hit, ${label}, ${store}`, hit.ms, 'storing it', miss.ms);
      rmSync(folder, { recursive: true });
    }
  }
}
