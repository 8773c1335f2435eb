import { wordsOf } from '../../text/text.js';
import { Cell } from '../contents/watched-value.js';
import type { Scripts } from '../runtime/scripts.js';

/**
 * For code that reads `process.env` by a computed name, or as a whole. The variables that count are those that the
 * program names: in its text or on its command line, whole or as a start or an end such as `API_` or `_URL`.
 */
export function environmentCell(scripts: Scripts | undefined): Cell {
  const text =
    scripts && [...scripts.users().map(({ source }) => source), ...process.argv.slice(2)].join('\n');
  const words = wordsOf(text ?? '');
  if (text?.includes('toUpperCase'))
    for (const [, word] of text.matchAll(/(?:['"`]|^)(\w+)(?:['"`]|$)/gm)) words.add(word!.toUpperCase());
  const parts = [...words]
    .map((word) => word.replace(/\$$/, ''))
    .filter((word) => /^(_[A-Z\d_]{2,}|[A-Z\d_]{2,}_)$/.test(word));
  const isNamed = (name: string): boolean =>
    text === undefined ||
    (name !== '_' && words.has(name)) ||
    parts.some((part) => (part.startsWith('_') ? name.endsWith(part) : name.startsWith(part)));
  return new Cell('keyed', () =>
    Object.keys(process.env)
      .filter(isNamed)
      .sort()
      .flatMap((name) => [name, process.env[name]]),
  );
}
