import { type Steps, wait } from '../../async/steps.js';
import { earlierStates } from '../../store/states.js';
import { checkFiles } from '../dependencies/dependencies.js';
import type { Miss } from '../report/events.js';
import type { Alias, Call, FoundEntry } from '../types.js';

/** With `changed`, the entry is of another state of the files, and only serves to explain the miss. */
export interface Candidate {
  entry: FoundEntry;
  changed?: Miss;
}

/** Looks under the call's key or an alias, and then at the earlier states of that key. */
function* findUnder(call: Call<unknown>, alias: Alias | undefined): Steps<Candidate | undefined> {
  const { store } = call.cache.storage;
  const ref = alias ? { name: call.name, key: alias.key } : call;
  const newest = yield* wait(store.read(ref));
  const changed = newest?.header.dependencies && (yield* checkFiles(call, newest.header));
  let latest: Candidate | undefined = newest && { entry: alias ? { ...newest, alias } : newest, changed };
  if ((newest && !changed) || !call.asFunction) return latest;
  for (const state of yield* earlierStates(store, ref)) {
    const changed = yield* checkFiles(call, state.header);
    if (changed && latest) continue;
    const entry = yield* wait(store.read(state));
    // Another process may have put a different state there since.
    if (!entry?.header.bytes.equals(state.header.bytes)) continue;
    const place = { secret: call.asFunction.codecOptions.secret!, ...alias, key: state.key };
    latest = { entry: { ...entry, alias: place }, changed };
    if (!changed) break;
  }
  return latest;
}

/**
 * The latest entry whose files are as they are now, or else the latest of all. Age plays no part here, so that an
 * entry which has expired cannot give way to one that is older still.
 */
export function* findEntry(call: Call<unknown>): Steps<Candidate | undefined> {
  let latest = yield* findUnder(call, undefined);
  if (latest && !latest.changed) return latest;
  for (const alias of yield* call.findAliases()) {
    const found = yield* findUnder(call, alias);
    if (found && !found.changed) return found;
    latest ??= found;
  }
  return latest;
}
