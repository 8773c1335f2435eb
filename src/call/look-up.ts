import { codeOf } from '../errors.js';
import { invalidOption } from '../options/units.js';
import type { Entry } from '../store/types.js';
import type { Miss } from './events.js';
import { expiryOf } from './record.js';
import { reportStoreFailure } from './report.js';
import { type Mode, MODES, type Settings, type Ttl } from './settings.js';
import type { Call } from './types.js';
import { assertValid } from './validate.js';

export type Lookup<T> =
  | { tag: 'fresh'; entry: Entry; value: T }
  | { tag: 'expired'; entry: Entry; expiredAt: number }
  | { tag: 'invalid'; entry: Entry; miss?: Miss }
  | { tag: 'new' | 'damaged'; entry?: undefined };

/** Lets `decode` say why it refuses an entry. */
export class Outdated extends Error {
  readonly miss: Miss;

  constructor(miss: Miss) {
    super(miss.reason);
    this.miss = miss;
  }
}

export function parseMode(value: unknown, option: string): Mode {
  const mode = MODES.find((name) => name === (typeof value === 'string' && value.trim().toLowerCase()));
  if (!mode) throw invalidOption(option, value, `Give one of ${MODES.join(', ')}.`);
  return mode;
}

export function modeOf(settings: Settings): Mode {
  const override = process.env.FETCHKEEP_MODE;
  return override ? parseMode(override, 'FETCHKEEP_MODE') : settings.mode;
}

export function ttlOf(call: Call<unknown>): Ttl {
  return call.cache.ttlOverride ?? call.settings.ttl;
}

/** The caller's own copy of an entry's value, unless it cannot be decoded or fails `validate`. */
export async function open<T>(call: Call<T>, entry: Entry): Promise<Lookup<T>> {
  try {
    let value = call.decode(entry);
    if (value instanceof Promise) value = await value;
    if (call.settings.validate) await assertValid(call.name, call.settings.validate, value);
    return { tag: 'fresh', entry, value };
  } catch (error) {
    return { tag: 'invalid', entry, miss: error instanceof Outdated ? error.miss : undefined };
  }
}

/** Never fails: a failing store is a miss. */
export async function lookUp<T>(call: Call<T>, anyAge: boolean): Promise<Lookup<T>> {
  const { cache } = call;
  const check = cache.checkOverride();
  let entry: Entry | undefined;
  try {
    const reading = cache.storage.store.read(call);
    entry = reading instanceof Promise ? await reading : reading;
  } catch (error) {
    reportStoreFailure(call, error);
    return { tag: codeOf(error) === 'DAMAGED_ENTRY' ? 'damaged' : 'new' };
  } finally {
    if (check) await check;
  }
  if (!entry) return { tag: 'new' };
  const now = Date.now();
  const expiredAt = anyAge ? Infinity : expiryOf(entry.header, call.settings.mustAsk ? 0 : ttlOf(call), now);
  return now < expiredAt ? await open(call, entry) : { tag: 'expired', entry, expiredAt };
}
