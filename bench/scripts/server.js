// `/<n>` answers with n bytes, `/count` with the number of such requests so far, `/events` with a stream.
import { createServer } from 'node:http';
import { pipeline } from 'node:stream/promises';

const block = Buffer.alloc(1 << 20, 'fetchkeep');
let count = 0;

function* blocks(size) {
  for (let sent = 0; sent < size; sent += block.length) yield block.subarray(0, size - sent);
}

const server = createServer((request, response) => {
  if (request.url === '/count') return response.end(String(count));
  if (request.url.startsWith('/events')) {
    response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n');
    return setTimeout(() => response.end('data: [DONE]\n\n'), 30);
  }
  count++;
  const size = parseInt(request.url.slice(1));
  response.writeHead(200, {
    'content-length': size,
    'content-type': 'text/plain',
    'cache-control': 'max-age=86400',
    etag: '"1"',
  });
  pipeline(blocks(size), response).catch(() => {});
}).listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}`));
