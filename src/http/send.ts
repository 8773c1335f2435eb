import type { Dispatcher, EnvHttpProxyAgent } from 'undici';
import { attempt, FetchkeepError } from '../errors.js';
import { load } from '../load.js';
import { isSecretName } from '../redact.js';
import { shownUrl } from './request.js';
import type { HeaderList, Outgoing, Reply } from './types.js';

const MOST_REDIRECTS = 20;
const PROXY_VARIABLES = ['http_proxy', 'HTTP_PROXY', 'https_proxy', 'HTTPS_PROXY'];

export type Body = Dispatcher.ResponseData['body'];

let shared: { proxies: string; agent: Dispatcher } | undefined;

/** Undici's parts are loaded one by one, because its index makes itself the dispatcher of the global `fetch`. */
function defaultDispatcher(): Dispatcher {
  const values = PROXY_VARIABLES.map((name) => process.env[name]?.trim()).map((value) =>
    value && !value.includes('://') ? `http://${value}` : value,
  );
  if (shared?.proxies !== values.join()) {
    const base = load('undici/lib/dispatcher/dispatcher.js') as typeof Dispatcher;
    Object.assign(base.prototype, load('undici/lib/api/index.js'));
    const Agent = load('undici/lib/dispatcher/env-http-proxy-agent.js') as typeof EnvHttpProxyAgent;
    const invalid = values.findIndex((value) => value && !URL.canParse(value));
    if (invalid >= 0)
      throw new FetchkeepError(
        'INVALID_REQUEST',
        `${PROXY_VARIABLES[invalid]} is not a URL. Set it to one such as http://proxy:3128.`,
      );
    // Proxies often allow a tunnel only to port 443, so plain HTTP is forwarded.
    const agent = new Agent({
      httpProxy: values[0] || values[1] || '',
      httpsProxy: values[2] || values[3] || '',
      proxyTunnel: false,
    });
    shared = { proxies: values.join(), agent };
  }
  return shared.agent;
}

export function discard(body: Body): void {
  body.on('error', () => undefined).destroy();
}

function redirected(request: Outgoing, status: number, location: string): Outgoing {
  // Header bytes arrive as Latin-1, but a server means UTF-8 here.
  const url = attempt(
    () =>
      new URL(
        /[^\0-\xff]/.test(location) ? location : Buffer.from(location, 'latin1').toString(),
        request.url,
      ),
  );
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new FetchkeepError(
      'BAD_REDIRECT',
      `${shownUrl(request.url)} redirects to something that is not an HTTP URL.`,
      { url: shownUrl(request.url) },
    );
  }
  url.hash = url.username = url.password = '';
  let { method, body, headers } = request;
  if ((status === 303 && method !== 'HEAD') || (status <= 302 && method === 'POST')) {
    [method, body, headers] = ['GET', undefined, headers.filter(([name]) => !name.startsWith('content-'))];
  }
  if (url.origin !== request.url.origin)
    headers = headers.filter(([name]) => name !== 'host' && !isSecretName(name));
  return { ...request, url, method, body, headers };
}

/** Sends a request and follows its redirects. Undici's own interceptor would pass `X-Api-Key` on to another origin. */
export async function send(
  first: Outgoing,
  dispatcher: object | undefined,
  signal: AbortSignal,
): Promise<{ reply: Reply; body: Body }> {
  const agent = (dispatcher as Dispatcher | undefined) ?? defaultDispatcher();
  for (let request = first, hops = 0; ; hops++) {
    const { url, method } = request;
    const options = {
      origin: url.origin,
      path: url.pathname + url.search,
      method,
      headers: Object.fromEntries(request.headers),
      body: request.body,
      signal,
    };
    // Undici's timeouts are off: `Transfer` watches for stalls, with a more exact timer.
    const {
      statusCode: status,
      statusText = '',
      headers,
      body,
    } = await agent.request({
      ...options,
      headersTimeout: 0,
      bodyTimeout: 0,
      highWaterMark: 1 << 20,
    });
    const location = [headers.location].flat()[0];
    if (
      ![301, 302, 303, 307, 308].includes(status) ||
      location === undefined ||
      request.redirect === 'manual'
    ) {
      const list: HeaderList = Object.entries(headers).flatMap(([name, values]) =>
        [values ?? []].flat().map((value): [string, string] => [name, value]),
      );
      return {
        reply: {
          status,
          statusText: statusText.replace(/[^\t\x20-\x7e]/g, '?'),
          headers: list,
          url: url.href,
          redirected: hops > 0,
          type: 'basic',
        },
        body,
      };
    }
    discard(body);
    if (request.redirect === 'error' || hops === MOST_REDIRECTS) {
      const problem =
        request.redirect === 'error'
          ? "redirects, and redirect is 'error'"
          : `redirects more than ${MOST_REDIRECTS} times. It may need a login or a cookie`;
      throw new FetchkeepError('BAD_REDIRECT', `${shownUrl(first.url)} ${problem}.`, {
        url: shownUrl(first.url),
      });
    }
    request = redirected(request, status, location);
  }
}
