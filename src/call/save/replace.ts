// What becomes of a call's other entries when it stores a new one.
import { type Steps, wait } from '../../async/steps.js';
import { isDamage } from '../../store/header.js';
import { earlierStates, placeBeside, removeStates, type State, writeState } from '../../store/states.js';
import type { Entry } from '../../store/types.js';
import { checkState } from '../dependencies/check.js';
import { expiryFor, graceOf, isExpired, keepingTime } from '../lookup/expiry.js';
import type { Lookup } from '../lookup/look-up.js';
import type { Call } from '../types.js';

/** Why a call runs. */
export interface Occasion {
  found: Lookup<unknown>;
  /** `refresh` takes no stored entry. `always` does not even take the result of a computation that is under way. */
  force?: 'refresh' | 'always';
}

/** The newest entry with how long to keep it, if it is of another state and can still be served. */
function* displaced(call: Call<unknown>): Steps<[Entry, keepMs: number] | undefined> {
  const { store } = call.cache.storage;
  const header = yield* wait(store.header(call));
  if (!header || header.meta.wrote || !(yield* checkState(call, header))) return undefined;
  const expiresAt = Math.max(header.expiresAt, expiryFor(call, header, 'normal'));
  const grace = graceOf(call.settings);
  if (isExpired(expiresAt, grace)) return undefined;
  try {
    const entry = yield* wait(store.read(call));
    return entry && [entry, keepingTime({ expiresAt, grace })];
  } catch (error) {
    // It must not keep the new entry from being written.
    if (isDamage(error)) return undefined;
    throw error;
  }
}

/** Removes the earlier entries of the present state, and sets the newest aside if it is of another. */
function* setAside(call: Call<unknown>): Steps<void> {
  const { store } = call.cache.storage;
  const others: State[] = [];
  for (const state of yield* earlierStates(store, call)) {
    if (yield* checkState(call, state.header)) others.push(state);
    else yield* wait(store.remove(state));
  }
  const kept = yield* displaced(call);
  if (kept) yield* wait(writeState(store, call, placeBeside(call, others).key, ...kept));
}

/** Called before the new entry is written, so that what it replaces cannot come back when it is evicted. */
export function* makeWay(call: Call<unknown>, { found, force }: Occasion): Steps<void> {
  const { store } = call.cache.storage;
  const { name, asFunction } = call;
  const { entry } = found;
  const isOfOtherState = found.tag === 'invalid' && found.isOfOtherState === true;
  if (entry?.alias && !isOfOtherState) yield* wait(store.remove({ name, key: entry.alias.key }));
  if (!asFunction) return;
  if (force) {
    // A refresh says that something has changed which no entry records, so it outdates every state.
    for (const state of yield* earlierStates(store, call)) yield* wait(store.remove(state));
    for (const { key } of yield* call.findAliases()) yield* removeStates(store, { name, key });
  } else if (found.tag === 'damaged' || entry?.alias || entry?.header.dependencies) yield* setAside(call);
}
