// Finds where a text seems to read an environment variable, without parsing it.

/** `env.NAME`, `env['NAME']`, a helper's `readEnv('NAME')`, and `{ NAME } = process.env`. */
const READ =
  /env\w*\)?(?:\??\.(\w+)|(?:\?\.)?[[(]\s*['"`](\w+)['"`])|\}\s*=\s*(?:[\w$.]+\.)?env\b(?![.[?])/gi;
const LONGEST_PATTERN = 500;

export function variablesNamedIn(text: string): { name: string; at: number }[] {
  if (!text.includes('process')) return [];
  return [...text.matchAll(READ)].flatMap(({ 1: field, 2: quoted, index: at }) => {
    const pattern = (): string =>
      text
        .slice(Math.max(0, at - LONGEST_PATTERN), at)
        .split('{')
        .at(-1)!;
    const names = (field ?? quoted ?? pattern()).match(/\b[A-Z][A-Z\d_]+\b/g) ?? [];
    return names.map((name) => ({ name, at }));
  });
}
