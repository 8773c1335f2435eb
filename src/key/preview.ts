import { isSecretAt, isSecretName, REDACTED, redactText } from '../text/redact.js';
import { classOf, type Fields, isPlainPrototype, prototypeOf, sourceOf } from '../objects/shapes.js';
import { printable } from '../text/text.js';
import { typeOf } from '../values/table.js';
import type { Previewer } from '../values/types.js';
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

function showPair(holder: object, [key, value]: [unknown, unknown], depth: number): string {
  const name = typeof key === 'string' ? safeText(key) : show(key, depth + 1);
  return `${name}: ${isSecretAt(holder, name) ? REDACTED : show(value, depth + 1)}`;
}

function show(value: unknown, depth: number): string {
  if (typeof value === 'string') return `'${safeText(value)}'`;
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return `${value.name || 'function'}()`;
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value)) {
    return depth > 2 || value.length > 50
      ? `[${value.length} items]`
      : `[${listOf(value.entries(), ([index, item]) => (isSecretAt(value, index) ? REDACTED : show(item, depth + 1)))}]`;
  }
  const className = isPlainPrototype(prototypeOf(value)) ? '' : (classOf(value)?.name ?? '');
  const braced = <T>(items: Iterable<T>, showOne: (item: T) => string): string =>
    `${className}{${depth > 2 ? '…' : listOf(items, showOne)}}`;
  const previewer: Previewer = {
    className,
    text: safeText,
    items: (items) => braced(items, (item) => show(item, depth + 1)),
    pairs: (pairs) => braced(pairs, (pair) => showPair(value, pair, depth)),
  };
  return typeOf(value, 'preview')?.preview(value, previewer) ?? previewer.pairs(fieldsOf(value));
}

function* fieldsOf(value: object): Generator<[string, unknown]> {
  for (const key of Object.keys(value)) {
    // A getter may fill a cache, and so change the argument.
    const { value: field, get } = (Object.getOwnPropertyDescriptor(value, key) ?? {}) as Fields;
    if (!get && !isAbortSignal(field)) yield [key, field];
  }
}

/** The names of a function's parameters, as far as its text shows them. */
export function parameterNames(fn: object): string[] {
  let list = /^[^(]*?([\w$]+)\s*=>|\(([^]*)/.exec(sourceOf(fn).slice(0, 1000))?.slice(1).join('') ?? '';
  for (let before = ''; before !== list;) {
    before = list;
    list = list.replace(/\([^()]*\)|\[[^[\]]*\]|\{[^{}]*\}|'[^']*'|"[^"]*"|\/\*[^]*?\*\//, '');
  }
  return list
    .split(')')[0]!
    .split(',')
    .map((parameter) => parameter.split('=')[0]!.trim());
}

/** A short view of a call's arguments for the CLI and the log, with credentials hidden. */
export function preview(args: readonly unknown[], names: readonly string[] = []): string {
  const isSecret = (name = ''): boolean => isSecretName(name) && name !== 'key';
  return shorten(
    listOf(
      [...args.entries()].filter(([, value]) => !isAbortSignal(value)),
      ([index, value]) => (isSecret(names[index]) || isSecretAt(args, index) ? REDACTED : show(value, 0)),
    ),
  );
}
