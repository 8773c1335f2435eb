import { subscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import type { Dispatcher } from 'undici';
import { abortable } from '../../async/abortable.js';
import { attempt } from '../../errors/errors.js';
import { isSecretName } from '../../text/redact.js';
import { borrowAgent } from './agents.js';
import { urlError } from '../request/request.js';
import { headerOf, type HttpSettings, type Outgoing, type Reply } from '../types.js';

const MOST_REDIRECTS = 20;
/** A larger body is sent in slices, which show that the upload goes on. */
const SLICE_BYTES = 256 << 10;

export type Body = Dispatcher.ResponseData['body'];

type Incoming = { reply: Reply; body: Body };

export interface SendObserver {
  signal: AbortSignal;
  /** The request is being written to this socket. */
  onSocket(socket: Socket): void;
  onUpload(sent: number, total: number): void;
}

// Undici names the socket of a request only on its diagnostics channels.
const observers = new WeakMap<object, SendObserver>();
let dispatching: SendObserver | undefined;
subscribe('undici:request:create', (message) => {
  if (dispatching) observers.set((message as { request: object }).request, dispatching);
});
subscribe('undici:client:sendHeaders', (message) => {
  const { request, socket } = message as { request: object; socket: Socket };
  observers.get(request)?.onSocket(socket);
});

function* slices(body: Buffer, observer: SendObserver): Generator<Buffer> {
  for (let at = 0; at < body.length; at += SLICE_BYTES) {
    observer.onUpload(at, body.length);
    yield body.subarray(at, at + SLICE_BYTES);
  }
  observer.onUpload(body.length, body.length);
}

/** What the standard `fetch` sends for its `referrer` and `referrerPolicy`. */
function refererFor({ referrer, url }: Outgoing): string | undefined {
  const from = referrer && attempt(() => new URL(referrer.url));
  if (!from) return undefined;
  const policy = referrer.policy || 'strict-origin-when-cross-origin';
  const isSame = from.origin === url.origin;
  const isDowngrade =
    from.protocol === 'https:' &&
    url.protocol === 'http:' &&
    !/^(127\.[\d.]+|localhost|\[::1\])$/.test(url.hostname);
  if (
    policy === 'no-referrer' ||
    (policy === 'same-origin' && !isSame) ||
    (isDowngrade && /^strict|downgrade/.test(policy))
  )
    return undefined;
  const isOriginOnly = /^(strict-)?origin$/.test(policy) || (policy.endsWith('cross-origin') && !isSame);
  return from.origin + (isOriginOnly ? '/' : from.pathname + from.search);
}

function redirected(request: Outgoing, status: number, location: string): Outgoing {
  // Header bytes arrive as Latin-1, but a server means UTF-8 here.
  const url = attempt(() => new URL(Buffer.from(location, 'latin1').toString(), request.url));
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:')
    throw urlError(
      'BAD_REDIRECT',
      request.url,
      (from) => `${from} redirects to something that is not an HTTP URL.`,
    );
  url.hash = url.username = url.password = '';
  let { method, body, headers } = request;
  if ((status === 303 && method !== 'HEAD') || (status <= 302 && method === 'POST')) {
    [method, body, headers] = ['GET', undefined, headers.filter(([name]) => !name.startsWith('content-'))];
  }
  if (url.origin !== request.url.origin)
    headers = headers.filter(([name]) => name !== 'host' && !isSecretName(name));
  return { ...request, url, method, body, headers };
}

function dispatch(
  agent: Dispatcher,
  request: Outgoing,
  observer: SendObserver,
): Promise<Dispatcher.ResponseData> {
  const { url, method, body } = request;
  const isLarge = body !== undefined && body.length > 4 * SLICE_BYTES;
  const referer = refererFor(request);
  dispatching = observer;
  try {
    return agent.request({
      origin: url.origin,
      path: url.pathname + url.search,
      method,
      headers: {
        ...(referer && { referer }),
        ...(isLarge && { 'content-length': String(body.length) }),
        ...Object.fromEntries(request.headers),
      },
      body: isLarge ? (slices(body, observer) as unknown as Buffer) : body,
      signal: observer.signal,
      // Undici's timeouts are off: `Transfer` watches for stalls, with a more exact timer.
      headersTimeout: 0,
      bodyTimeout: 0,
      highWaterMark: 1 << 20,
    });
  } finally {
    dispatching = undefined;
  }
}

/** As the standard `Headers` holds them: a character for each byte. Some versions of undici read UTF-8. */
const asBytes = (value: string): string =>
  /[^\0-\xff]/.test(value) ? Buffer.from(value).toString('latin1') : value;

async function sendOnce(
  request: Outgoing,
  settings: HttpSettings,
  observer: SendObserver,
  redirected: boolean,
): Promise<Incoming> {
  const { agent, release } = borrowAgent(request.url.origin, settings);
  let response: Dispatcher.ResponseData;
  try {
    // Undici itself heeds the signal only once it has connected.
    response = await abortable(dispatch(agent, request, observer), observer.signal);
  } catch (error) {
    release?.(observer.signal.aborted);
    throw error;
  }
  const { statusCode: status, statusText = '', body } = response;
  // It may fail before it is read. The read then throws the same error.
  body.on('error', () => undefined).once('close', () => release?.(false));
  const headers = Object.entries(response.headers).flatMap(([name, values]) =>
    [values ?? []].flat().map((value): [string, string] => [name, asBytes(value)]),
  );
  const text = statusText.replace(/[^\t\x20-\x7e]/g, '?');
  return {
    reply: { status, statusText: text, headers, url: request.url.href, redirected, type: 'basic' },
    body,
  };
}

/** Sends a request and follows its redirects. Undici's own interceptor would pass `X-Api-Key` on to another origin. */
export async function send(
  first: Outgoing,
  settings: HttpSettings,
  observer: SendObserver,
  redirects: Reply[],
): Promise<Incoming> {
  for (let request = first; ;) {
    const { reply, body } = await sendOnce(request, settings, observer, redirects.length > 0);
    const location = headerOf(reply, 'location');
    const isRedirect = [301, 302, 303, 307, 308].includes(reply.status);
    const isForbidden = request.redirect === 'error';
    if (!isRedirect || request.redirect === 'manual' || (location === undefined && !isForbidden))
      return { reply, body };
    body.destroy();
    if (redirects.push(reply) > MOST_REDIRECTS || isForbidden) {
      const problem = isForbidden
        ? "redirects, and redirect is 'error'"
        : `redirects more than ${MOST_REDIRECTS} times. It may need a login or a cookie`;
      throw urlError('BAD_REDIRECT', first.url, (url) => `${url} ${problem}.`);
    }
    request = redirected(request, reply.status, location!);
  }
}
