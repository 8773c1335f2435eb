import { unobserved } from '../../disk/unobserved.js';
import { attempt } from '../../errors/errors.js';
import { BoundedMap, getOrCreate } from '../../objects/bounded-map.js';
import { invalidOption } from '../../options/invalid.js';
import { type Steps, wait } from '../../async/steps.js';
import type { Store } from '../../store/types.js';
import { invalidate } from '../notes/invalidations.js';
import type { CurrentNotes } from '../notes/notes.js';
import { expectNames, noteName } from '../report/unused-names.js';
import { type Mode, type ModeOption, MODES, type Settings } from './settings.js';
import type { Call } from '../types.js';

/** A function, or with `asRequest` a host. */
interface Subject {
  readonly name: string;
  readonly settings: Pick<Settings, 'mode'>;
  readonly asRequest?: unknown;
}

/** An entry that was refreshed longer ago than this many others is computed once more. */
const MOST_REFRESHED = 50_000;
const refreshed = new WeakMap<Store, BoundedMap<string, true>>();
/** The mode and the names of each option that has names. */
const withNames = new Map<ModeOption, { mode: Mode; names: string[] }>();

export function parseMode(value: unknown, option: string): ModeOption {
  // A name may have a colon of its own, as a host with a port has.
  const [word = '', list] = typeof value === 'string' ? value.split(/:(.*)/s) : [];
  const mode = MODES.find((name) => name === word.trim().toLowerCase());
  const names = list?.split(',').flatMap((name) => name.trim() || []);
  if (!mode || names?.length === 0)
    throw invalidOption(
      option,
      value,
      `Give one of ${MODES.join(', ')}. Names may follow, as in 'refresh:load,parse'.`,
    );
  if (!names) return mode;
  const text = `${mode}:${names.join()}` as const;
  withNames.set(text, { mode, names });
  expectNames(mode, names);
  return text;
}

let latest: { text: string; parsed: ModeOption } | undefined;

function override(): ModeOption | undefined {
  const text = unobserved(() => process.env.FETCHKEEP_MODE);
  if (text && latest?.text !== text) latest = { text, parsed: parseMode(text, 'FETCHKEEP_MODE') };
  return text ? latest!.parsed : undefined;
}

/** So that its names are missed even if nothing is called. A mistake in it is left for the first call to throw. */
export const readOverrideEarly = (): void => void attempt(override);

/** The mode that an option gives this function or host, if any. */
function modeFrom(option: ModeOption | undefined, subject: Omit<Subject, 'settings'>): Mode | undefined {
  const named = option && withNames.get(option);
  if (!named) return option as Mode | undefined;
  const { name, asRequest } = subject;
  const typed = named.names.find((each) => each === name || (asRequest && each.toLowerCase() === name));
  noteName(name, typed);
  return typed === undefined ? undefined : named.mode;
}

export function modeOf(subject: Subject): Mode {
  const [given, own] = [override(), subject.settings.mode];
  if (given !== 'check' || !subject.asRequest)
    return modeFrom(given, subject) ?? modeFrom(own, subject) ?? 'normal';
  // A check is of the code, so it gets the same responses as the stored results did.
  const mode = modeFrom(own, subject) ?? 'normal';
  return mode === 'refresh' ? 'normal' : mode;
}

/** Whether the environment has turned caching off for it. */
export const isTurnedOff = (subject: Subject): boolean => modeFrom(override(), subject) === 'off';

/** Whether a call must leave the cache as it is. */
export const isReadOnly = (subject: Subject): boolean =>
  override() === 'check' || modeOf(subject) === 'check';

/** Its mode, if that is meant for it and not for its callers too. A caller's hit would keep the mode from applying. */
export function singledOutMode(subject: Subject): Mode | undefined {
  const [given, own] = [override(), subject.settings.mode];
  const mode = modeFrom(given, subject);
  if (mode) return mode === given ? undefined : mode;
  return own === 'check' || withNames.has(own) ? modeFrom(own, subject) : undefined;
}

/** The mode `refresh` computes each entry once in a process. */
export function isDueForRefresh(call: Call<unknown>, mode: Mode): boolean {
  return mode === 'refresh' && !refreshed.get(call.cache.storage.store)?.has(call.key);
}

const begun = new WeakSet<CurrentNotes>();
const invalidated = new WeakSet<CurrentNotes>();

/** Whether a caller has to run so that the mode of an inner function applies. `live` has that function's wrappers. */
export function mustBeReached(
  inner: Omit<Subject, 'settings'>,
  live: Subject['settings'][],
  notes: CurrentNotes | undefined,
): boolean {
  return (live.length > 0 ? live : [{ mode: 'normal' } as const]).some((settings) => {
    const mode = singledOutMode({ ...inner, settings });
    // Once a refresh has left its mark, that tells the callers' old entries from their new ones.
    return mode === 'refresh' ? !notes || !invalidated.has(notes) : mode === 'check' || mode === 'off';
  });
}

/** The callers of a function that this process refreshes are invalidated once, rather than for each of its entries. */
export function* beginRefresh({ cache, name }: Call<unknown>): Steps<void> {
  if (begun.has(cache.notes)) return;
  begun.add(cache.notes);
  try {
    yield* invalidate(cache.storage.store, name);
    yield* wait(cache.notes.check());
    invalidated.add(cache.notes);
  } catch {
    // The write of the entry meets the same failure, and reports it.
  }
}

export function markRefreshed(call: Call<unknown>): void {
  getOrCreate(refreshed, call.cache.storage.store, () => new BoundedMap(MOST_REFRESHED)).set(call.key, true);
}
