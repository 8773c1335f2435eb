import { relative, resolve } from 'node:path';
import { type Steps, wait } from '../../async/steps.js';
import type { InnerCall } from '../../store/header.js';
import { type OpenStore, openStore } from '../../store/open.js';
import { liveCaches } from './live.js';
import type { Settings } from '../settings/settings.js';

/** With more keys than this, an entry depends on all of an inner function's, so that its size stays the same. */
const MOST_KEYS = 32;

/** The calls of one inner function that a run has used. Here its folder and its store are always named in full. */
export type UsedCall = InnerCall & { dir: string; store: string };

/** The cached calls and requests that one run has used, at any depth: one item for each function or host. */
export class UsedCalls {
  readonly byFunction = new Map<string, UsedCall>();

  /** Says whether it added anything. */
  add(call: UsedCall): boolean {
    const id = [call.dir, call.store, call.name, call.ttl, call.ttlFrom, call.isShielded].join('\0');
    const known = this.byFunction.get(id);
    if (!known) return Boolean(this.byFunction.set(id, call));
    const keys = known.keys && call.keys && [...new Set([...known.keys, ...call.keys])];
    const merged = {
      ...known,
      since: Math.min(known.since, call.since),
      until:
        known.until === undefined || call.until === undefined ? undefined : Math.min(known.until, call.until),
      seen: Math.min(known.seen, call.seen),
      keys: keys && keys.length <= MOST_KEYS ? keys : undefined,
    };
    this.byFunction.set(id, merged);
    return (
      merged.since < known.since ||
      merged.seen < known.seen ||
      merged.until !== known.until ||
      merged.keys?.length !== known.keys?.length
    );
  }

  /** What is in the entry's own folder and store does not name them, so that it moves with an archive. */
  list({ folder, store }: OpenStore): InnerCall[] {
    return [...this.byFunction.values()].map((call) => ({
      ...call,
      dir: relative(folder.root, call.dir) || undefined,
      store: call.store === store.label ? undefined : call.store,
    }));
  }
}

export function inFull(inner: InnerCall, { folder, store }: OpenStore): UsedCall {
  return {
    ...inner,
    dir: inner.dir === undefined ? folder.root : resolve(folder.root, inner.dir),
    store: inner.store ?? store.label,
  };
}

/** The wrappers or clients of this process that may be the inner function. */
export function* liveCandidates(inner: UsedCall): Steps<{ settings: Settings; storage: OpenStore }[]> {
  const named = liveCaches(inner.dir, inner.name);
  const candidates = [];
  for (const { settings } of inner.ttlFrom === 'function'
    ? named
    : [...named, ...liveCaches(inner.dir, undefined)]) {
    const storage = yield* wait(openStore(inner.dir, settings.store));
    if (storage.store.label === inner.store) candidates.push({ settings, storage });
  }
  return candidates;
}

/** Where an inner function's notes are. Nothing for a store that only its user can open, such as Redis with a password. */
export function* storageOf(inner: UsedCall, outer: OpenStore): Steps<OpenStore | undefined> {
  if (inner.dir === outer.folder.root && inner.store === outer.store.label) return outer;
  const [live] = yield* liveCandidates(inner);
  if (live) return live.storage;
  if (inner.store === outer.store.label && outer.store.shared) return outer;
  return inner.store === 'files' || inner.store === 'sqlite'
    ? yield* wait(openStore(inner.dir, inner.store))
    : undefined;
}
