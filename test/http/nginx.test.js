// @module-tag slow
import fs from 'node:fs';
import { join } from 'node:path';
import { httpCache } from 'fetchkeep';
import { describe, expect, test, vi } from 'vitest';
import { startNginx } from '../support/http.js';
import { addLibraries } from '../support/sandbox.js';
import { has } from '../support/servers.js';

describe.skipIf(!has('nginx', '-v'))('against nginx', () => {
  test('a range is a 206 though gzip is on, and a 304 once it has expired', async () => {
    const { app, url, log } = await startNginx(
      { 'www/a.txt': '0123456789'.repeat(1000) },
      { http: 'gzip on; gzip_types *;' },
    );
    const read = async () => {
      const response = await httpCache(app.cache, { ttl: 0 }).fetch(`${url}/a.txt`, {
        headers: { range: 'bytes=2-4' },
      });
      return `${response.status} ${await response.text()}`;
    };
    expect({ first: await read(), second: await read() }).toEqual({ first: '206 234', second: '206 234' });
    await vi.waitFor(() => expect(log()).toEqual(['206 3', '304 0']));
  });

  test('rateLimit: 4 stays under a limit of 5 a second', async () => {
    const { app, url, log } = await startNginx(
      { 'www/a': 'a' },
      {
        http: 'limit_req_zone $server_port zone=all:1m rate=5r/s;',
        server: 'limit_req zone=all; limit_req_status 429; error_log /dev/null;',
      },
    );
    app.write({
      'main.mjs': `import { httpCache } from 'fetchkeep'; const http = httpCache({ rateLimit: 4, retry: 0 });
await Promise.all(Array.from({ length: 10 }, (_, page) => http.fetch('${url}/a?' + page)));`,
    });
    await app.run('main.mjs');
    expect(log()).toEqual(Array(10).fill('200 1'));
  });

  test('a parquet reader never gets ranges of two versions', async () => {
    const { app, url } = await startNginx({ 'www/a': '' });
    addLibraries(app);
    app.write({
      'write.mjs': `import { parquetWriteFile } from 'hyparquet-writer';
const column = (name) => ({ name, type: 'DOUBLE', data: Array.from({ length: 200_000 }, (_, row) => Number(process.argv[2]) + row / 1e6) });
parquetWriteFile({ filename: 'www/t.parquet', codec: 'UNCOMPRESSED', columnData: [column('a'), column('b')] });`,
      'main.mjs': `import { httpCache } from 'fetchkeep'; import { asyncBufferFromUrl, parquetReadObjects } from 'hyparquet';
const file = await asyncBufferFromUrl({ url: '${url}/t.parquet', fetch: httpCache().fetch });
console.log(await parquetReadObjects({ file, columns: process.argv.slice(2), rowEnd: 1 }).then(JSON.stringify, ({ code }) => code));`,
    });
    await app.run(['write.mjs', '1']);
    fs.utimesSync(join(app.dir, 'www/t.parquet'), 1e9, 1e9);
    const before = await app.run(['main.mjs', 'a']);
    await app.run(['write.mjs', '2']);
    expect({
      before,
      stored: await app.run(['main.mjs', 'a']),
      mixed: await app.run(['main.mjs', 'a', 'b']),
      again: await app.run(['main.mjs', 'a', 'b']),
    }).toEqual({ before: '[{"a":1}]', stored: '[{"a":1}]', mixed: 'FILE_CHANGED', again: '[{"a":2,"b":2}]' });
  });
});
