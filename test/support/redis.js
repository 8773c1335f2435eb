import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

export const startRedis = async (...options) => startRedisOn(await freePort(), ...options);

export async function startRedisOn(port, ...options) {
  const child = spawn('redis-server', [
    '--port',
    String(port),
    '--bind',
    '127.0.0.1',
    '--save',
    '',
    ...options,
  ]);
  await once(child, 'spawn');
  for await (const text of child.stdout.iterator({ destroyOnReturn: false }))
    if (String(text).includes('Ready to accept')) break;
  const command = (...words) =>
    spawnSync('redis-cli', ['-p', String(port), ...words], { encoding: 'utf8' }).stdout.trim();
  return { port, child, command, url: `redis://127.0.0.1:${port}` };
}
