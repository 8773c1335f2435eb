import { fileURLToPath } from 'node:url';
import { DEFAULT_RETRY, defaultSettings, factorySettings, SHARED_PARSERS } from '../call/settings/options.js';
import { expandHome } from '../options/dir.js';
import { invalidOption } from '../options/invalid.js';
import {
  expecting,
  parseBoolean,
  parseFunction,
  type Parsers,
  parseText,
  parseWith,
  resemblesOption,
} from '../options/parse.js';
import { parseDuration, parseSize } from '../options/units.js';
import { isObject } from '../objects/shapes.js';
import { sha256 } from '../text/text.js';
import { deltaMs, directivesOf } from './freshness/cache-control.js';
import { parseMatch } from './request/patterns.js';
import { DOS_CHARSET, encodingNamed } from './body/text.js';
import {
  type Checksum,
  headerOf,
  type HttpCache,
  type HttpSettings,
  type Outgoing,
  type Rule,
} from './types.js';

const HTTP_PARSERS: Parsers = {
  ...SHARED_PARSERS,
  ttl: (value, option) =>
    typeof value === 'string' && /^\s*headers\s*$/i.test(value) ? 'headers' : parseDuration(value, option),
  dispatcher: expecting(
    (value) => isObject(value) && 'request' in value && 'dispatch' in value,
    'Give an undici dispatcher, such as new Agent().',
  ),
  maxBodySize: parseSize,
  onProgress: parseFunction,
  progress: parseBoolean,
  ignore: (value, option) => {
    const names: unknown[] = [value].flat();
    if (names.some((name) => typeof name !== 'string' || name.trim() === ''))
      throw invalidOption(
        option,
        value,
        "Give names of headers, query parameters or fields, such as ['api_key', 'x-amz-*'].",
      );
    return names.map((name) => (name as string).trim());
  },
  charset: (value, option) => {
    const encoding =
      typeof value === 'string' && (/^(cp|ibm)[- ]?437$/i.test(value) ? DOS_CHARSET : encodingNamed(value));
    if (!encoding)
      throw invalidOption(
        option,
        value,
        "Give an encoding, such as 'latin1', 'windows-1251', 'gbk' or 'shift_jis'.",
      );
    return encoding;
  },
};

function parseRules(value: unknown, option: string): HttpSettings['rules'] {
  if (!Array.isArray(value) || !value.every(isObject))
    throw invalidOption(
      option,
      value,
      "Give a list such as [{ match: 'https://example.com/live/*', ttl: '1m' }].",
    );
  return (value as Rule[]).map(({ match, ...options }, index) => ({
    fits: parseMatch(match, `${option}[${index}].match`),
    text: String(match),
    settings: parseWith<HttpSettings>(HTTP_PARSERS, options, `${option}[${index}].`),
  }));
}

const HEX_DIGITS: Record<string, number> = { md5: 32, sha1: 40, sha256: 64, sha512: 128 };

/** Also as pasted from a checksum file, with the file's name behind it. Without a name, the length tells the algorithm. */
function checksumIn(value: unknown): Checksum | undefined {
  const [, name, hex = ''] =
    (typeof value === 'string' &&
      /^(?:(md5|sha-?\d+)\s*[:=-]\s*)?([0-9a-f]+)(?:\s|$)/.exec(value.trim().toLowerCase())) ||
    [];
  const algorithm = Object.keys(HEX_DIGITS).find((each) => HEX_DIGITS[each] === hex.length);
  return algorithm && (name?.replace('-', '') ?? algorithm) === algorithm ? { algorithm, hex } : undefined;
}

function checksumParser(algorithm: string | undefined, fix: string): Parsers[string] {
  return (value, option) => {
    const checksum = checksumIn(value);
    if (checksum && checksum.algorithm === (algorithm ?? checksum.algorithm)) return checksum;
    throw invalidOption(option, typeof value === 'string' ? `${value.slice(0, 12)}…` : value, fix);
  };
}

const INIT_NAMES = [
  'method',
  'headers',
  'body',
  'signal',
  'redirect',
  'integrity',
  'cache',
  'credentials',
  'keepalive',
  'referrer',
  'referrerPolicy',
  'duplex',
  'priority',
  'window',
];
const BROWSER_MODES = ['cors', 'no-cors', 'same-origin'];

