// A call keeps one entry for each state of the files that its runs used. The newest lies under the call's key, so that
// a hit on it is one read. The others lie under keys that follow from that one, and are entries like any other.
// There is no index of them: it would go wrong whenever a store expires or evicts one.
import { type Awaitable, isThenable, type Steps, wait } from '../async/steps.js';
import { sha256 } from '../text/text.js';
import { EntryHeader } from './header.js';
import type { Entry, Ref, Store } from './types.js';

/** A miss looks under each key, so this stays small. */
export const MOST_STATES = 4;

export interface State extends Ref {
  header: EntryHeader;
}

export const earlierRefs = ({ name, key }: Ref): Ref[] =>
  Array.from({ length: MOST_STATES - 1 }, (_, index) => ({ name, key: sha256(`${key} state ${index}`) }));

/** The key of the call that an entry answers. */
export const callKeyOf = ({ key, header }: { key: string; header?: EntryHeader }): string =>
  header?.meta.stateOf ?? key;

/** The entries beside a call's newest, the latest first. A remote store is asked for all of them at once. */
export function* earlierStates(store: Store, call: Ref): Steps<State[]> {
  const refs = earlierRefs(call);
  const asked = refs.map((ref) => store.header(ref));
  const headers = (
    asked.some(isThenable) ? yield Promise.all(asked as Promise<unknown>[]) : asked
  ) as EntryHeader[];
  return refs
    .flatMap((ref, index) => (headers[index] ? { ...ref, header: headers[index] } : []))
    .sort((a, b) => b.header.createdAt - a.header.createdAt);
}

/** Removes all entries of a call, and says whether there were any. The newest goes last, as it hides the others. */
export function* removeStates(store: Store, call: Ref): Steps<boolean> {
  const earlier = yield* earlierStates(store, call);
  const hadEntry = earlier.length > 0 || (yield* wait(store.header(call))) !== undefined;
  for (const ref of [...earlier, call]) yield* wait(store.remove(ref));
  return hadEntry;
}

/** The header that a call's entry has under one of the call's keys. */
export function headerUnder(call: Ref, key: string, { header, body }: Entry): EntryHeader {
  const meta = { ...header.meta, stateOf: key === call.key ? undefined : call.key };
  return EntryHeader.create(key, meta, header, header.computeMs, header.codec, [body]);
}

/** Writes a call's entry under another of its keys than it had. */
export function writeState(
  store: Store,
  call: Ref,
  key: string,
  entry: Entry,
  keepMs: number,
): Awaitable<void> {
  return store.write({ name: call.name, key }, headerUnder(call, key, entry), [entry.body], keepMs);
}

/** Tells states apart by what the entries say of them, since the files may not be on this machine. Empty if there is none. */
export function stateIn({ meta: { used, surroundings, blocks, location } }: EntryHeader): string {
  // A run may read its files in any order.
  const inputs = used?.flatMap(([base, path, state, details]) =>
    details?.wrote ? [] : `${base} ${path} ${state}`,
  );
  const parts = [
    inputs?.length ? inputs.sort() : undefined,
    surroundings && Object.entries(surroundings).sort(),
    blocks,
    location?.shows?.length ? location : undefined,
  ];
  return parts.some(Boolean) ? JSON.stringify(parts) : '';
}

/** Where one more earlier state goes: under a free key, or else in the place of the oldest. */
export function placeBeside(call: Ref, earlier: State[]): Ref & { header?: EntryHeader } {
  return earlierRefs(call).find(({ key }) => earlier.every((state) => state.key !== key)) ?? earlier.at(-1)!;
}
