// Keeps what ran in this process, and why, for `fetchkeep why`. A run of hits does not even load this.
import { isAbsolute, relative } from 'node:path';
import type { Folder } from '../../disk/folder.js';
import { beginRun } from '../../disk/run-log.js';
import { unobserved } from '../../disk/unobserved.js';
import { attempt, messageOf } from '../../errors/errors.js';
import { BoundedMap, getOrCreate } from '../../objects/bounded-map.js';
import { formatDuration } from '../../options/units.js';
import { uptimeMs } from '../../platform/uptime.js';
import type { EntryHeader } from '../../store/header.js';
import { redactText } from '../../text/redact.js';
import { dependenciesOf } from '../dependencies/dependencies.js';
import { Computation } from '../run/computation.js';
import { LOCALE, stateNow, ZONE } from '../surroundings/state.js';
import type { Call } from '../types.js';
import type { EventDetail, Miss, MissReason } from './events.js';
import { describeMiss } from './log.js';
import { originsOf } from './origins.js';

const MOST_FOLDERS = 100;
const MOST_NAMES = 100;
/** For each function: causes, names in a cause, and links of each kind. */
const MOST_CAUSES = 8;
const MOST_CHANGED = 3;
const MOST_LINKS = 20;
const LONGEST_TEXT = 300;
/** A miss with no entry takes reads to explain. After this many of a function's, only a few are looked into. */
const ALWAYS_EXPLAINED = 20;
const EXPLAINED_EVERY = 50;
const SAVE_EVERY_MS = 1000;

export interface LoggedCause {
  kind: MissReason | 'not stored' | 'failed';
  text: string;
  changed: string[];
  /** The key of the first call that had it. The arguments are left to that entry. */
  key: string;
  /** The cached function that made that call, if any. */
  caller: string | undefined;
}

export interface LoggedFunction {
  name: string;
  kind: 'function' | 'host';
  calls: number;
  computeMs: number;
  /** How many of them gave what their earlier entry held. */
  unchanged: number;
  causes: LoggedCause[];
  /** What it called, and whose results it got as arguments. */
  inner: string[];
  from: string[];
}

export interface LoggedRun {
  script: string;
  savedAt: number;
  hasEnded: boolean;
  /** In the order of their first misses. */
  functions: LoggedFunction[];
  /** The calls of any further functions. */
  otherCalls: number;
}

function addName(names: string[], name: string, most: number): boolean {
  return !names.includes(name) && names.length < most && names.push(name) > 0;
}

/** The calls of one function, or the requests to one host, that ran. */
class Tally {
  calls = 0;
  computeMs = 0;
  unchanged = 0;
  readonly inner: string[] = [];
  readonly from: string[] = [];
  private readonly causes = new Map<string, { miss: Miss; shown: string[]; cause: LoggedCause }>();

  constructor(
    readonly name: string,
    readonly kind: LoggedFunction['kind'],
  ) {}

  /** Misses of one kind under one caller are one cause, which lists all that changed. Says whether the cause is new. */
  addCause(
    { key }: Call<unknown>,
    caller: string | undefined,
    kind: LoggedCause['kind'],
    miss: Miss,
  ): boolean {
    const { size } = this.causes;
    const id = [caller, kind, miss.output, miss.why, miss.hasMoved, miss.isForMode].join();
    // How a call ended has room of its own, since it explains the next run too.
    const room = kind === miss.reason ? MOST_CAUSES : 2 * MOST_CAUSES;
    if (size >= room && !this.causes.has(id)) return false;
    const { shown, cause } = getOrCreate(this.causes, id, () => ({
      miss,
      shown: [],
      cause: { kind, text: '', changed: [], key, caller },
    }));
    for (const name of miss.changed.slice(0, MOST_LINKS)) addName(cause.changed, name, MOST_LINKS);
    for (const name of (miss.shown ?? miss.changed).slice(0, MOST_LINKS))
      addName(shown, name, MOST_CHANGED + 1);
    return this.causes.size > size;
  }

  toJSON(): LoggedFunction {
    const { name, kind, calls, computeMs, unchanged, inner, from } = this;
    const causes = [...this.causes.values()].map(({ miss, shown, cause }) => {
      const names = shown.length > MOST_CHANGED ? [`${shown.slice(0, -1).join(', ')} and others`] : shown;
      return { ...cause, text: describeMiss({ ...miss, shown: names }).slice(0, LONGEST_TEXT) };
    });
    return { name, kind, calls, computeMs, unchanged, causes, inner, from };
  }
}

/** Under `node -e` there is none, and the first argument stands in its place. */
function scriptName(): string {
  const [, path = ''] = process.argv;
  return isAbsolute(path) ? relative('', path) : '';
}

class Run {
  readonly tallies = new Map<string, Tally>();
  otherCalls = 0;
  private savedAt = -Infinity;
  private readonly script = scriptName();
  private readonly write: (text: string) => void;

  constructor(folder: Folder) {
    this.write = unobserved(() => beginRun(folder));
  }

