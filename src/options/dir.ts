import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalidOption } from './invalid.js';

export function resolveDir(dir: unknown): string {
  dir ??= process.env.FETCHKEEP_DIR || 'cache';
  const text = dir instanceof URL && dir.protocol === 'file:' ? dir.href : dir;
  if (
    typeof text !== 'string' ||
    text.trim() === '' ||
    text.includes('\0') ||
    /^(https?|rediss?):\/\//i.test(text)
  ) {
    throw invalidOption(
      'dir',
      dir instanceof URL ? dir.href : dir,
      "Give the cache folder's path or file URL, such as 'cache'.",
    );
  }
  if (text.startsWith('file://')) return resolve(fileURLToPath(text));
  return resolve(expandHome(text));
}

/** No shell has expanded a `~` that was typed into a script. */
export function expandHome(path: string): string {
  const home = process.env.HOME ?? process.env.USERPROFILE;
  return home && /^~([\\/]|$)/.test(path) ? home + path.slice(1) : path;
}
