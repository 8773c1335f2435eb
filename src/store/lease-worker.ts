import { utimesSync } from 'node:fs';
import { type MessagePort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { type Lease, LEASE_MS, type LeaseMessage, RENEW_MS } from '../disk/lease.js';
import { attempt } from '../errors/errors.js';
import { RedisConnection } from './redis/connection.js';

const RENEW = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end";
const leases = new Map<number, Lease>();
const connections = new Map<string, RedisConnection>();

function renew(lease: Lease): void {
  if ('file' in lease) return attempt(() => utimesSync(lease.file, new Date(), new Date()));
  const connection = connections.get(lease.url) ?? new RedisConnection(lease.url, 0);
  connections.set(lease.url, connection);
  // The next round tries again.
  connection.send(['EVAL', RENEW, '1', lease.key, lease.token, String(LEASE_MS)]).catch(() => undefined);
}

// Most locks last only a moment, so the messages are read once per round rather than each waking the thread.
setInterval(() => {
  for (let next; (next = receiveMessageOnPort(workerData as MessagePort));) {
    const [id, lease] = next.message as LeaseMessage;
    if (lease) leases.set(id, lease);
    else leases.delete(id);
  }
  leases.forEach(renew);
}, RENEW_MS);
