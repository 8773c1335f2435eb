import { relative, resolve } from 'node:path';
import { isWithin } from '../dependencies/tracked-paths.js';
import type { Call } from '../types.js';

function quoted(word: string): string {
  if (/^[\w./:-]+$/.test(word)) return word;
  return process.platform === 'win32' ? `"${word}"` : `'${word.replaceAll("'", "'\\''")}'`;
}

function dirFlag(root: string): string[] {
  const cwd = process.cwd();
  // npm, or the script itself, may have left the folder that the user's shell is in.
  const isShellHere = resolve(process.env.INIT_CWD ?? process.env.PWD ?? cwd) === cwd;
  if (isShellHere && root === resolve('cache') && !process.env.FETCHKEEP_DIR) return [];
  return ['--dir', quoted(isShellHere && isWithin(root, cwd) ? relative(cwd, root) || '.' : root)];
}

/** The CLI finds a store in the folder by itself. A URL's password is never shown. */
function storeFlag(url: string, label: string): string[] {
  if (!url.includes('://')) return [];
  if (!/[@?]/.test(url)) return ['--store', quoted(url)];
  const variable = Object.keys(process.env).find((name) => process.env[name] === url);
  return ['--store', variable ? `"$${variable}"` : quoted(label.replace('://', '://:PASSWORD@'))];
}

/** What to run to keep the latest change of a call's function. Only code can open a Keyv store. */
export function keepCommand({ name, cache, settings }: Call<unknown>): string {
  const { folder, store } = cache.storage;
  if (typeof settings.store !== 'string')
    return `await openCache(${JSON.stringify(folder.root)}, { store }).keep(${JSON.stringify(name)})`;
  const flags = [...dirFlag(folder.root), ...storeFlag(settings.store, store.label)];
  const words = name.startsWith('-') ? [...flags, '--', quoted(name)] : [quoted(name), ...flags];
  return `npx fetchkeep keep ${words.join(' ')}`;
}
