import { types } from 'node:util';
import { attempt, type ErrorCode, type ErrorContext, FetchkeepError } from '../../errors/errors.js';
import { shorten } from '../../key/preview.js';
import { redactText } from '../../text/redact.js';
import { bytesOf, isObject, tagOf } from '../../objects/shapes.js';
import { describe } from '../../text/text.js';
import type { HeaderList, Outgoing } from '../types.js';

const TOKEN = /^[!#$%&'*+.^`|~\w-]+$/;

const invalid = (message: string): FetchkeepError => new FetchkeepError('INVALID_REQUEST', message);

export function shownUrl(url: URL | string): string {
  return shorten(redactText(String(url).slice(0, 4000)), 300);
}

/** An error about a URL. Both the error and `message` get the URL without its credentials. */
export function urlError(
  code: ErrorCode,
  url: URL | string,
  message: (url: string) => string,
  context?: ErrorContext,
): FetchkeepError {
  const shown = shownUrl(url);
  return new FetchkeepError(code, message(shown), { url: shown, ...context });
}

function parseUrl(input: unknown): URL {
  const text = input instanceof URL ? input.href : input;
  const url = typeof text === 'string' ? attempt(() => new URL(text.trim())) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    // Without a scheme, userinfo is not recognised as such.
    const shown = typeof text === 'string' ? text.replace(/^[^]*@/, '***@') : text;
    throw invalid(`${describe(shown)} is not an HTTP URL. Give one that starts with https:// or http://.`);
  }
  url.hash = '';
  return url;
}

/** Built by hand: `Headers` would make Node load its whole `fetch` for a hit. */
function parseHeaders(given: unknown): Map<string, string> {
  const headers = new Map<string, string>();
  if (given === undefined || given === null) return headers;
  if (!isObject(given)) throw invalid("Give the headers as an object, such as { accept: 'text/csv' }.");
  for (const [rawName, rawValue] of Symbol.iterator in given
    ? (given as Iterable<[unknown, unknown]>)
    : Object.entries(given)) {
    const name = String(rawName).toLowerCase();
    const value = String(rawValue).replace(/^[\t\n\r ]+|[\t\n\r ]+$/g, '');
    // Neither is quoted: either may hold a credential.
    if (!TOKEN.test(name))
      throw invalid('A header name holds a character that HTTP forbids, such as a space or a colon.');
    if (/[^\t\x20-\x7e\x80-\xff]/.test(value))
      throw invalid(`The header ${name} holds a line break or a character beyond Latin-1. Encode it first.`);
    headers.set(
      name,
      headers.has(name) ? `${headers.get(name)}${name === 'cookie' ? ';' : ','} ${value}` : value,
    );
  }
  return headers;
}

async function readBody(body: unknown): Promise<[Buffer, type: string | null]> {
  if (typeof body === 'string') return [Buffer.from(body), 'text/plain;charset=UTF-8'];
  if (body instanceof URLSearchParams)
    return [Buffer.from(body.toString()), 'application/x-www-form-urlencoded;charset=UTF-8'];
  if (ArrayBuffer.isView(body) || types.isAnyArrayBuffer(body)) return [Buffer.from(bytesOf(body)), null];
  if (isObject(body) && tagOf(body) === undefined && !(Symbol.asyncIterator in body)) {
    throw invalid(
      'The body is a plain object, which would be sent as "[object Object]". Use JSON.stringify(body).',
    );
  }
  const response = new Response(body as Blob);
  return [Buffer.from(await response.arrayBuffer()), response.headers.get('content-type')];
}

/** Copies the arguments before its first `await`, since the caller may change them afterwards. */
export async function toOutgoing(input: unknown, init: RequestInit = {}): Promise<Outgoing> {
  const base = isObject(input) && tagOf(input) === 'Request' ? (input as Request) : undefined;
  const url = parseUrl(base?.url ?? input);
  const method = String(init.method ?? base?.method ?? 'GET').toUpperCase();
  const headers = parseHeaders(init.headers ?? base?.headers);
  const { redirect = base?.redirect ?? 'follow', integrity = base?.integrity, signal = base?.signal } = init;
  if (!TOKEN.test(method)) throw invalid(`${describe(method)} is not an HTTP method.`);
  const { referrer = base?.referrer, referrerPolicy: policy = base?.referrerPolicy ?? '' } = init;
  const { cache = base?.cache ?? 'default' } = init as { cache?: string };
  if (['CONNECT', 'TRACK'].includes(method)) throw invalid(`${method} is a method that fetch does not send.`);
  if (url.username || url.password) {
    const userinfo = [url.username, url.password]
      .map((part) => attempt(() => decodeURIComponent(part)) ?? part)
      .join(':');
    if (!headers.has('authorization'))
      headers.set('authorization', `Basic ${Buffer.from(userinfo).toString('base64')}`);
    url.username = url.password = '';
  }

  const content = init.body ?? (base?.body && base.clone().body) ?? undefined;
  if (content !== undefined && (method === 'GET' || method === 'HEAD'))
    throw invalid(`A ${method} request has no body. Add method: 'POST'.`);
  const [body, type] = content === undefined ? [] : await readBody(content);
  if (type && !headers.has('content-type')) headers.set('content-type', type);
  const sorted: HeaderList = [...headers].sort(([a], [b]) => (a < b ? -1 : 1));
  return {
    url,
    method,
    headers: sorted,
    body,
    redirect,
    integrity: integrity || undefined,
    signal: signal ?? undefined,
    cache,
    referrer: /^https?:/i.test(String(referrer)) ? { url: String(referrer), policy } : undefined,
  };
}

/** The last part of a URL's path. */
export function nameInUrl({ pathname }: URL): string {
  const name = pathname.split('/').findLast(Boolean)?.replace(/;.*/, '') ?? '';
  return attempt(() => decodeURIComponent(name)) ?? name;
}

/** The URL of a request that needs no network, such as `data:`. */
export function localUrlOf(input: unknown): string | undefined {
  const text = isObject(input) ? ((input as Partial<Request>).url ?? (input as URL).href) : input;
  return typeof text === 'string' && /^\s*(data|blob):/i.test(text) ? text : undefined;
}

export function isConditional(request: Outgoing): boolean {
  return request.headers.some(([name]) => name.startsWith('if-'));
}