  save(hasEnded = false): void {
    const { script, otherCalls } = this;
    const functions = [...this.tallies.values()].map((tally) => tally.toJSON());
    const logged: LoggedRun = { script, savedAt: Date.now(), hasEnded, functions, otherCalls };
    unobserved(() => this.write(JSON.stringify(logged)));
    this.savedAt = uptimeMs();
  }

  /** A new cause is saved at once: people stop a script that runs again unexpectedly, and then ask why. */
  saveIfDue(hasNewCause: boolean): void {
    if (hasNewCause || uptimeMs() - this.savedAt >= SAVE_EVERY_MS) this.save();
  }
}

const runs = new BoundedMap<string, Run>(MOST_FOLDERS);

function runOf({ cache }: Call<unknown>): Run | undefined {
  const { folder, isReadOnly } = cache.storage;
  if (isReadOnly) return undefined;
  return attempt(() =>
    runs.obtain(folder.root, () => {
      const run = new Run(folder);
      if (runs.size === 0) process.once('exit', () => runs.forEach((each) => each.save(true)));
      return run;
    }),
  );
}

/** So that this process can read its own run. */
export const saveRun = (dir: string): void => runs.get(dir)?.save();

/** Whether the reason for a call's miss is worth the reads that it takes. */
export function wantsReason({ cache, name }: Call<unknown>): boolean {
  const { tallies } = runs.get(cache.storage.folder.root) ?? {};
  const calls = tallies?.get(name)?.calls;
  if (calls === undefined) return (tallies?.size ?? 0) < MOST_NAMES;
  return calls < ALWAYS_EXPLAINED || calls % EXPLAINED_EVERY === 0;
}

/** Whether it is its function's first call that runs. */
export const isFirstRerun = ({ cache, name }: Call<unknown>): boolean =>
  !runs.get(cache.storage.folder.root)?.tallies.has(name);

/** A run is read about later, when the TTL may be another and the entry may have been cleared or evicted. */
function inFull(call: Call<unknown>, miss: Miss, earlier: EntryHeader | undefined): Miss {
  const { cache, settings } = call;
  if (miss.why) return miss;
  const label = miss.changed.join();
  if (miss.reason === 'surroundings' && earlier && (label === ZONE || label === LOCALE))
    return {
      ...miss,
      why: `${label} changed from ${earlier.meta.surroundings?.[label]} to ${stateNow(call, label)}`,
    };
  if (miss.reason === 'new') return { ...miss, why: 'no entry for these arguments' };
  const ttl = cache.notes.ttlOverride ?? (settings.ttlFor ? undefined : settings.ttl);
  return miss.reason === 'expired' && Number.isFinite(ttl) && !settings.mustAsk
    ? { ...miss, why: `expired, with a ttl of ${formatDuration(ttl as number)}` }
    : miss;
}

function describeEnd(
  { settings }: Call<unknown>,
  end: EventDetail,
): [LoggedCause['kind'], string] | undefined {
  if (end.type !== 'skipped' && end.type !== 'error') return undefined;
  const [kind, why] =
    end.type === 'skipped' ? (['not stored', end.why] as const) : (['failed', messageOf(end.error)] as const);
  // Either may quote the arguments.
  return [
    kind,
    settings.preview ? `${kind}: ${redactText(why.slice(0, 2000)).slice(0, LONGEST_TEXT)}` : kind,
  ];
}

/** Called when a call is about to run. It has no `misses` if its reason was not looked for. `earlier` is of its old entry. */
export function noteRerun(call: Call<unknown>, misses: Miss[], earlier?: EntryHeader): void {
  const run = runOf(call);
  if (!run) return;
  if (!run.tallies.has(call.name) && run.tallies.size >= MOST_NAMES) return void run.otherCalls++;
  const tally = getOrCreate(
    run.tallies,
    call.name,
    () => new Tally(call.name, call.asRequest ? 'host' : 'function'),
  );
  tally.calls++;
  const caller = Computation.current()?.call.name;
  addName(run.tallies.get(caller ?? '')?.inner ?? [], call.name, MOST_LINKS);
  for (const [, name] of misses.length > 0 ? originsOf(call) : []) addName(tally.from, name, MOST_LINKS);
  const areNew = misses.map((miss) => tally.addCause(call, caller, miss.reason, inFull(call, miss, earlier)));
  run.saveIfDue(areNew.includes(true));

  call.onEnd = (end) => {
    call.onEnd = undefined;
    const computation = call.computation as Computation | undefined;
    tally.unchanged += Number(call.isUnchanged === true);
    tally.computeMs += computation?.computeMs ?? 0;
    for (const { name, via } of dependenciesOf(computation)?.calls.byFunction.values() ?? [])
      if (via === undefined) addName(tally.inner, name, MOST_LINKS);
    const [kind, why] = describeEnd(call, end) ?? [];
    run.saveIfDue(
      kind !== undefined && tally.addCause(call, caller, kind, { reason: 'new', changed: [], why }),
    );
  };
}
