// What the `ignore` option names does not count.
import type { Rule } from './rule.js';

/** Whether a path is named, or lies below one that is. A bare name also stands for the field of `this` with that name. */
export function isIgnored(label: string, ignore: readonly string[]): boolean {
  const forms = [label, label.replace(/^this\./, ''), label.replace(/^this\.#/, '')];
  return ignore.some((name) => forms.some((form) => form === name || form.startsWith(`${name}.`)));
}

export const ignoresAnyPackage = (ignore: readonly string[]): boolean =>
  ignore.some((name) => name.startsWith('package:'));

export const ignored: Rule = {
  name: 'ignored',
  since: 1,
  skipsReference: ({ path: [name = ''] }, { ignore }) => ignore.includes(name),
  skipsPackage: (name, { ignore }) => ignore.includes(`package:${name}`),
};
