import { asStoreFailure } from '../errors/errors.js';
import { markInternal } from '../identity/runtime/registry.js';
import { resolveDir } from '../options/dir.js';
import { parseWith } from '../options/parse.js';
import { parseManagedStore } from '../store/open.js';
import type { StoreOption } from '../store/types.js';
import type { Manager } from './manager.js';
import type { Cache } from './types.js';

/** Inspects and manages the cache in `dir`. Without `store`, it covers the flat files and any SQLite database there. */
export function openCache(dir?: string | URL, options?: { store?: StoreOption }): Cache {
  const root = resolveDir(dir);
  const { store } = parseWith<{ store: StoreOption }>({ store: parseManagedStore }, options);
  // Imported at first use, so that a script that only wraps functions starts sooner.
  async function manage<T>(work: (manager: Manager) => Promise<T>): Promise<T> {
    try {
      return await work(new (await import('./manager.js')).Manager(root, store));
    } catch (error) {
      throw asStoreFailure(error);
    }
  }
  return markInternal<Cache>({
    dir: root,
    list: (...args) => manage((manager) => manager.list(...args)),
    show: (...args) => manage((manager) => manager.show(...args)),
    stats: () => manage((manager) => manager.stats()),
    graph: (...args) => manage((manager) => manager.graph(...args)),
    why: (...args) => manage((manager) => manager.why(...args)),
    clear: (...args) => manage((manager) => manager.clear(...args)),
    prune: (...args) => manage((manager) => manager.prune(...args)),
    ttl: (...args) => manage((manager) => manager.ttl(...args)),
    setTtl: (...args) => manage((manager) => manager.setTtl(...args)),
    keep: (...args) => manage((manager) => manager.keep(...args)),
    verify: (...args) => manage((manager) => manager.verify(...args)),
    export: (...args) => manage((manager) => manager.export(...args)),
    import: (...args) => manage((manager) => manager.import(...args)),
    push: (...args) => manage((manager) => manager.push(...args)),
    pull: (...args) => manage((manager) => manager.pull(...args)),
  });
}
markInternal(openCache);
