// Gives what a run uses to it and to its callers, and checks that at a hit.
import { resolve } from 'node:path';
import { stampOf } from '../../disk/digest.js';
import { type Look, lookOf, statOf } from '../../disk/file-state.js';
import type { FileAccess } from '../../disk/observe.js';
import { attempt } from '../../errors/errors.js';
import { type Steps, wait } from '../../async/steps.js';
import type { EntryHeader, Times } from '../../store/header.js';
import { callKeyOf } from '../../store/states.js';
import { checkLocation, type Folders, givenPathOf, hasChanged } from './changed-files.js';
import { Computation } from '../run/computation.js';
import type { Miss } from '../report/events.js';
import { currentTtlOf, hasOwnTtl, innerExpiry } from '../lookup/expiry.js';
import { noteTtlChange } from '../notes/history.js';
import { invalidatedAt, shortKeysOf } from '../notes/invalidations.js';
import { modeOf, mustBeReached } from '../settings/mode.js';
import { currentNotes } from '../notes/notes.js';
import type { Mode } from '../settings/settings.js';
import { isWithin } from './tracked-paths.js';
import type { Call, FoundEntry, InnerState } from '../types.js';
import { inFull, liveCandidates, storageOf, type UsedCall, UsedCalls } from './used-calls.js';
import { seeFile, type SeenFile, UsedFiles } from './used-files.js';

/** What one attempt at a function has used so far. */
export class Dependencies {
  readonly files = new UsedFiles();
  readonly calls = new UsedCalls();
  /** Why the run has used a result that may not be stored, such as a fallback. A failure stands under its call's key. */
  readonly flaws = new Map<string, string>();

  get whyUncacheable(): string | undefined {
    return this.flaws.values().next().value;
  }

  get isEmpty(): boolean {
    return this.files.seen.size + this.calls.byFunction.size === 0 && this.whyUncacheable === undefined;
  }

  addAll(other: Dependencies): void {
    for (const [path, file] of other.files.seen) this.files.add(path, file);
    for (const call of other.calls.byFunction.values()) this.calls.add(call);
    if (other.flaws.size > 0) this.flaws.set('', this.whyUncacheable ?? other.whyUncacheable!);
  }

  /** A copy that does not grow as the run goes on. */
  frozen(): Dependencies {
    const copy = new Dependencies();
    copy.addAll(this);
    return copy;
  }
}

const recorded = new WeakMap<Computation, Dependencies>();

export const recordAnew = (computation: Computation): void =>
  void recorded.set(computation, new Dependencies());

export const dependenciesOf = (computation: Computation | undefined): Dependencies | undefined =>
  computation && recorded.get(computation);

/** Gives a file to a computation and to all its callers. It is looked at only if the nearest does not have it yet. */
export function addFile(
  from: Computation | undefined,
  path: string,
  look: Look,
  isMarked: boolean,
  see: () => SeenFile | undefined,
): void {
  if (!from || !recorded.get(from)?.files.wants(path, look, isMarked)) return;
  from.call.asFunction?.beforeUse();
  let file = see();
  for (let each: Computation | undefined = from; file && each; each = each.parent) {
    recorded.get(each)?.files.add(path, file);
    file = { ...file, via: file.via ?? each.call.name };
  }
}

export function addWrite(from: Computation | undefined, given: string, access: FileAccess): void {
  for (let computation = from; computation; computation = computation.parent)
    recorded.get(computation)?.files.noteWrite(resolve(given), given, access);
}

/** For `file()`, and for code that is known to have been loaded. */
export function recordFile(given: string, isMarked = true, from = Computation.current()): void {
  addFile(from, resolve(given), 'content', isMarked, () =>
    seeFile(from!.call.cache.storage.folder.root, given, 'content', isMarked),
  );
}

/** An inner call of `call`, as the callers of `call` record it. */
function usedThrough({ name, settings }: Call<unknown>, used: UsedCall): UsedCall {
  const isShielded = used.isShielded ?? (hasOwnTtl(settings) || undefined);
  return { ...used, via: used.via ?? name, isShielded };
}

function addCall(from: Computation | undefined, used: UsedCall): void {
  from?.call.asFunction?.beforeUse();
  for (let computation = from; computation; computation = computation.parent) {
    // A caller has all that its inner calls have, so there is nothing new further up either.
    if (!recorded.get(computation)?.calls.add(used)) return;
    used = usedThrough(computation.call, used);
  }
}

/** Tells the running function that it has used this call's result, which was made at these times. */
export function recordCall(
  call: Call<unknown>,
  key: string,
  times: Omit<Times, 'expiresAt'>,
  caller: Computation | undefined,
): void {
  if (!caller) return;
  forgetFailure(call, caller);
  const { cache, settings } = call;
  const ttl = settings.mustAsk ? 0 : settings.ttl;
  addCall(caller, {
    name: call.name,
    dir: cache.storage.folder.root,
    store: cache.storage.store.label,
    ttl: ttl === Infinity ? null : ttl,
    ttlFrom: call.asRequest?.ttlFrom ?? 'function',
    hasOwnTtl: hasOwnTtl(settings) || undefined,
    since: times.createdAt,
    until: times.serverExpiresAt || undefined,
    seen: cache.notes.invalidations.latest,
    keys: shortKeysOf(call, key),
    rules: settings.rulesMark,
  });
  for (const file of call.asFunction?.inputFiles() ?? []) recordFile(file, true, caller);
}

