import { type Dirent, readdirSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { attempt } from '../errors/errors.js';
import { unobserved } from './unobserved.js';

/** Beyond this, a pattern's files are not listed. */
export const MOST_MATCHES = 10_000;

/** What a database keeps beside itself while it is open counts as a part of it. */
const LEFT_OUT = /^\.|^node_modules$|(-wal|-shm|-journal|\.wal)$/;

const childrenOf = (folder: string): Dirent[] | undefined =>
  attempt(() => unobserved(() => readdirSync(folder, { withFileTypes: true })));

function patternOf(step: string): RegExp | undefined {
  const source = step
    .replace(/[.+^$()|\\]/g, '\\$&')
    .replace(/[*?]/g, (sign) => (sign === '*' ? '.*' : '.'))
    .replace(/\[!/g, '[^')
    .replace(/\{([^{}]*)\}/g, (_, choices: string) => `(${choices.replaceAll(',', '|')})`);
  return attempt(() => new RegExp(`^${source}$`));
}

/** The files that an absolute glob matches, and all in the folders that it matches. Hidden ones and the cache are left out. */
export function filesMatching(glob: string, cacheDir: string): string[] {
  const found = new Set<string>();
  function walk(folder: string, [step = '**', ...rest]: string[]): void {
    if (step === '**' && rest.length > 0) walk(folder, rest);
    const pattern = patternOf(step);
    for (const child of childrenOf(folder) ?? []) {
      const path = join(folder, child.name);
      if (found.size > MOST_MATCHES || path === cacheDir || LEFT_OUT.test(child.name)) continue;
      if (!pattern?.test(child.name)) continue;
      // `**` follows no link to a folder, since that may lead in a circle.
      const isLinked = child.isSymbolicLink() && childrenOf(path) !== undefined;
      if (child.isDirectory() || (isLinked && step !== '**'))
        walk(path, step === '**' ? [step, ...rest] : rest);
      else if (rest.length === 0 && !isLinked) found.add(path);
    }
  }
  // A folder above may have a bracket in its name.
  let base = dirname(glob);
  while (/[*?[{]/.test(base) && !childrenOf(base)) base = dirname(base);
  walk(base, relative(base, glob).split(sep));
  return [...found];
}
