import { types } from 'node:util';
import { invalidOption } from '../../options/invalid.js';
import type { Outgoing } from '../types.js';

/** The source of a RegExp for text in which `*` stands for anything. */
export const wildcardSource = (pattern: string): string =>
  pattern.replace(/[\\^$.|?+()[\]{}]/g, '\\$&').replace(/\*+/g, '.*');

/** A pattern without a query fits a URL with any. One may leave out the scheme, or be a path alone. */
function urlPattern(text: string): RegExp {
  const pattern = text
    .trim()
    .replace(/^(?:[\w*]+:\/\/)?[^/?]*/, (origin) => origin.toLowerCase())
    .replace(/[^!-~]+/g, (run) => encodeURI(run.toWellFormed()));
  // Without a dot or a port, the first part may be a host or the start of a path.
  const start = /^([\w*]+:\/\/|\*)/.test(pattern)
    ? ''
    : pattern.startsWith('/')
      ? 'https?://[^/]+'
      : `https?://${/^[\w-]+\//.test(pattern) ? '([^/]+/)?' : ''}`;
  // A host alone stands for all its URLs.
  const end = /^([\w*]+:\/\/)?[^/?]+$/.test(pattern) ? '(/.*)?' : pattern.includes('?') ? '' : '(\\?.*)?';
  // Without a scheme and a port, a host stands for all its ports.
  const [host = ''] = /^[^/?:]+(?=[/?]|$)/.exec(pattern) ?? [];
  const source = wildcardSource(host) + (host && '(:\\d+)?') + wildcardSource(pattern.slice(host.length));
  return new RegExp(`^${start}${source}${end}$`);
}

export function parseMatch(match: unknown, option: string): (request: Outgoing) => boolean {
  if (typeof match === 'function')
    return ({ url, method, headers }) =>
      Boolean(
        (match as (...args: unknown[]) => unknown)(new URL(url), {
          method,
          headers: Object.fromEntries(headers),
        }),
      );
  const isText = (typeof match === 'string' && match.trim() !== '') || match instanceof URL;
  const pattern = types.isRegExp(match) ? match : isText ? urlPattern(String(match)) : undefined;
  if (!pattern)
    throw invalidOption(
      option,
      match,
      "Give a URL with *, such as 'https://example.com/api/*', a RegExp or a predicate.",
    );
  return ({ url }) => url.href.search(pattern) >= 0;
}
