import type { MessagePort } from 'node:worker_threads';
import { messageOf, warnOnce } from '../errors/errors.js';
import { load } from '../platform/load.js';
import { runningFile } from '../platform/runtime.js';

export const LEASE_MS = 10_000;
export const RENEW_MS = 2000;

export type Lease = { file: string } | { url: string; key: string; token: string };
export type LeaseMessage = [id: number, lease?: Lease];

let port: MessagePort | null | undefined;
let nextId = 0;

function warn(error: unknown): void {
  port = null;
  // The cause may pass, as a lack of descriptors does.
  setTimeout(() => (port = undefined), LEASE_MS).unref();
  warnOnce(
    '',
    'NO_LEASE',
    `Locks cannot be renewed (${messageOf(error)}), so another machine may repeat a long computation.`,
  );
}

/** The thread looks for the Redis client from where this code lies. */
function threadCode(): string {
  const module = JSON.stringify({ filename: runningFile() });
  return `((module, require) => {${load('#lease-worker') as string}\n})(${module}, process.getBuiltinModule)`;
}

/** A timer would stop while a synchronous computation blocks the event loop, so a thread renews the leases. */
function startRenewer(): void {
  try {
    const { MessageChannel, Worker } = load('node:worker_threads') as typeof import('node:worker_threads');
    const { port1, port2 } = new MessageChannel();
    // Without `execArgv`, the thread would load the script's own preloads again.
    const env = { ...process.env, NODE_OPTIONS: '' };
    const worker = new Worker(threadCode(), {
      eval: true,
      workerData: port2,
      transferList: [port2],
      // Under Yarn PnP, no package can be found without Yarn's own preload.
      execArgv: process.versions.pnp ? ['--require', load.resolve('pnpapi')] : [],
      env,
    });
    worker.on('error', warn).unref();
    port = port1;
  } catch (error) {
    warn(error);
  }
}

/** Keeps a lease fresh until the returned function is called. */
export function holdLease(lease: Lease): () => void {
  if (port === undefined) startRenewer();
  const id = nextId++;
  port?.postMessage([id, lease] satisfies LeaseMessage);
  return () => port?.postMessage([id] satisfies LeaseMessage);
}
