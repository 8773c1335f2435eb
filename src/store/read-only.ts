// A cache as the mode `check` sees it. What the program removes or marks holds for this process, and stays in memory.
import { Memo } from '../disk/memo.js';
import { getOrCreate } from '../objects/bounded-map.js';
import { Downloads } from './downloads.js';
import type { OpenStore } from './open.js';
import type { Store } from './types.js';

const views = new WeakMap<OpenStore, OpenStore>();
const nothing = (): undefined => undefined;

function withoutWrites(store: Store): Store {
  const { label, maxBytes, shared, expires } = store;
  const removed = new Set<string>();
  const notes = new Map<string, string | undefined>();
  return {
    ...{ label, maxBytes, shared, expires },
    read: (ref, skips) => (removed.has(ref.key) ? undefined : store.read(ref, skips)),
    header: (ref) => (removed.has(ref.key) ? undefined : store.header(ref)),
    remove: ({ key }) => void removed.add(key),
    list: (name, onPage) => store.list(name, (page) => onPage(page.filter(({ key }) => !removed.has(key)))),
    hasEntries: (name) => store.hasEntries?.(name) ?? false,
    readNote: (name, kind) =>
      notes.has(`${kind} ${name}`) ? notes.get(`${kind} ${name}`) : store.readNote(name, kind),
    writeNote: (name, kind, text) => void notes.set(`${kind} ${name}`, text),
    tryLock: () => nothing,
    usage: () => ({ entries: 0, bytes: 0 }),
    leastUsed: () => ({ next: () => ({}) }),
    ...{ write: nothing, renew: nothing, touch: nothing, compact: nothing },
  };
}

export function readOnlyView(storage: OpenStore): OpenStore {
  return getOrCreate(views, storage, () => {
    const { store, folder } = storage;
    Memo.leaveUnsaved(folder.root);
    store.avoidWriting?.();
    const unchanging = { pin: nothing, remove: nothing, release: nothing };
    const downloads = Object.assign(new Downloads(folder, store.label), unchanging);
    return { store: withoutWrites(store), folder, downloads, isReadOnly: true };
  });
}