/** Keeps the running function's result out of the cache, and its callers' too. */
export function markCallersUncacheable(
  call: Call<unknown>,
  why: string,
  caller = Computation.current(),
  failedKey = '',
): void {
  for (let computation = caller; computation; computation = computation.parent) {
    const flaws = recorded.get(computation)?.flaws;
    if (flaws && !flaws.has(failedKey)) flaws.set(failedKey, `it used ${call.name}, ${why}`);
  }
}

/** A failure that was tried again with success, as by a client's retry, has left no trace in code that swallows none. */
function forgetFailure({ key }: Call<unknown>, caller: Computation): void {
  for (
    let each: Computation | undefined = caller;
    each?.call.asFunction?.swallowsErrors === false;
    each = each.parent
  )
    recorded.get(each)?.flaws.delete(key);
}

/** Adds what earlier runs used to fill the state that this one has read, such as a lazy configuration. */
export function inherit(computation: Computation, earlier: Dependencies[]): void {
  for (let each: Computation | undefined = computation; each; each = each.parent)
    for (const dependencies of earlier) recorded.get(each)?.addAll(dependencies);
}

/** A request uses no files, so it needs no script. */
export function foldersOf({ cache, asFunction }: Call<unknown>): Folders {
  return { cacheDir: cache.storage.folder.root, scriptFolder: asFunction?.scriptFolder ?? '' };
}

/** How the inner functions of an entry stand, for a call that would use it. */
export function* checkInnerCalls(call: Call<unknown>, header: EntryHeader, mode: Mode): Steps<InnerState[]> {
  const states: InnerState[] = [];
  for (const listed of header.dependencies?.inner ?? []) {
    const inner = inFull(listed, call.cache.storage);
    if (mode === 'offline') {
      states.push({ inner, expiresAt: Infinity, isInvalid: false });
      continue;
    }
    const storage = yield* storageOf(inner, call.cache.storage);
    const notes = storage && currentNotes(storage.store, inner.name);
    yield* wait(notes?.check());
    if (notes?.failure) throw notes.failure;
    const live = (yield* liveCandidates(inner)).map(({ settings }) => settings);
    const { ttl, isOwn } = currentTtlOf(inner, live);
    if (storage && mode !== 'check' && inner.ttlFrom === 'function' && ttl !== (inner.ttl ?? Infinity))
      yield* wait(noteTtlChange(storage.store, inner.name, inner.ttl ?? Infinity, ttl));
    const subject = { name: inner.name, asRequest: inner.ttlFrom !== 'function' };
    states.push({
      mustBeReached: mode !== 'check' && mustBeReached(subject, live, notes),
      inner: { ...inner, seen: notes?.invalidations.latest ?? 0 },
      expiresAt: innerExpiry(inner, notes?.ttlOverride ?? ttl),
      // If it has lost its own TTL, its callers must now expire with its inner calls.
      isInvalid:
        !notes ||
        (inner.hasOwnTtl === true && !isOwn) ||
        invalidatedAt(notes.invalidations, inner.seen, inner.keys) !== undefined,
    });
  }
  return states;
}

/** Names the files of an entry that have changed. */
export function* checkFiles(call: Call<unknown>, header: EntryHeader): Steps<Miss | undefined> {
  const { used = [], ranIn, location } = header.dependencies ?? {};
  const folders = foldersOf(call);
  const isOffline = (used.length > 0 || location !== undefined) && modeOf(call) === 'offline';
  const moved = location && (yield* checkLocation(location, folders, isOffline));
  if (moved) return moved;
  const { trackFiles = true, ignoredFiles = [] } = call.settings;
  const changed: string[] = [];
  for (const file of used) {
    const [, name, , details] = file;
    if (!trackFiles && details && !details.isMarked) continue;
    if (ignoredFiles.some((ignored) => isWithin(resolve(givenPathOf(file, folders.scriptFolder)), ignored)))
      continue;
    if (yield* hasChanged(file, folders, ranIn, isOffline)) changed.push(name || '.');
  }
  return changed.length > 0 ? { reason: 'file', changed } : undefined;
}

/** At a hit, the running function comes to depend on the entry, and on all that the entry depends on. */
export function passOn(
  call: Call<unknown>,
  { header, alias, inner = [] }: FoundEntry,
  caller: Computation,
): void {
  recordCall(call, alias ? callKeyOf({ key: alias.key, header }) : call.key, header, caller);
  for (const state of inner) addCall(caller, usedThrough(call, state.inner));
  for (let each = header.dependencies?.wrote && caller; each; each = each.parent) {
    const files = recorded.get(each)?.files;
    if (files) files.hasInnerWrites = true;
  }
  for (const file of header.dependencies?.used ?? []) {
    const [, , state, details = { isMarked: true }] = file;
    const [given, look] = [givenPathOf(file, foldersOf(call).scriptFolder), lookOf(state)];
    const { stamp, except, isMarked = false, via = call.name } = details;
    // The stamp may be that of another copy of the file, so it is passed on only if it holds here.
    const isCurrent = (): boolean => stamp !== undefined && stamp === attempt(() => stampOf(statOf(given)!));
    addFile(caller, resolve(given), look, isMarked, () => ({
      given,
      look,
      state,
      except,
      isMarked,
      via,
      ...(isCurrent() && { stamp, isSettled: true }),
    }));
  }
}
