// Which parts of a request go into its key.
import { isUtf8 } from 'node:buffer';
import { attempt } from '../../errors/errors.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import { sha256 } from '../../text/text.js';
import { withoutBoundary } from '../../values/fetch.js';
import { wildcardSource } from './patterns.js';
import { headerOf, type Outgoing } from '../types.js';

/** They name an attempt, a trace or the runtime, or speak to caches. None changes the answer. */
const NEVER_COUNTED = new RegExp(
  `^(${[
    ...['traceparent', 'tracestate', 'baggage', 'b3', 'x-b3-*', 'sentry-trace', 'uber-trace-id', 'newrelic'],
    ...['x-amzn-trace-id', 'x-cloud-trace-context', 'x-datadog-*', 'x-trace-id', 'elastic-apm-traceparent'],
    ...['request-id', 'x-request-id', 'correlation-id', 'x-correlation-id', '*client-request-id'],
    ...[
      'amz-sdk-invocation-id',
      'amz-sdk-request',
      'x-amz-user-agent',
      'x-goog-api-client',
      'x-fern-runtime*',
    ],
    ...['retry-count', '*timeout', 'lang', 'package-version', 'os', 'arch', 'runtime*', '*poll*'].map(
      (name) => `x-stainless-${name}`,
    ),
    ...['cache-control', 'pragma'],
  ]
    .map(wildcardSource)
    .join('|')})$`,
);
const MOST_DEPTH = 12;
const RUNTIME = / *\b(runtime\/\S+|Node\.js\/\S+( \([^)]*\))?)/gi;

const matchers = new WeakMap<object, RegExp>();

const matcherOf = (ignore: readonly string[]): RegExp =>
  getOrCreate(matchers, ignore, () => new RegExp(`^(${ignore.map(wildcardSource).join('|')})$`, 'is'));

type IsLeftOut = (name: string, value: string) => boolean;

export const parameterOf = (pair: string): [name: string, value: string] =>
  [...new URLSearchParams(pair)][0] ?? ['', ''];

export function withoutParameters(query: string, isLeftOut: IsLeftOut): string {
  return query
    .split('&')
    .filter((pair) => !isLeftOut(...parameterOf(pair)))
    .join('&');
}

export function countedUrl(url: URL, ignore: readonly string[]): URL {
  if (ignore.length === 0 || url.search === '') return url;
  const counted = new URL(url);
  counted.search = withoutParameters(url.search.slice(1), (name) => matcherOf(ignore).test(name));
  return counted;
}

/** The fields that stay are kept as text, since parsing would round a long number. */
function withoutJsonFields(json: string, ignored: RegExp): string {
  const kept: string[] = [];
  let [depth, start, count] = [0, 0, 0];
  let name: string | undefined;
  for (const { 0: token, index } of json.matchAll(/"[^"\\]*(?:\\.[^"\\]*)*"|[[\]{},]/g)) {
    if (token === '{' || token === '[') {
      if (depth++ === 0) start = index + 1;
    } else if (token.startsWith('"')) {
      name ??= JSON.parse(token) as string;
    } else if ((token === ',' ? depth : depth--) === 1 && name !== undefined) {
      if (!ignored.test(name)) kept.push(json.slice(start, index));
      [name, start, count] = [undefined, index + 1, count + 1];
    }
  }
  return kept.length === count ? json : `{${kept.join(',')}}`;
}

export const isJson = (body: Buffer): boolean =>
  /^\s*[[{]/.test(body.toString('latin1')) &&
  isUtf8(body) &&
  attempt(() => JSON.parse(body.toString()) as unknown) !== undefined;

/** A body that is no form stays as it is. */
export function withoutFormFields(request: Outgoing, body: Buffer, isLeftOut: IsLeftOut): Buffer {
  const type = headerOf(request, 'content-type') ?? '';
  const boundary = /^multipart\/form-data.*boundary="?([^";]+)/i.exec(type)?.[1];
  const bytes = body.toString('latin1');
  if (boundary) {
    const counts = (part: string): boolean => {
      const name = /^\r\ncontent-disposition: *form-data; *name="([^"]*)"/i.exec(part)?.[1];
      const value = part.slice(part.indexOf('\r\n\r\n') + 4, -2);
      return name === undefined || !isLeftOut(Buffer.from(name, 'latin1').toString(), value);
    };
    return Buffer.from(bytes.split(`--${boundary}`).filter(counts).join(`--${boundary}`), 'latin1');
  }
  return /x-www-form-urlencoded/i.test(type)
    ? Buffer.from(withoutParameters(bytes, isLeftOut), 'latin1')
    : body;
}

function countedBody(request: Outgoing, body: Buffer, ignored: RegExp): Buffer {
  return /^\s*\{/.test(body.toString('latin1')) && isJson(body)
    ? Buffer.from(withoutJsonFields(body.toString(), ignored))
    : withoutFormFields(request, body, (name) => ignored.test(name));
}

/** The request without what `ignore` names, and without the headers that never count. */
export function countedRequest(request: Outgoing, ignore: readonly string[]): Outgoing {
  if (ignore.length + request.headers.length === 0) return request;
  const ignored = ignore.length > 0 ? matcherOf(ignore) : undefined;
  const body = ignored && request.body ? countedBody(request, request.body, ignored) : request.body;
  const headers = request.headers
    .filter(
      ([name]) =>
        !NEVER_COUNTED.test(name) && !ignored?.test(name) && !(ignored && name === 'content-length'),
    )
    .map(([name, value]): [string, string] => [
      name,
      name === 'user-agent' ? value.replace(RUNTIME, '') : value,
    ]);
  return {
    ...request,
    url: countedUrl(request.url, ignore),
    headers,
    body,
    referrer: ignored?.test('referer') ? undefined : request.referrer,
  };
}

/** All that makes one request differ from another, credentials included. Only its hash is stored. */
export function requestText({ method, url, headers, body, redirect, integrity, referrer }: Outgoing): string {
  const parts = [method, url.href, redirect, integrity, body ? withoutBoundary(headers, body) : headers];
  return JSON.stringify(referrer ? [...parts, referrer] : parts);
}

/** One id for all stored GETs and HEADs of a URL, and another for all its POSTs, whatever their headers. */
export function urlKey(method: string, url: URL | string): string {
  return sha256(`${method === 'GET' || method === 'HEAD' ? 'GET' : 'POST'} ${String(url)}`).slice(0, 16);
}

/** The URLs of the paths above one, without a slash at their ends. The root is no collection. */
export function foldersAbove({ origin, pathname }: URL): string[] {
  const parts = pathname.replace(/\/+$/, '').split('/').slice(0, MOST_DEPTH);
  return parts.slice(2).map((_, index) => origin + parts.slice(0, index + 2).join('/'));
}

/** One id for all that lies below a URL. */
export const folderKey = (folder: string): string => urlKey('GET', `below ${folder}`);
