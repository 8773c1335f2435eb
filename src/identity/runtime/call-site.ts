import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { attempt } from '../../errors/errors.js';
import type { AnyFunction } from '../../objects/shapes.js';

/** Where a function was wrapped. */
export interface CallSite {
  path: string;
  line: number;
  column: number;
}

/** Notes who called `entry`. The stack is formatted, and so source-mapped, only when the result is asked for. */
export function captureCallSite(entry: AnyFunction): () => CallSite | undefined {
  const holder: { stack?: unknown } = {};
  const limit = Error.stackTraceLimit;
  Reflect.set(Error, 'stackTraceLimit', 3);
  Error.captureStackTrace(holder, entry);
  Reflect.set(Error, 'stackTraceLimit', limit);
  return () => {
    const [, place, line, column] =
      /^\s+at (?:async )?(?:[^(\n/\\]*\()?(.+):(\d+):(\d+)\)?$/m.exec(String(holder.stack)) ?? [];
    const path = place?.startsWith('file:') ? attempt(() => fileURLToPath(place)) : place;
    return path === undefined ? undefined : { path, line: Number(line), column: Number(column) };
  };
}

const NOISE = /\/\/.*|\/\*[^]*?\*\/|'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"|`(?:\\.|[^`\\])*`/g;
const NAME = String.raw`([\p{ID_Start}_$][\p{ID_Continue}$]*)`;
const ASSIGNED = String.raw`(?:(?:const|let|var|readonly|private|public)\s+${NAME}\s*:(?:=>|[^=;])*=|${NAME}\s*=|[{,]\s*${NAME}\s*:)$`;

/** The variable, field or property that the wrapping call is assigned to, read from the script's text. */
export function assignedName({ path, line, column }: CallSite): string | undefined {
  const lines = attempt(() =>
    readFileSync(path, 'utf8')
      .replace(/^\uFEFF/, '')
      .split('\n', line),
  );
  if (lines?.length !== line) return undefined;
  // A source map may place `cached(dir)(fn)` on the first closing parenthesis, not after it.
  const cut = lines.at(-1)![column - 1] === ')' ? column : column - 1;
  const before = [...lines.slice(0, -1), lines.at(-1)!.slice(0, cut)].join('\n').replace(NOISE, '');
  // Steps back over the rest of the callee, as in `fetchkeep.cachedFetch('cache', { ttl })`.
  let end = before.length;
  for (let depth = 0; end > 0; end--) {
    const char = before[end - 1]!;
    if (char === ')') depth++;
    else if (depth > 0) depth -= char === '(' ? 1 : 0;
    else if (!/[\w$.\s]/.test(char)) break;
  }
  // Two words in a row mean that the walk has left the expression, as after `return` or a line without a semicolon.
  const callee = before.slice(end).replace(/\([^]*\)/, '()');
  if (/[\w$)]\s+[\w$]/.test(callee) || (before[end - 1] !== '=' && before[end - 1] !== ':')) return undefined;
  const text = before.slice(Math.max(0, end - 300), end);
  // The plain pattern is compiled far sooner than the one for all of Unicode.
  const match = /(?:const|let|var)\s+([\w$]+)\s*=$/.exec(text) ?? new RegExp(ASSIGNED, 'u').exec(text);
  return match?.slice(1).find((name) => name !== undefined);
}
