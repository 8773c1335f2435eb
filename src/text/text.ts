import { hash } from 'node:crypto';
import { inspect } from 'node:util';
import { redactText } from './redact.js';

export function sha256(data: string | NodeJS.ArrayBufferView): string {
  return hash('sha256', data);
}

/** Spells out control characters and direction overrides, so that text cannot drive a terminal. */
export function printable(text: string): string {
  return text.replace(/[^ -~\xa0-\u2027\u202f-\u2065\u206a-\uffff]/g, (char) => {
    const code = char.charCodeAt(0);
    if (char === '\n') return '\\n';
    return code < 256 ? `\\x${code.toString(16).padStart(2, '0')}` : `\\u${code.toString(16)}`;
  });
}

/** A value as an error message shows it. */
export function describe(value: unknown): string {
  const safe = typeof value === 'string' ? redactText(value.slice(0, 2000)) : value;
  return inspect(safe, { depth: -1, maxStringLength: 80, breakLength: Infinity });
}

/** Names as the `ignore` option takes them. */
export function listOfNames(names: readonly string[]): string {
  return `[${names.map((name) => `'${name}'`).join(', ')}]`;
}

export function formatPath(root: string, steps: readonly (string | number)[]): string {
  const shown = steps.slice(0, 12).map((step) => {
    if (typeof step === 'number') return `[${step}]`;
    return /^#?[A-Za-z_$][\w$]*$/.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`;
  });
  return root + shown.join('') + (steps.length > 12 ? '…' : '');
}

/** Two letters that are swapped count as one edit. */
export function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  let above = row;
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const swapped = i > 0 && j > 0 && a[i] === b[j - 1] && a[i - 1] === b[j] ? above[j - 1]! + 1 : Infinity;
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + (a[i] === b[j] ? 0 : 1), swapped));
    }
    [above, row] = [row, next];
  }
  return row[b.length]!;
}

/** ` Did you mean …?` for the nearest of `names`, or nothing when none is near. */
export function didYouMean(typed: string, names: readonly string[]): string {
  const [nearest] = names
    .map((name) => ({ name, distance: editDistance(typed.slice(0, 80).toLowerCase(), name.toLowerCase()) }))
    .sort((a, b) => a.distance - b.distance);
  return nearest && nearest.distance <= 2 ? ` Did you mean '${nearest.name}'?` : '';
}

/** The names in some source text, with the words of its strings and comments. */
export function wordsOf(source: string): Set<string> {
  return new Set(source.match(/[\w$\u00aa-\uffff]+/g));
}
