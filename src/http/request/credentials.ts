// What `ignoreCredentials` takes out of a request's key, and out of the answer that is stored.
import { CREDENTIAL, isCredential, withoutCredentials } from '../../text/credentials.js';
import type { HeaderList, Outgoing, Reply } from '../types.js';
import { isJson, parameterOf, withoutFormFields, withoutParameters } from './counted.js';

/** They belong to a signature, and are new with each. */
const OF_SIGNATURE = /^(x-(amz|goog)-(date|expires)|oauth_(nonce|timestamp))$/i;
/** Among cookies, unlike elsewhere, a session is a login. Others, such as `lang`, may choose the data. */
const LOGIN_COOKIE = /sess|sid$|[cx]srf|auth(?!or)|login|remember/i;
const TEXT = String.raw`"[^"\\]*(?:\\.[^"\\]*)*"`;
const TEXT_OR_FIELD = new RegExp(String.raw`(${TEXT})(?:\s*:\s*(${TEXT})\s*,?)?`, 'g');
const TEXT_OR_LAST_COMMA = new RegExp(String.raw`(${TEXT})|,(?=\s*\})`, 'g');

/** An empty one is a credential too: a run from a full cache may well have no key. */
const isLeftOut = (name: string, value: string): boolean =>
  OF_SIGNATURE.test(name) || isCredential(name, value || '-');

/** At any depth. The rest is kept as text, since parsing would round a long number. */
function withoutJsonCredentials(json: string): string {
  return json
    .replace(TEXT_OR_FIELD, (field: string, name: string, quoted: string | undefined) => {
      if (quoted === undefined) return field;
      const value = JSON.parse(quoted) as string;
      if (isLeftOut(JSON.parse(name) as string, value)) return '';
      const bare = withoutCredentials(value);
      return bare === value ? field : field.replace(quoted, () => JSON.stringify(bare));
    })
    .replace(TEXT_OR_LAST_COMMA, '$1');
}

function withoutLoginCookies(header: string): string {
  const isLogin = (cookie: string): boolean => {
    const [name = '', ...value] = cookie.split('=');
    return LOGIN_COOKIE.test(name) || isLeftOut(name, value.join('='));
  };
  return header
    .split(/;\s*/)
    .filter((cookie) => !isLogin(cookie))
    .join('; ');
}

export function bareUrl(url: URL): URL {
  const bare = new URL(url);
  if (url.search !== '') bare.search = withoutParameters(url.search.slice(1), isLeftOut);
  return bare;
}

/** The request as it counts. Userinfo has become a header by now. */
export function bareRequest(request: Outgoing): Outgoing {
  const { body, referrer } = request;
  const headers = request.headers.flatMap(([name, value]): HeaderList => {
    if (name !== 'cookie')
      return name === 'content-length' || isLeftOut(name, value) ? [] : [[name, withoutCredentials(value)]];
    const cookies = withoutLoginCookies(value);
    return cookies === '' ? [] : [[name, cookies]];
  });
  return {
    ...request,
    url: bareUrl(request.url),
    headers,
    body:
      body &&
      (isJson(body)
        ? Buffer.from(withoutJsonCredentials(body.toString()))
        : withoutFormFields(request, body, isLeftOut)),
    referrer: referrer && { ...referrer, url: withoutCredentials(referrer.url) },
  };
}

/** `edit` gets each query parameter in a reply's URL and headers, and each header as a whole, and may give a new value. */
function withValues(reply: Reply, edit: (name: string, value: string) => string | undefined): Reply {
  const inUrls = (text: string): string =>
    text.replace(/(?<=[?&])([^=&#\s]+)=(<credential>|[^&#\s>]*)/g, (pair: string, name: string) => {
      const value = edit(...parameterOf(pair));
      return value === undefined
        ? pair
        : `${name}=${value === CREDENTIAL ? value : encodeURIComponent(value)}`;
    });
  return {
    ...reply,
    url: inUrls(reply.url),
    headers: reply.headers.map(([name, value]) => [name, edit(name, value) ?? inUrls(value)]),
  };
}

const credentialsOf = ({ url, headers }: Outgoing): Map<string, string> =>
  new Map([...headers, ...url.searchParams].filter(([name, value]) => isLeftOut(name, value)));

/** A server repeats a request's credentials in a redirect, or in the link to the next page. They are not stored. */
export function withoutEchoes(reply: Reply, request: Outgoing): Reply {
  const sent = credentialsOf(request);
  return withValues(reply, (name, value) => (sent.get(name) === value ? CREDENTIAL : undefined));
}

/** Puts those of this request in their place, so that the links work. */
export function withEchoes(reply: Reply, request: Outgoing): Reply {
  const sent = credentialsOf(request);
  return withValues(reply, (name, value) => (value === CREDENTIAL ? (sent.get(name) ?? '') : undefined));
}
