import { fileURLToPath } from 'node:url';
import { DEFAULT_RETRY, defaultSettings, factorySettings, SHARED_PARSERS } from '../call/options.js';
import { expandHome } from '../options/dir.js';
import { invalidOption } from '../options/invalid.js';
import {
  expecting,
  parseBoolean,
  parseFunction,
  type Parsers,
  parseText,
  parseWith,
} from '../options/parse.js';
import { parseDuration, parseSize } from '../options/units.js';
import { isObject } from '../shapes.js';
import type { HttpSettings } from './types.js';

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
};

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
/** What the standard `cache` field asks for. */
const CACHE_FIELD: Record<string, Partial<HttpSettings>> = {
  'no-store': { mode: 'off' },
  reload: { mustAsk: true },
  'no-cache': { mustAsk: true },
  'force-cache': { ttl: Infinity },
  'only-if-cached': { mode: 'offline' },
};

const REQUEST_PARSERS: Parsers = {
  ...HTTP_PARSERS,
  ...Object.fromEntries(INIT_NAMES.map((name) => [name, () => undefined])),
  // The standard `fetch` has a `mode` too, which means nothing outside a browser.
  mode: (value, option) =>
    BROWSER_MODES.includes(value as string) ? undefined : HTTP_PARSERS.mode!(value, option),
};

const DOWNLOAD_PARSERS: Parsers = {
  ...REQUEST_PARSERS,
  sha256: (value, option) => {
    // As pasted from a checksum file, with the file's name behind it.
    const hex =
      typeof value === 'string'
        ? /^\s*(?:sha-?256[:=-]\s*)?([0-9a-f]{64})(\s|$)/i.exec(value)?.[1]
        : undefined;
    if (!hex)
      throw invalidOption(
        option,
        typeof value === 'string' ? `${value.slice(0, 12)}…` : value,
        'Give 64 hex digits, as sha256sum prints them.',
      );
    return hex.toLowerCase();
  },
  to: (value, option) => (value instanceof URL ? fileURLToPath(value) : expandHome(parseText(value, option))),
};

export function clientSettings(options: unknown): HttpSettings {
  const defaults = {
    ...defaultSettings(),
    retry: DEFAULT_RETRY,
    timeout: 30_000,
    maxBodySize: 256e6,
    progress: true,
  };
  return factorySettings<HttpSettings>(defaults, HTTP_PARSERS, options);
}

export function callSettings(defaults: HttpSettings, options: unknown, isDownload: boolean): HttpSettings {
  // A Request may stand in for the options, and has none of ours.
  if (options === undefined || options === null || (isObject(options) && Symbol.toStringTag in options))
    return defaults;
  const own = parseWith<HttpSettings>(isDownload ? DOWNLOAD_PARSERS : REQUEST_PARSERS, options);
  const { cache = '' } = options as { cache?: string };
  const settings = { ...defaults, ...(Object.hasOwn(CACHE_FIELD, cache) && CACHE_FIELD[cache]) };
  return Object.assign(
    settings,
    Object.fromEntries(Object.entries(own).filter(([, value]) => value !== undefined)),
  );
}
