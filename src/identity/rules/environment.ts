// Where code reads `process.env` as a whole or by a computed name, the variables count that the program names.
import { wordsOf } from '../../text/text.js';
import { watchedAt, WatchedValue } from '../contents/watched-value.js';
import type { InspectorCache } from '../runtime/inspector-cache.js';

export const watchedEnvironment = (program: InspectorCache): WatchedValue =>
  watchedAt(program, process.env, () => namedVariables(program));

/** A variable is named in the program's text or on its command line: whole, or by a start or an end such as `API_` or `_URL`. */
function namedVariables({ reader: { scripts } }: InspectorCache): WatchedValue {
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
  return new WatchedValue('keyed', () =>
    Object.keys(process.env)
      .filter(isNamed)
      .sort()
      .flatMap((name) => [name, process.env[name]]),
  );
}
