import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { setTimeout } from 'node:timers/promises';

export const BYTES_PER_SECOND = 60_000;
const DATA = new URL('../data/', import.meta.resolve('vega-datasets'));

/** Serves the tables of vega-datasets on loopback, as slowly as a poor connection would. */
export async function serveSlowly(port) {
  const served = { requests: 0, origin: `http://127.0.0.1:${port}` };
  const server = createServer(async (request, response) => {
    served.requests++;
    const name = /^\/([\w-]+\.csv)$/.exec(request.url)?.[1];
    const body = name && (await readFile(new URL(name, DATA)).catch(() => undefined));
    if (!body) return response.writeHead(404).end();
    response.writeHead(200, {
      'content-type': 'text/csv',
      'content-length': body.length,
      connection: 'close',
    });
    for (let at = 0; at < body.length; at += BYTES_PER_SECOND / 10) {
      response.write(body.subarray(at, at + BYTES_PER_SECOND / 10));
      await setTimeout(100);
    }
    response.end();
  });
  await once(server.listen(port, '127.0.0.1').unref(), 'listening').catch((cause) => {
    throw new Error(`Port ${port} is taken. Choose another with --port.`, { cause });
  });
  return served;
}
