import { once } from 'node:events';
import { createServer } from 'node:http';
import { gzipSync } from 'node:zlib';
import { Header } from 'tar';

const TLS_HANDSHAKE = 0x16;
const EMPTY_ZIP = Buffer.concat([Buffer.from('PK\x05\x06'), Buffer.alloc(18)]);

function tarOfEmptyFile(path) {
  const blocks = Buffer.alloc(3 * 512);
  new Header({ path, size: 0, mode: 0o644, type: 'File' }).encode(blocks);
  return gzipSync(blocks);
}

/** A loopback server that notes its requests. `/slow` answers once `whileSlow` has settled. */
export async function startServer(whileSlow) {
  const requests = [];
  const bodies = { '/files.tgz': tarOfEmptyFile('a.txt'), '/files.zip': EMPTY_ZIP };
  const server = createServer(async ({ url }, response) => {
    const number = requests.push(url);
    if (url === '/slow') await whileSlow();
    response.end(bodies[url] ?? JSON.stringify({ url, number }));
  });
  server.on('clientError', ({ rawPacket }, socket) => {
    if (rawPacket?.[0] === TLS_HANDSHAKE) requests.push('handshake');
    socket.destroy();
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    requests,
  };
}
