import { markInternal } from '../identity/registry.js';
import { resolveDir } from '../options/dir.js';
import { parseWith } from '../options/parse.js';
import { parseStore } from '../store/open.js';
import type { StoreOption } from '../store/types.js';
import type { Manager } from './manager.js';
import type { Cache } from './types.js';

/** Inspects and manages the cache in `dir`. Without `store`, it covers the flat files and any SQLite database there. */
export function openCache(dir?: string | URL, options?: { store?: StoreOption }): Cache {
  const root = resolveDir(dir);
  const { store } = parseWith<{ store: StoreOption }>({ store: parseStore }, options);
  // Imported at first use, so that a script that only wraps functions starts sooner.
  const manager = async (): Promise<Manager> => new (await import('./manager.js')).Manager(root, store);
  return markInternal<Cache>({
    dir: root,
    list: async (...args) => (await manager()).list(...args),
    show: async (...args) => (await manager()).show(...args),
    stats: async () => (await manager()).stats(),
    clear: async (...args) => (await manager()).clear(...args),
    prune: async (...args) => (await manager()).prune(...args),
    ttl: async (...args) => (await manager()).ttl(...args),
    setTtl: async (...args) => (await manager()).setTtl(...args),
    keep: async (...args) => (await manager()).keep(...args),
    verify: async (...args) => (await manager()).verify(...args),
    export: async (...args) => (await manager()).export(...args),
    import: async (...args) => (await manager()).import(...args),
  });
}
markInternal(openCache);
