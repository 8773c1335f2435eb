// A bucket, as the rest of fetchkeep sees it. The client runs in a thread, for three reasons: what it reads of the
// environment and of files is then no dependency of a running function, uploads go on while a script computes, and they
// can end while the process exits.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { MessagePort } from 'node:worker_threads';
import { unobserved } from '../../disk/unobserved.js';
import { attempt, FetchkeepError, messageOf } from '../../errors/errors.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import { bytesOf } from '../../objects/shapes.js';
import { load } from '../../platform/load.js';
import { redactText } from '../../text/redact.js';
import { printable } from '../../text/text.js';
import { toEntry } from '../header.js';
import type { Entry, Ref } from '../types.js';
import type { Listing } from './client.js';
import { entryPath } from './layout.js';
import type { Methods, Reply, Request, Setup } from './thread.js';

const SDK = '@aws-sdk/client-s3';

const threads = (): typeof import('node:worker_threads') =>
  load('node:worker_threads') as typeof import('node:worker_threads');

/** Also in the working folder's project, for a command line that was installed elsewhere. */
function findSdk(): string {
  const path =
    attempt(() => load.resolve(SDK)) ?? attempt(() => createRequire(join(process.cwd(), '_')).resolve(SDK));
  if (path) return path;
  throw new FetchkeepError('MISSING_PACKAGE', `A bucket needs a package. Run: npm install ${SDK}`);
}

export class Bucket {
  readonly url: string;
  private readonly uploads = new Int32Array(new SharedArrayBuffer(4));
  private readonly pending = new Map<number, { resolve(value: unknown): void; reject(error: Error): void }>();
  private port?: MessagePort;
  private count = 0;

  constructor(url: string) {
    this.url = url;
  }

  private failure(cause: string): FetchkeepError {
    return new FetchkeepError('STORE_FAILED', printable(`${this.url} cannot be used: ${redactText(cause)}.`));
  }

  private start(): MessagePort {
    const { MessageChannel, Worker } = threads();
    const { port1, port2 } = new MessageChannel();
    const workerData: Setup = { url: this.url, sdkPath: findSdk(), port: port2, uploads: this.uploads };
    const worker = new Worker(load('#s3-thread') as string, {
      eval: true,
      workerData,
      transferList: [port2],
      // The script's own preloads stay out, and so do the SDK's notes on versions of Node.
      execArgv: process.versions.pnp ? ['--require', load.resolve('pnpapi')] : [],
      env: { ...process.env, NODE_OPTIONS: '', NODE_NO_WARNINGS: '1' },
    });
    worker.unref();
    const failAll = (cause: unknown): void => {
      this.port = undefined;
      Atomics.store(this.uploads, 0, 0);
      for (const id of this.pending.keys()) this.settle([id, undefined, messageOf(cause)]);
    };
    worker.on('error', failAll);
    // The port closes first, and would let the process end before the error is there.
    port1.on('close', () => worker.ref());
    return port1.on('message', (reply: Reply) => this.settle(reply));
  }

  private settle([id, value, failure]: Reply): void {
    const waiting = this.pending.get(id);
    this.pending.delete(id);
    if (this.pending.size === 0) this.port?.unref();
    if (failure === undefined) waiting?.resolve(value);
    else waiting?.reject(this.failure(failure));
  }

  /** The script does not end before the answer is there. */
  async call<Name extends keyof Methods>(
    method: Name,
    ...args: Parameters<Methods[Name]>
  ): Promise<Awaited<ReturnType<Methods[Name]>>> {
    const [port, id] = [(this.port ??= unobserved(() => this.start())), this.count++];
    port.ref();
    if (method === 'upload') Atomics.add(this.uploads, 0, 1);
    port.postMessage([id, method, args] satisfies Request);
    const value: unknown = await new Promise((resolve, reject) => this.pending.set(id, { resolve, reject }));
    return value as Awaited<ReturnType<Methods[Name]>>;
  }

  /** Blocks until the uploads have ended, for a process that exits. Gives the failure of one, if any. */
  finishUploads(): string | undefined {
    for (let left; (left = Atomics.load(this.uploads, 0)) > 0;) Atomics.wait(this.uploads, 0, left);
    for (let got; this.port && (got = threads().receiveMessageOnPort(this.port));) {
      const [, , failure] = got.message as Reply;
      if (failure !== undefined) return this.failure(failure).message;
    }
    return undefined;
  }

  /** Throws `DAMAGED_ENTRY` for a garbled one. */
  async read(ref: Ref): Promise<(Entry & { modifiedAt: number }) | undefined> {
    const found = await this.call('get', entryPath(ref));
    return found && { ...toEntry(ref.key, bytesOf(found.bytes)), modifiedAt: found.modifiedAt };
  }

  async *pages(prefix: string): AsyncGenerator<Listing['objects']> {
    for (let page = await this.call('list', prefix); ; page = await this.call('list', prefix, page.next)) {
      yield page.objects;
      if (page.next === undefined) return;
    }
  }
}

const buckets = new Map<string, Bucket>();

export const openBucket = (url: string): Bucket => getOrCreate(buckets, url, () => new Bucket(url));
