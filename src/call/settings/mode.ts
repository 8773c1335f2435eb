import { BoundedMap } from '../../objects/bounded-map.js';
import { invalidOption } from '../../options/invalid.js';
import type { Steps } from '../../async/steps.js';
import type { Store } from '../../store/types.js';
import { invalidate } from '../notes/invalidations.js';
import type { CurrentNotes } from '../notes/notes.js';
import { type Mode, MODES, type Settings } from './settings.js';
import type { Call } from '../types.js';

/** An entry that was refreshed longer ago than this many others is computed once more. */
const MOST_REFRESHED = 50_000;
const refreshed = new WeakMap<Store, BoundedMap<string, true>>();

export function parseMode(value: unknown, option: string): Mode {
  const mode = MODES.find((name) => name === (typeof value === 'string' && value.trim().toLowerCase()));
  if (!mode) throw invalidOption(option, value, `Give one of ${MODES.join(', ')}.`);
  return mode;
}

export function modeOf(settings: Settings): Mode {
  const override = process.env.FETCHKEEP_MODE;
  return override ? parseMode(override, 'FETCHKEEP_MODE') : settings.mode;
}

/** The mode `refresh` computes each entry once in a process. */
export function isDueForRefresh(call: Call<unknown>, mode: Mode): boolean {
  return mode === 'refresh' && !refreshed.get(call.cache.storage.store)?.has(call.key);
}

const begun = new WeakSet<CurrentNotes>();

/** The callers of a function that this process refreshes are invalidated once, rather than for each of its entries. */
export function* beginRefresh({ cache, name }: Call<unknown>): Steps<void> {
  if (begun.has(cache.notes)) return;
  begun.add(cache.notes);
  try {
    yield* invalidate(cache.storage.store, name);
  } catch {
    // The write of the entry meets the same failure, and reports it.
  }
}

export function markRefreshed(call: Call<unknown>): void {
  const { store } = call.cache.storage;
  if (!refreshed.has(store)) refreshed.set(store, new BoundedMap(MOST_REFRESHED));
  refreshed.get(store)!.set(call.key, true);
}
