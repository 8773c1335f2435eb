import { BoundedMap } from '../../objects/bounded-map.js';
import { MOST_NAMES } from '../../store/types.js';
import type { Settings } from '../settings/settings.js';

// The wrappers and HTTP clients of this process. A hit on an outer function calls none of the inner ones, so this is
// where it learns of the TTL that they have now.

export interface LiveCache {
  readonly dir: string;
  readonly settings: Settings;
  /** An HTTP client without a `name` has none: it serves every host. */
  readonly name: string | undefined;
}

const live = new Set<WeakRef<LiveCache>>();
const forgetting = new FinalizationRegistry<WeakRef<LiveCache>>((reference) => live.delete(reference));
const found = new BoundedMap<string, WeakRef<LiveCache>[]>(MOST_NAMES);

export function registerLive(cache: LiveCache): void {
  const reference = new WeakRef(cache);
  live.add(reference);
  forgetting.register(cache, reference);
  if (found.size > 0) found.clear();
}

/** Those with this name, or with `undefined` the clients that have none. */
export function liveCaches(dir: string, name: string | undefined): LiveCache[] {
  const id = `${dir}\0${name}`;
  const find = (): WeakRef<LiveCache>[] =>
    [...live].filter((reference) => reference.deref()?.dir === dir && reference.deref()?.name === name);
  return found.obtain(id, find).flatMap((reference) => reference.deref() ?? []);
}
