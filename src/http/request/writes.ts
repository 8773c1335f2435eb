import { attempt } from '../../errors/errors.js';
import { type Fields, isObject } from '../../objects/shapes.js';
import { directivesOf } from '../freshness/cache-control.js';
import { type Arrival, headerOf, lengthOf, type Outgoing, type Reply } from '../types.js';
import { foldersAbove } from './counted.js';

// Tells a POST that creates, changes or logs in from one that only reads.

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY', 'PROPFIND', 'SEARCH', 'REPORT']);
const CHANGING_METHOD = /^(PUT|PATCH|DELETE|MERGE)$/i;
const CHANGING_STATEMENT =
  /^\s*(insert\s+(into|data)|update\s+\S+\s+set|delete\s+(from|data)|(create|drop|alter|truncate)\s+table)\s/i;
const ITEM_ID = String.raw`\d+|[\da-f]{8}-[\da-f-]{27}|[a-z]{2,8}_(?=[a-z]*\d)[a-z\d]{8,}`;
const ITEM_ACTION = '[a-z_-]+s|cancel|close|reopen|approve|merge|archive|publish|retry|rerun';
/** Edits one item, adds to its collection as in `/issues/9/labels`, or acts on it. Such a POST often gets a plain 200. */
const ITEM_PATH = new RegExp(
  String.raw`/([\w-]+s)/(?:${ITEM_ID})(?:[/:](${ITEM_ACTION}))?(?:\.json|/)?$`,
  'i',
);
const QUESTION =
  /quer(y|ie)|search|completion|embedding|prediction|response|result|stat|metric|aggregation|suggestion|analy|^(pages|models)$/i;
const LOGIN_PATH = /log-?[io]n|sign[-_]?(in|up)|auth|session|token|register/i;
const LOGIN_FIELD = /^(passw(or)?d|pwd|client_?secret|refresh_?token|device_?code|code_?verifier)$/i;
/** Set on every response by load balancers and bot filters, such as the one before OpenAI's API. */
const INFRASTRUCTURE_COOKIE =
  /^\s*(__cf|_cfuvid|AWS[AE]LB|ARRAffinity|GC[I]?LB|INGRESSCOOKIE|BIGipServer|incap_ses|visid_incap|nlbi_|ak_bmsc|bm_s|_abck)/;

export const isSafe = ({ method }: Outgoing): boolean => SAFE_METHODS.has(method);

