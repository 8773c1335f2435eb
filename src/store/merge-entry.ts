import { runAsync } from '../async/steps.js';
import type { EntryHeader } from './header.js';
import { callKeyOf, earlierStates, placeBeside, stateIn, writeState } from './states.js';
import type { Entry, Ref, Store } from './types.js';

/**
 * Adds an entry from another cache to the states that its call has here, unless newer ones take its place.
 * The store must not expire it: an archive is for reruns, which may be offline and long after.
 */
export async function mergeEntry(store: Store, ref: Ref, entry: Entry): Promise<boolean> {
  const { header } = entry;
  const call = { name: ref.name, key: callKeyOf({ key: ref.key, header }) };
  const isSame = (other: EntryHeader): boolean => stateIn(other) === stateIn(header);
  const isNewer = (other: EntryHeader | undefined): boolean => (other?.createdAt ?? 0) > header.createdAt;
  const [newest, earlier] = [await store.header(call), await runAsync(earlierStates(store, call))];
  const present = [newest ?? [], earlier.map((state) => state.header)].flat();
  if (present.some((other) => isSame(other) && isNewer(other))) return false;
  const others = earlier.filter((state) => !isSame(state.header));
  const beside = placeBeside(call, others);
  const isNewest = !present.some(isNewer);
  if (!isNewest && isNewer(beside.header)) return false;
  for (const state of earlier) if (isSame(state.header)) await store.remove(state);
  if (newest && isSame(newest)) {
    if (!isNewest) await store.remove(call);
  } else if (newest && isNewest) {
    // If it is damaged, nothing is lost with it.
    const displaced = await (async () => store.read(call))().catch(() => undefined);
    if (displaced) await writeState(store, call, beside.key, displaced, Infinity);
  }
  const key = isNewest ? call.key : beside.key;
  await (key === ref.key
    ? store.write(ref, header, [entry.body], Infinity)
    : writeState(store, call, key, entry, Infinity));
  return true;
}
