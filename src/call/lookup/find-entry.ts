import { type Steps, wait } from '../../async/steps.js';
import type { EntryHeader } from '../../store/header.js';
import { earlierStates, type State } from '../../store/states.js';
import type { Ref } from '../../store/types.js';
import { checkState } from '../dependencies/check.js';
import type { Miss } from '../report/events.js';
import type { Alias, Call, FoundEntry } from '../types.js';

/** With `changed`, the entry is of another state of the files, and only its header serves, to explain the miss. */
export interface Candidate {
  entry: FoundEntry;
  changed?: Miss;
}

const UNREAD = Buffer.alloc(0);

/** Reads the body only if the entry is of the present state. */
function* readIfCurrent(call: Call<unknown>, state: State, alias?: Alias): Steps<Candidate | undefined> {
  const { header } = state;
  const changed = yield* checkState(call, header);
  if (changed) return { entry: { header, body: UNREAD, alias }, changed };
  const entry = yield* wait(call.cache.storage.store.read(state));
  // Another process may have put a different state there since.
  return entry?.header.bytes.equals(header.bytes) ? { entry: { ...entry, alias } } : undefined;
}

function* readNewest(call: Call<unknown>, ref: Ref, alias?: Alias): Steps<Candidate | undefined> {
  let large: EntryHeader | undefined;
  const skips = (header: EntryHeader): boolean => Boolean((large = header.dependencies && header));
  const entry = yield* wait(call.cache.storage.store.read(ref, skips));
  if (large) return yield* readIfCurrent(call, { name: ref.name, key: ref.key, header: large }, alias);
  const changed = entry?.header.dependencies && (yield* checkState(call, entry.header));
  return entry && { entry: alias ? { ...entry, alias } : entry, changed };
}

/** Looks under the call's key or an alias, and then at the earlier states of that key. */
function* findUnder(call: Call<unknown>, alias?: Alias): Steps<Candidate | undefined> {
  const ref = alias ? { name: call.name, key: alias.key } : call;
  let latest = yield* readNewest(call, ref, alias);
  if ((latest && !latest.changed) || !call.asFunction) return latest;
  for (const state of yield* earlierStates(call.cache.storage.store, ref)) {
    const place = { secret: call.asFunction.codecOptions.secret!, ...alias, key: state.key };
    const found = state.header.meta.wrote ? undefined : yield* readIfCurrent(call, state, place);
    if (found && !found.changed) return found;
    latest ??= found;
  }
  return latest;
}

/**
 * The latest entry whose files are as they are now, or else the latest of all. Age plays no part here, so that an
 * entry which has expired cannot give way to one that is older still. One whose run wrote files counts only
 * while it is the newest, since a hit would leave those of the later run.
 */
export function* findEntry(call: Call<unknown>): Steps<Candidate | undefined> {
  let latest = yield* findUnder(call);
  if (latest && !latest.changed) return latest;
  for (const alias of yield* call.findAliases()) {
    const found = yield* findUnder(call, alias);
    if (latest && found?.entry.header.meta.wrote) continue;
    if (found && !found.changed) return found;
    latest ??= found;
  }
  return latest;
}