/** The top-level fields of a body: one set, or several for a batch. Plain text counts as a field `query`. */
export function fieldSetsOf(request: Outgoing): Fields[] {
  const { body, url } = request;
  if (!body) return [Object.fromEntries(url.searchParams)];
  const type = headerOf(request, 'content-type') ?? '';
  // A GraphQL upload has its operations as the first part.
  const text = /^multipart/i.test(type)
    ? (/name="operations"\r\n(?:.+\r\n)*\r\n(.*)/.exec(body.toString('utf8', 0, 1 << 20))?.[1] ?? '')
    : (attempt(() => body.toString()) ?? '');
  const parsed = /^\s*[[{]/.test(text) ? attempt(() => JSON.parse(text) as unknown) : undefined;
  if (parsed) return [parsed].flat().filter(isObject) as Fields[];
  const isForm = /urlencoded/i.test(type) || /^[\w.%[\]-]+=\S*$/.test(text.slice(0, 1000));
  return [isForm ? Object.fromEntries(new URLSearchParams(text)) : { query: text }];
}

/** The words before each top-level `{` of a GraphQL document, such as `mutation Save`. */
function definitionsIn(document: string): string[][] {
  const definitions: string[][] = [];
  let [depth, words] = [0, [] as string[]];
  for (const [token] of document.matchAll(/"""[^]*?"""|"[^"\\\n]*(?:\\.[^"\\\n]*)*"|#.*|@?\w+|[{}()]/g)) {
    if (token === '{' && depth === 0) {
      definitions.push(words);
      words = [];
    }
    if (token === '{' || token === '(') depth++;
    else if (token === '}' || token === ')') depth--;
    else if (depth === 0 && /^\w/.test(token)) words.push(token);
  }
  return definitions;
}

function isMutation({ query, operationName }: Fields): boolean {
  // A persisted query shows only its name.
  if (typeof query !== 'string') return typeof operationName === 'string' && /mutation$/i.test(operationName);
  if (!/mutation|subscription/.test(query)) return false;
  const definitions = definitionsIn(query).filter((words) => words.length <= 2);
  const chosen = definitions.filter(([, name]) => name !== undefined && name === operationName);
  return (chosen.length > 0 ? chosen : definitions).some(
    ([type]) => type === 'mutation' || type === 'subscription',
  );
}

/** Whether the request itself shows that it is a write. */
export function isWrite(request: Outgoing): boolean {
  if (request.method !== 'POST') return !isSafe(request);
  const isMarked = request.headers.some(
    ([name, value]) =>
      /idempotency-key$/.test(name) || (/^x-(http-)?method/.test(name) && CHANGING_METHOD.test(value)),
  );
  const { pathname } = request.url;
  const [, collection, action] = ITEM_PATH.exec(pathname) ?? [];
  return (
    isMarked ||
    (collection !== undefined && !QUESTION.test(action ?? collection)) ||
    fieldSetsOf(request).some(
      (fields) =>
        'grant_type' in fields ||
        (LOGIN_PATH.test(pathname) && Object.keys(fields).some((name) => LOGIN_FIELD.test(name))) ||
        (typeof fields._method === 'string' && CHANGING_METHOD.test(fields._method)) ||
        isMutation(fields) ||
        [fields.query, fields.sql, fields.statement, fields.update].some(
          (text) => typeof text === 'string' && CHANGING_STATEMENT.test(text),
        ),
    )
  );
}

/** The cookies' names, without those that load balancers and bot filters set. */
export function cookiesSetBy(replies: Reply[]): string[] {
  const cookies = replies.flatMap(({ headers }) => headers.filter(([name]) => name === 'set-cookie'));
  const names = cookies.map(([, cookie]) => /^\s*([^=;]{0,64})=/.exec(cookie)?.[1] ?? '');
  return [...new Set(names)].filter((name) => !INFRASTRUCTURE_COOKIE.test(name));
}

/**
 * The URLs that a write to this one plainly changes besides its own: the collections above it, however a server spells
 * those. Its path without the query stands for all queries. A login changes no collection.
 */
export function collectionsOf({ method, url }: Outgoing): string[] {
  const { origin, pathname } = url;
  if (method === 'POST' && /(log-?[io]n|sign[-_]?in|auth|token)(\.\w+|\/)?$/i.test(pathname)) return [];
  const endings = ['', '/', ...(/\.(json|xml)$/.exec(pathname)?.slice(0, 1) ?? [])];
  // The query of a PATCH or a DELETE picks items of a collection. That of a POST or a PUT may name anything.
  const hasOwn = url.search === '' || method === 'PATCH' || method === 'DELETE';
  const folders = foldersAbove(url).concat(
    hasOwn ? origin + pathname.replace(/(\.json|\.xml|\/|\(.*\)|:\w+)$/, '') : [],
  );
  return folders.flatMap((folder) => endings.map((ending) => folder + ending));
}

/** What in the answer to a POST shows that it was a write. */
export function signOfWrite({ reply, redirects }: Arrival): string | undefined {
  const replies = [...redirects, reply];
  const answer = replies.find(({ status }) => ![301, 307, 308].includes(status)) ?? reply;
  if (answer.status >= 400) return undefined;
  if (![200, 203, 206, 207].includes(answer.status)) return `the status ${answer.status}`;
  if (lengthOf(reply) === 0) return 'an empty body';
  if (directivesOf(reply).has('no-store')) return 'no-store';
  if (headerOf(reply, 'location') !== undefined) return 'a Location';
  return cookiesSetBy(replies).length > 0 ? 'a cookie' : undefined;
}
