import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Folder } from '../disk/folder.js';
import { assertInstalled } from '../load.js';
import { invalidOption } from '../options/units.js';
import { isObject } from '../shapes.js';
import { didYouMean } from '../text.js';
import { Downloads } from './downloads.js';
import { FileStore } from './files/store.js';
import type { KeyvLike, Store, StoreOption } from './types.js';

/** A store, with the local folder that holds its downloads. One per folder and store in a process. */
export interface OpenStore {
  store: Store;
  folder: Folder;
  downloads: Downloads;
}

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

export function parseStore(value: unknown): StoreOption {
  if (
    isObject(value) &&
    ['get', 'set', 'delete'].every((method) => typeof Reflect.get(value, method) === 'function')
  )
    return value as KeyvLike;
  const text = typeof value === 'string' ? value.trim() : value instanceof URL ? value.href : '';
  if (/^files$/i.test(text)) return 'files';
  if (/^sqlite$/i.test(text)) {
    assertInstalled('@keyv/sqlite', "store: 'sqlite'");
    return 'sqlite';
  }
  if (/^rediss?:\/\//i.test(text) && URL.canParse(text)) {
    assertInstalled('@keyv/redis', 'A Redis store');
    return text;
  }
  // A URL that does not parse may hold its password anywhere.
  const shown = /[@:]/.test(text) ? `${text.slice(0, text.search(/[@:]/))}:…` : value;
  throw invalidOption(
    'store',
    shown,
    `Give 'files', 'sqlite', a redis:// URL (with its password percent-encoded) or a Keyv instance.${didYouMean(text, ['files', 'sqlite'])}`,
  );
}

async function createStore(folder: Folder, option: StoreOption): Promise<Store> {
  if (option === 'files') return new FileStore(folder);
  if (option === 'sqlite') return new (await import('./sqlite/store.js')).SqliteStore(folder);
  if (typeof option === 'string') return new (await import('./redis/store.js')).RedisStore(option);
  return new (await import('./keyv/store.js')).KeyvStore(option);
}

const named = new Map<string, Map<string, Promise<OpenStore>>>();
const given = new WeakMap<KeyvLike, Map<string, Promise<OpenStore>>>();

export function openStore(dir: string, option: StoreOption): Promise<OpenStore> {
  const byDir =
    (typeof option === 'string' ? named.get(option) : given.get(option)) ??
    new Map<string, Promise<OpenStore>>();
  if (typeof option === 'string') named.set(option, byDir);
  else given.set(option, byDir);
  let storage = byDir.get(dir);
  if (!storage) {
    const folder = new Folder(dir);
    folder.assertUsable();
    storage = createStore(folder, option).then((store) => ({
      store,
      folder,
      downloads: new Downloads(folder, store.label),
    }));
    byDir.set(dir, storage);
  }
  return storage;
}
