import { types } from 'node:util';
import { isSecretName, REDACTED, redactText } from '../redact.js';
import { classOf, type Fields, isPlainPrototype, prototypeOf, sourceOf, tagOf } from '../shapes.js';
import { printable } from '../text.js';
import { FileRef } from '../values/file.js';
import { isAbortSignal } from './canonical.js';

const LONGEST = 200;
const MOST_ITEMS = 6;

export function shorten(text: string, longest = LONGEST): string {
  return printable(text.length > longest ? `${text.slice(0, longest - 1).toWellFormed()}…` : text);
}

/** Redacts before it cuts, since half a token no longer looks like one. */
const safeText = (text: string): string => shorten(redactText(text.slice(0, 2000)), 160);

function listOf<T>(items: Iterable<T>, show: (item: T) => string): string {
  const shown: string[] = [];
  for (const item of items) {
    if (shown.length === MOST_ITEMS) return `${shown.join(', ')}, …`;
    shown.push(show(item));
  }
  return shown.join(', ');
}

function showPair([key, value]: [unknown, unknown], depth: number): string {
  const name = typeof key === 'string' ? safeText(key) : show(key, depth + 1);
  return `${name}: ${isSecretName(name) ? REDACTED : show(value, depth + 1)}`;
}

function show(value: unknown, depth: number): string {
  if (typeof value === 'string') return `'${safeText(value)}'`;
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return `${value.name || 'function'}()`;
  if (typeof value !== 'object' || value === null) return String(value);
  if (value instanceof FileRef) return `file(${safeText(String(value))})`;
  if (types.isDate(value)) return value.toJSON()?.replace('T00:00:00.000Z', '') ?? 'Invalid Date';
  if (types.isRegExp(value) || value instanceof URL || value instanceof URLSearchParams)
    return safeText(value.toString());
  if (tagOf(value) === 'Request') return `${(value as Request).method} ${safeText((value as Request).url)}`;
  const name = isPlainPrototype(prototypeOf(value)) ? '' : (classOf(value)?.name ?? '');
  if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)) return `${name}(${value.byteLength} bytes)`;
  if (Array.isArray(value)) {
    // Headers and query strings also come as lists of pairs.
    if (value.length === 2 && typeof value[0] === 'string' && isSecretName(value[0]))
      return `[${show(value[0], depth)}, ${REDACTED}]`;
    return depth > 2 || value.length > 50
      ? `[${value.length} items]`
      : `[${listOf(value, (item) => show(item, depth + 1))}]`;
  }
  if (depth > 2) return `${name}{…}`;
  if (types.isSet(value)) return `${name}{${listOf(value, (item) => show(item, depth + 1))}}`;
  if (types.isMap(value) || tagOf(value) === 'Headers' || tagOf(value) === 'FormData') {
    return `${name}{${listOf(value as Map<unknown, unknown>, (pair) => showPair(pair, depth))}}`;
  }
  const keys = Object.keys(value).filter((key) => !isAbortSignal((value as Fields)[key]));
  return `${name}{${listOf(keys, (key) => showPair([key, (value as Fields)[key]], depth))}}`;
}

/** Which parameters have names such as `token` or `password`, as far as the function's text shows. */
export function secretParameters(fn: object): boolean[] {
  let list = /^[^(]*?([\w$]+)\s*=>|\(([^]*)/.exec(sourceOf(fn).slice(0, 1000))?.slice(1).join('') ?? '';
  for (let before = ''; before !== list;) {
    before = list;
    list = list.replace(/\([^()]*\)|\[[^[\]]*\]|\{[^{}]*\}|'[^']*'|"[^"]*"|\/\*[^]*?\*\//, '');
  }
  return list
    .split(')')[0]!
    .split(',')
    .map((parameter) => isSecretName(parameter.split('=')[0]!) && parameter.trim() !== 'key');
}

/** A short view of a call's arguments for the CLI and the log, with credentials hidden. */
export function preview(args: readonly unknown[], secret: readonly boolean[] = []): string {
  return shorten(
    listOf(
      [...args.entries()].filter(([, value]) => !isAbortSignal(value)),
      ([index, value]) => (secret[index] ? REDACTED : show(value, 0)),
    ),
  );
}
