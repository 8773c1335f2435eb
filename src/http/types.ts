import type { Loose, SharedOptions } from '../call/public-options.js';
import type { Settings } from '../call/settings.js';
import type { Size } from '../options/units.js';
import type { OpenFields } from '../values/response.js';

export interface Progress {
  /** With credentials redacted. */
  url: string;
  /** Bytes so far, with those of an earlier attempt that is being resumed. */
  received: number;
  total: number | undefined;
  bytesPerSecond: number;
  remainingMs: number | undefined;
  done: boolean;
}

/** Besides a duration, `ttl` takes `'headers'`: follow the server's `Cache-Control` and `Expires`. */
export interface HttpOptions extends SharedOptions {
  /** An undici dispatcher. Default: one that honours the proxy variables. */
  dispatcher?: object;
  /** The largest body, in bytes after decompression, that is read into memory. Default: 256 MB. */
  maxBodySize?: Size;
  /** Called about ten times a second during a transfer, and at its end. Default: none. */
  onProgress?: (progress: Progress) => unknown;
  /** `false` hides the progress bar that a slow transfer shows on a terminal. Default: `true`. */
  progress?: boolean;
}

/** What the standard `fetch` takes, and options for this call alone. */
export interface RequestOptions extends Omit<RequestInit, 'dispatcher' | 'mode'>, Omit<HttpOptions, 'mode'> {
  /** The cache's mode. The standard values mean nothing outside a browser, and are ignored. */
  mode?: HttpOptions['mode'] | RequestInit['mode'];
}

export interface DownloadOptions extends RequestOptions {
  /** The SHA-256 that the file must have, in hex. Default: none. */
  sha256?: string;
  /** A path or folder to copy the file to. The call then resolves to the copy. Default: none. */
  to?: string | URL;
}

export type Resource = string | URL | Request;

export interface HttpCache {
  /** Like the standard `fetch`. A non-2xx response is returned, and not stored. */
  fetch(input: Resource, init?: Loose<RequestOptions>): Promise<Response>;
  /** Rejects a non-2xx response, as do `text`, `bytes` and `download`. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- as `JSON.parse` does
  json<T = any>(input: Resource, options?: Loose<RequestOptions>): Promise<T>;
  text(input: Resource, options?: Loose<RequestOptions>): Promise<string>;
  bytes(input: Resource, options?: Loose<RequestOptions>): Promise<Buffer>;
  /** Streams to disk, and resolves to the file's path. */
  download(input: Resource, options?: Loose<DownloadOptions>): Promise<string>;
}

export interface HttpSettings extends Settings {
  timeout: number;
  maxBodySize: number;
  progress: boolean;
  dispatcher?: object;
  onProgress?: (progress: Progress) => unknown;
  sha256?: string;
  to?: string;
}

export type HeaderList = [name: string, value: string][];

/** A request as it is sent. Header names are in lower case and sorted. */
export interface Outgoing {
  url: URL;
  method: string;
  headers: HeaderList;
  body: Buffer | undefined;
  redirect: string;
  integrity: string | undefined;
  signal: AbortSignal | undefined;
}

/** A response without its body. */
export type Reply = OpenFields;

export function headerOf({ headers }: { headers: HeaderList }, name: string): string | undefined {
  return headers.find((header) => header[0] === name)?.[1];
}
