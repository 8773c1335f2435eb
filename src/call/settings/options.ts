import { invalidOption } from '../../options/invalid.js';
import {
  expecting,
  parseBoolean,
  parseCount,
  parseFunction,
  type Parsers,
  parseText,
  parseWith,
} from '../../options/parse.js';
import { parseDuration, parseSize } from '../../options/units.js';
import { isObject } from '../../objects/shapes.js';
import { parseStore } from '../../store/open.js';
import { parseMode, readOverrideEarly } from './mode.js';
import { parseRemote } from './remote.js';
import type { Rate, Retry, Settings } from './settings.js';

export const DEFAULT_RETRY: Retry = { retries: 3, delay: 250, maxDelay: 30_000 };
const parseRetries = expecting<number>(
  (value) => Number.isInteger(value) && (value as number) >= 0,
  'Give a whole number, 0 or more.',
);

function parsePositiveDuration(value: unknown, option: string): number {
  const ms = parseDuration(value, option);
  if (ms === 0) throw invalidOption(option, value, 'Give a time above 0.');
  return ms;
}

function parseWindow(value: unknown, option: string): number {
  return typeof value === 'boolean' ? (value ? Infinity : 0) : parseDuration(value, option);
}

function parseRetry(value: unknown, option: string): Retry {
  if (typeof value === 'boolean') return { ...DEFAULT_RETRY, retries: value ? DEFAULT_RETRY.retries : 0 };
  if (!isObject(value)) return { ...DEFAULT_RETRY, retries: parseRetries(value, option) };
  const parsers = {
    retries: parseRetries,
    delay: parseDuration,
    maxDelay: parseDuration,
    when: parseFunction,
  };
  return { ...DEFAULT_RETRY, ...parseWith<Retry>(parsers, value, `${option}.`) };
}

function parseRate(value: unknown, option: string): Rate {
  if (typeof value === 'number' && value > 0)
    return Number.isInteger(value) ? { limit: value, interval: 1000 } : { limit: 1, interval: 1000 / value };
  const [, count, period] =
    (typeof value === 'string' && /^\s*(\d+)\s*(?:\/|per\b)\s*(.+)$/i.exec(value)) || [];
  const fields =
    count && period
      ? { limit: Number(count), interval: /^[\d.]/.test(period) ? period : `1${period}` }
      : value;
  const { limit, interval } = isObject(fields)
    ? parseWith<Rate>({ limit: parseCount, interval: parsePositiveDuration }, fields, `${option}.`)
    : ({} as Partial<Rate>);
  if (limit && interval) return { limit, interval };
  throw invalidOption(option, value, "Give runs per second, text such as '100/min', or { limit, interval }.");
}

export const SHARED_PARSERS: Parsers = {
  ttl: parseDuration,
  store: parseStore,
  remote: parseRemote,
  push: parseBoolean,
  name: parseText,
  version: (value, option) => (Number.isFinite(value) ? String(value) : parseText(value, option)),
  mode: parseMode,
  staleIfError: parseWindow,
  staleWhileRevalidate: parseWindow,
  cacheIf: parseFunction,
  validate: expecting(
    (value) => typeof value === 'function' || (isObject(value) && '~standard' in value),
    'Give a predicate, or a Standard Schema such as one from Zod or Valibot.',
  ),
  retry: parseRetry,
  timeout: parsePositiveDuration,
  rateLimit: parseRate,
  concurrency: parseCount,
  fallback: (value) => (typeof value === 'function' ? value : () => value),
  maxSize: parseSize,
  maxEntries: parseCount,
  preview: parseBoolean,
  ignoreCredentials: parseBoolean,
  onEvent: parseFunction,
  log: parseBoolean,
};

export function defaultSettings(): Settings {
  readOverrideEarly();
  const log = /^(1|true|yes|on)$/i.test(process.env.FETCHKEEP_LOG?.trim() ?? '');
  return {
    ttl: Infinity,
    store: 'files',
    mode: 'normal',
    preview: true,
    staleIfError: 0,
    staleWhileRevalidate: 0,
    ignore: [],
    log,
  };
}

/** A factory's options. Its bounds cover the whole folder, not each function. */
export function factorySettings<T extends Settings>(defaults: T, parsers: Parsers, options: unknown): T {
  const { maxSize, maxEntries, ...rest } = parseWith<T>(parsers, options);
  return { ...defaults, ...rest, folderBound: { maxSize, maxEntries } };
}
