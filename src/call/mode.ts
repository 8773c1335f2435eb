import { invalidOption } from '../options/invalid.js';
import type { Store } from '../store/types.js';
import { type Mode, MODES, type Settings } from './settings.js';
import type { Call } from './types.js';

const refreshed = new WeakMap<Store, Set<string>>();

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

export function markRefreshed(call: Call<unknown>): void {
  const { store } = call.cache.storage;
  refreshed.set(store, (refreshed.get(store) ?? new Set<string>()).add(call.key));
}
