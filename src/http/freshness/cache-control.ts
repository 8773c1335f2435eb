import { type HeaderList, joinedHeader } from '../types.js';

/** The directives of `Cache-Control`, in lower case. Of two with one name, the first counts. */
export function directivesOf(message: { headers: HeaderList }): Map<string, string> {
  const directives = new Map<string, string>();
  for (const [, name = '', quoted, bare] of joinedHeader(message, 'cache-control')?.matchAll(
    /([^\s,;=]+)(?:=(?:"((?:\\.|[^"\\])*)"|([^\s,;]*)))?/g,
  ) ?? [])
    if (!directives.has(name.toLowerCase())) directives.set(name.toLowerCase(), quoted ?? bare ?? '');
  return directives;
}

/** Whole seconds as milliseconds. Any other text gives `undefined`. */
export const deltaMs = (text: string | undefined): number | undefined =>
  text !== undefined && /^\d+$/.test(text) ? Number(text) * 1000 : undefined;
