import type { Loose, SharedOptions } from '../call/settings/public-options.js';
import type { Settings } from '../call/settings/settings.js';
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
  /** The largest body, in bytes after decompression, that is read. `download` has no limit. Default: 256 MB, and none for `fetch`. */
  maxBodySize?: Size;
  /** Called about ten times a second during a transfer, and at its end. Default: none. */
  onProgress?: (progress: Progress) => unknown;
  /** `false` hides the progress bar that a slow transfer shows on a terminal. Default: `true`. */
  progress?: boolean;
  /**
   * Headers, query parameters and top-level JSON or form fields that are sent, but do not count for the key. `*` is a wildcard. Default: none.
   * @example ignore: ['api_key', 'x-amz-*']
   */
  ignore?: string | readonly string[];
  /** The encoding of text that declares none or a wrong one, and of the names in an archive, such as `'gbk'`. Default: UTF-8, else windows-1252. */
  charset?: string;
  /**
   * Options for some requests. The first rule that fits applies. Default: none.
   * @example rules: [{ match: 'https://api.example.com/live/*', mode: 'off' }]
   */
  rules?: readonly Rule[];
}

export interface Rule extends Loose<Omit<HttpOptions, 'rules'>> {
  /** A URL or a path with `*`, a RegExp for the whole URL, or a predicate. */
  match:
    | string
    | URL
    | RegExp
    | ((url: URL, request: { method: string; headers: Record<string, string> }) => boolean);
}

/** What the standard `fetch` takes, and options for this call alone. */
export interface RequestOptions
  extends Omit<RequestInit, 'dispatcher' | 'mode'>, Omit<HttpOptions, 'mode' | 'rules'> {
  /** As for the standard `fetch`. */
  cache?: 'default' | 'no-store' | 'reload' | 'no-cache' | 'force-cache' | 'only-if-cached';
  /** The cache's mode. The standard values mean nothing outside a browser, and are ignored. */
  mode?: HttpOptions['mode'] | RequestInit['mode'];
}

export interface DownloadOptions extends RequestOptions {
  /** The SHA-256 that the file must have, in hex. Default: none. */
  sha256?: string;
  /**
   * The checksum that the file must have: md5, sha1, sha256 or sha512. A file that has it is never fetched again. Default: none.
   * @example checksum: 'md5:9e107d9d372bb6826bd81d3542a419d6'
   */
  checksum?: string;
  /** Unpacks a zip, a tar, or a file in gz, bz2, xz or zst. The call then resolves to the folder, or to the one file. Default: `false`. */
  extract?: boolean;
  /** A path or folder to copy the file to. The call then resolves to the copy. Default: none. */
  to?: string | URL;
}

export type Resource = string | URL | Request;

export interface HttpCache {
  /** Like the standard `fetch`: the body flows as it arrives. A non-2xx response is returned, and not stored. */
  fetch(input: Resource, init?: Loose<RequestOptions>): Promise<Response>;
  /** The parsed body. Rejects a non-2xx response, as do `text`, `bytes` and `download`. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- as `JSON.parse` does
  json<T = any>(input: Resource, options?: Loose<RequestOptions>): Promise<T>;
  /** The body, decoded by its charset. */
  text(input: Resource, options?: Loose<RequestOptions>): Promise<string>;
  /** The body, after any decompression. */
  bytes(input: Resource, options?: Loose<RequestOptions>): Promise<Buffer>;
  /** Streams to disk, and resolves to the file's path. */
  download(input: Resource, options?: Loose<DownloadOptions>): Promise<string>;
}

export interface Checksum {
  algorithm: string;
  hex: string;
}

export interface HttpSettings extends Settings, Pick<HttpOptions, 'dispatcher' | 'onProgress' | 'charset'> {
  /** Whether `retry` was given, and where. A rule counts as the request. */
  retryFrom?: 'client' | 'request';
  maxBodySize?: number;
  progress: boolean;
  rules?: { fits(request: Outgoing): boolean; text: string; settings: Partial<HttpSettings> }[];
  /** A rule or the request itself keeps it out of the cache, even if `FETCHKEEP_MODE` is `normal` or `refresh`. */
  passesThrough?: boolean;
  /** The oldest answer that the request takes, in milliseconds. */
  maxAge?: number;
  sha256?: Checksum;
  checksum?: Checksum;
  extract?: boolean;
  to?: string;
}

export const DEFAULT_MAX_BODY = 256e6;
/** How long Redis keeps an expired response that a 304 could renew. */
export const REVALIDATION_WINDOW_MS = 7 * 86_400_000;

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
  /** The standard `cache` and `referrer` fields. */
  cache: string;
  referrer?: { url: string; policy: string };
}

/** A response without its body. */
export type Reply = OpenFields;

/** A response's start, with the redirects that led to it. */
export interface Arrival {
  reply: Reply;
  redirects: Reply[];
}

export const isSuccess = ({ status }: Reply): boolean => status >= 200 && status < 300;

export function headerOf({ headers }: { headers: HeaderList }, name: string): string | undefined {
  return headers.find((header) => header[0] === name)?.[1];
}

/** All lines of a header as one. */
export function joinedHeader({ headers }: { headers: HeaderList }, name: string): string | undefined {
  const values = headers.filter((header) => header[0] === name).map(([, value]) => value);
  return values.length > 0 ? values.join(', ') : undefined;
}

export function lengthOf(reply: Reply): number | undefined {
  const length = headerOf(reply, 'content-length');
  return length !== undefined && /^\d+$/.test(length) ? Number(length) : undefined;
}