const REQUEST_PARSERS: Parsers = {
  ...HTTP_PARSERS,
  ...Object.fromEntries(INIT_NAMES.map((name) => [name, () => undefined])),
  // The standard `fetch` has a `mode` too, which means nothing outside a browser.
  mode: (value, option) =>
    BROWSER_MODES.includes(value as string) ? undefined : HTTP_PARSERS.mode!(value, option),
};

const DOWNLOAD_PARSERS: Parsers = {
  ...REQUEST_PARSERS,
  sha256: checksumParser('sha256', 'Give 64 hex digits, as sha256sum prints them.'),
  checksum: checksumParser(
    undefined,
    "Give 'md5:', 'sha1:', 'sha256:' or 'sha512:', then its 32, 40, 64 or 128 hex digits.",
  ),
  extract: parseBoolean,
  to: (value, option) => (value instanceof URL ? fileURLToPath(value) : expandHome(parseText(value, option))),
};

const OWN_NAMES = [...Object.keys(DOWNLOAD_PARSERS), 'rules'];

export function clientSettings(options: unknown): HttpSettings {
  const defaults = { ...defaultSettings(), retry: DEFAULT_RETRY, progress: true };
  const settings = factorySettings<HttpSettings>(defaults, { ...HTTP_PARSERS, rules: parseRules }, options);
  const rules = settings.rules?.map((rule) => [rule.text, String(rule.settings.ttl)]);
  return {
    ...settings,
    retryFrom: settings.retry === DEFAULT_RETRY ? undefined : 'client',
    rulesMark: rules && sha256(JSON.stringify([rules, String(settings.ttl)])).slice(0, 8),
  };
}

/** Drops the options that libraries pass to `fetch` for themselves, and a `timeout` of 0, by which they mean none. */
function withoutForeign(options: object): object {
  return Object.fromEntries(
    Object.entries(options).filter(([name, value]) =>
      name === 'timeout'
        ? value !== 0 && value !== false
        : Object.hasOwn(REQUEST_PARSERS, name) || resemblesOption(name, OWN_NAMES),
    ),
  );
}

/** The options of one call, if it has any of ours. */
export function ownSettings(options: unknown, method: keyof HttpCache): Partial<HttpSettings> | undefined {
  // A Request may stand in for the options.
  if (options === undefined || options === null || (isObject(options) && Symbol.toStringTag in options))
    return undefined;
  const given =
    method === 'fetch' && isObject(options) && !Array.isArray(options) ? withoutForeign(options) : options;
  const parsed = parseWith<HttpSettings>(method === 'download' ? DOWNLOAD_PARSERS : REQUEST_PARSERS, given);
  const entries = Object.entries(parsed).filter(([, value]) => value !== undefined);
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

/** What the request asks for by its `cache` field and its headers. */
function demandsOf(request: Outgoing): Partial<HttpSettings> | undefined {
  if (request.cache === 'default' && request.headers.length === 0) return undefined;
  const directives = directivesOf(request);
  const asks = (word: string): boolean => request.cache === word || directives.has(word);
  const maxAge = deltaMs(directives.get('max-age'));
  // An SDK that waits for a job to end marks its requests so.
  const isPoll = headerOf(request, 'x-stainless-poll-helper') !== undefined;
  if (asks('no-store')) return { passesThrough: true };
  if (asks('only-if-cached')) return { mode: 'offline' };
  if (
    asks('no-cache') ||
    asks('reload') ||
    maxAge === 0 ||
    isPoll ||
    /no-cache/i.test(headerOf(request, 'pragma') ?? '')
  )
    return { mustAsk: true };
  if (asks('force-cache')) return { ttl: Infinity };
  return maxAge === undefined ? undefined : { maxAge };
}

/** The client's options, then those of the first rule that fits, then the request's. */
export function settingsFor(
  defaults: HttpSettings,
  request: Outgoing,
  own: Partial<HttpSettings> | undefined,
): HttpSettings {
  const rule = defaults.rules?.find((each) => each.fits(request))?.settings;
  const demands = demandsOf(request);
  if (!rule && !demands && !own) return defaults;
  const settings = { ...defaults, ...rule, ...demands, ...own };
  if (settings.retry !== defaults.retry) settings.retryFrom = 'request';
  if (rule?.mode === 'off' && own?.mode === undefined) settings.passesThrough = true;
  // A file that has the checksum cannot go out of date.
  if (settings.checksum ?? settings.sha256) settings.ttl = Infinity;
  return settings;
}
