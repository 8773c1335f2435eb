// The thread that talks to one bucket. `bucket.ts` says why there is one.
import { createRequire } from 'node:module';
import { type MessagePort, workerData } from 'node:worker_threads';
import { Semaphore } from '../../async/semaphore.js';
import type { Download } from '../header.js';
import type { Ref } from '../types.js';
import { Client, describeFailure, type Sdk } from './client.js';
import { downloadFile } from './files.js';
import { readHead, type Upload, upload } from './upload.js';

export interface Setup {
  url: string;
  sdkPath: string;
  port: MessagePort;
  /** How many uploads have not ended. */
  uploads: Int32Array;
}
export type Request = [id: number, method: keyof Methods, args: unknown[]];
export type Reply = [id: number, value: unknown, failure?: string];

const { url, sdkPath, port, uploads } = workerData as Setup;
const client = new Client(createRequire(sdkPath)(sdkPath) as Sdk, url);
/** Uploads leave sockets free for reads, which a call waits for. A large file takes four buffers. */
const [requests, entryUploads, largeFiles] = [new Semaphore(64), new Semaphore(32), new Semaphore(2)];
let uploadFailure: { error: unknown; until: number } | undefined;

/** After a failure, those that wait are not tried: each could take seconds. */
async function uploadUnlessFailing(job: Upload): Promise<boolean> {
  if (uploadFailure && performance.now() < uploadFailure.until) throw uploadFailure.error;
  return upload(client, job).catch((error: unknown) => {
    uploadFailure = { error, until: performance.now() + 10_000 };
    throw error;
  });
}

const methods = {
  get: (path: string) => requests.run(() => client.get(path)),
  head: (ref: Ref, most?: number) => requests.run(() => readHead(client, ref, most)),
  put: (path: string, bytes: Uint8Array) => requests.run(() => client.put(path, bytes)),
  remove: (path: string) => requests.run(() => client.remove(path)),
  list: (prefix: string, next?: string, most?: number) => client.list(prefix, next, most),
  download: (path: string, download: Download, to?: string) =>
    requests.run(() => downloadFile(client, path, download, to)),
  upload: (job: Upload, size: number) =>
    (size > 4e6 ? largeFiles : entryUploads).run(() => uploadUnlessFailing(job)),
};
export type Methods = typeof methods;

async function answer([id, method, args]: Request): Promise<void> {
  try {
    const value = await (methods[method] as (...args: unknown[]) => Promise<unknown>)(...args);
    const { bytes } = (value ?? {}) as { bytes?: Uint8Array<ArrayBuffer> };
    port.postMessage([id, value] satisfies Reply, bytes && bytes.length > 1 << 16 ? [bytes.buffer] : []);
  } catch (error) {
    port.postMessage([id, undefined, describeFailure(error)] satisfies Reply);
  }
  if (method !== 'upload') return;
  Atomics.sub(uploads, 0, 1);
  Atomics.notify(uploads, 0);
}

port.on('message', (request: Request) => void answer(request));
// However the thread ends, the script must not wait for it.
process.on('exit', () => (Atomics.store(uploads, 0, 0), Atomics.notify(uploads, 0)));
