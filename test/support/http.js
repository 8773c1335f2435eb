import fs from 'node:fs';
import { join } from 'node:path';
import { httpCache, openCache } from 'fetchkeep';
import { vi } from 'vitest';
import { freePort } from './redis.js';
import { project, start, tempDir } from './sandbox.js';
import { serve } from './servers.js';

/** A server, and a client with a cache of its own. `stored` gives the labels of its entries. */
export async function withServer(handler, options) {
  const dir = tempDir();
  const stored = async () => (await openCache(dir, { store: options?.store }).list()).map(({ args }) => args);
  return { dir, stored, http: httpCache(dir, options), ...(await serve(handler)) };
}

export const counting = (request, response, count) => response.end(String(count));

/** Serves `files` from `www/`. `log` gives the status and the body's length of each response so far. */
export async function startNginx(files, { http = '', server = '' } = {}) {
  const port = await freePort();
  const app = project({
    ...files,
    'nginx.conf': `daemon off; master_process off; pid nginx.pid; events {}
http { log_format short '$status $body_bytes_sent'; access_log access.log short;
  ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path temp;`).join(' ')}
  ${http}
  server { listen 127.0.0.1:${port}; root www; ${server} } }`,
  });
  start('nginx', ['-p', app.dir, '-c', 'nginx.conf', '-e', 'stderr']);
  await vi.waitFor(() => fs.statSync(join(app.dir, 'nginx.pid')), 10_000);
  const log = () => fs.readFileSync(join(app.dir, 'access.log'), 'utf8').split('\n').filter(Boolean);
  return { app, log, url: `http://127.0.0.1:${port}` };
}
