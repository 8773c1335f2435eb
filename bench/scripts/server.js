// `/<n>` answers with n bytes, `/count` with the number of such requests so far.
import { createServer } from 'node:http';
import { pipeline } from 'node:stream/promises';

const block = Buffer.alloc(1 << 20, 'fetchkeep');
let count = 0;

function* blocks(size) {
  for (let sent = 0; sent < size; sent += block.length) yield block.subarray(0, size - sent);
}

const server = createServer((request, response) => {
  if (request.url === '/count') return response.end(String(count));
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
