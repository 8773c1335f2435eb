// The only file that records what a run used, and checks it at a hit: its files, and its cached calls and requests.
import { dirname, resolve } from 'node:path';
import { stampOf } from '../../disk/digest.js';
import { type Look, lookOf, statOf } from '../../disk/file-state.js';
import { type FileAccess, observeFiles } from '../../disk/observe.js';
import { projectOf } from '../../disk/project.js';
import { attempt } from '../../errors/errors.js';
import { type Steps, wait } from '../../async/steps.js';
import type { EntryHeader, Meta, Times } from '../../store/header.js';
import { callKeyOf } from '../../store/states.js';
import { askStat } from './asked-stat.js';
import { checkLocation, type Folders, givenPathOf, hasChanged } from './changed-files.js';
import { locationOf } from './location.js';
import { Computation } from '../run/computation.js';
import type { Miss } from '../report/events.js';
import { currentTtlOf, hasOwnTtl, innerExpiry } from '../lookup/expiry.js';
import { noteTtlChange } from '../notes/history.js';
import { invalidatedAt, shortKeysOf } from '../notes/invalidations.js';
import { modeOf } from '../settings/mode.js';
import { currentNotes } from '../notes/notes.js';
import type { Mode } from '../settings/settings.js';
import { isInDatabase, isTracked, isWithin } from './tracked-paths.js';
import type { Call, FoundEntry, InnerState } from '../types.js';
import { inFull, liveCandidates, storageOf, type UsedCall, UsedCalls } from './used-calls.js';
import { LOOK_OF, seeFile, type SeenFile, UsedFiles } from './used-files.js';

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
    for (const asked of other.files.stats) this.files.stats.add(asked);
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

export const dependenciesOf = (computation: Computation | undefined): Dependencies | undefined =>
  computation && recorded.get(computation);

/** Starts the record anew, before each attempt. An HTTP request uses nothing. */
export function startRecording(computation: Computation): void {
  const { asFunction, settings, cache } = computation.call;
  computation.seen = cache.notes.invalidations.latest;
  if (!asFunction) return;
  recorded.set(computation, new Dependencies());
  // With caching off, the run is as plain as it can be. A caller that tracks files is observing already.
  if (settings.trackFiles !== false && modeOf(settings) !== 'off')
    computation.observe = () => observeFiles(onFileAccess);
}

/** Gives a file to a computation and to all its callers. It is looked at only if the nearest does not have it yet. */
function addFile(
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

function addWrite(from: Computation | undefined, given: string, access: FileAccess): void {
  for (let computation = from; computation; computation = computation.parent)
    recorded.get(computation)?.files.noteWrite(resolve(given), given, access);
}

/** For `file()`, and for code that is known to have been loaded. */
export function recordFile(given: string, isMarked = true, from = Computation.current()): void {
  addFile(from, resolve(given), 'content', isMarked, () =>
    seeFile(from!.call.cache.storage.folder.root, given, 'content', isMarked),
  );
}

/** For a path in the cache that a run is handed. If its result names the path, that must still be there at a hit. */
export function recordOutput(path: string): void {
  addWrite(Computation.current(), path, 'make');
}

function onFileAccess(access: FileAccess, given: string): void {
  const computation = Computation.current();
  const { asFunction, cache } = computation?.call ?? {};
  if (!asFunction) return;
  const [path, look] = [resolve(given), LOOK_OF[access]];
  if (!isTracked(path, projectOf(asFunction.scriptFolder))) return;
  const asked = access === 'stat' && recorded.get(computation!)?.files.wants(path, 'size') && askStat(path);
  if (asked) {
    addFile(computation, path, 'type', false, () => ({ given, look: 'type', state: asked.type }));
    for (let each = computation; each; each = each.parent) recorded.get(each)?.files.stats.add(asked);
  } else if (look)
    addFile(computation, path, look, false, () => seeFile(cache!.storage.folder.root, given, look));
  // Making a folder that is there already makes nothing.
  else if (access !== 'make' || !statOf(path)) addWrite(computation, given, access);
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
function foldersOf({ cache, asFunction }: Call<unknown>): Folders {
  return { cacheDir: cache.storage.folder.root, scriptFolder: asFunction?.scriptFolder ?? '' };
}

type Listing =
  | { tag: 'listed'; meta: Pick<Meta, 'used' | 'inner' | 'ranIn' | 'wrote'> }
  | { tag: 'changed'; file: string };

/** What the entry says of its dependencies. */
export function* listDependencies(computation: Computation, result: unknown): Steps<Listing> {
  const { call } = computation;
  const { files, calls } = recorded.get(computation) ?? {};
  if (!files || !calls || files.seen.size + files.written.size + calls.byFunction.size === 0)
    return { tag: 'listed', meta: {} };
  const folders = foldersOf(call);
  const { trackFiles = true, ignoredFiles = [] } = call.settings;
  const databases = new Map<string, boolean>();
  const counts = (path: string, { isMarked }: SeenFile): boolean =>
    (isMarked === true ||
      (trackFiles && !call.asFunction?.followsModule(path) && !isInDatabase(dirname(path), databases))) &&
    !ignoredFiles.some((ignored) => isWithin(path, ignored));
  const listed = yield* files.list(result, folders, counts);
  if ('changed' in listed) return { tag: 'changed', file: listed.changed };
  const [used, inner] = [listed.used, calls.list(call.cache.storage)];
  const hasAbsolutePaths = used.some(([base, path]) => base === 'script' || resolve(path) === path);
  const meta = {
    used: used.length > 0 ? used : undefined,
    inner: inner.length > 0 ? inner : undefined,
    wrote: listed.wrote || undefined,
    ranIn: hasAbsolutePaths ? { script: folders.scriptFolder, cwd: process.cwd() } : undefined,
  };
  return { tag: 'listed', meta };
}

/** What the entry says of the project's location. `chunks` is the encoded result. */
export function* listLocation(computation: Computation, chunks: Uint8Array[]): Steps<Meta['location']> {
  const { call } = computation;
  const { files } = recorded.get(computation) ?? {};
  if (!call.asFunction || !files) return undefined;
  const observed = [...files.seen.keys(), ...files.written.keys()];
  const [folders, named] = [foldersOf(call), call.asFunction.projectPaths()];
  if (named.length > 0 && call.asFunction.identity.mayHashPaths)
    return { root: projectOf(folders.scriptFolder), shows: ['path'] };
  return yield* locationOf(folders, named, observed, chunks);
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
    if (storage && inner.ttlFrom === 'function' && ttl !== (inner.ttl ?? Infinity))
      yield* wait(noteTtlChange(storage.store, inner.name, inner.ttl ?? Infinity, ttl));
    states.push({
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
  const isOffline = (used.length > 0 || location !== undefined) && modeOf(call.settings) === 'offline';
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
