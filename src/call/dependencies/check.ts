// Checks at a hit that what an entry's run used is unchanged, and passes that on to the running function.
import { type Steps, wait } from '../../async/steps.js';
import type { EntryHeader } from '../../store/header.js';
import { callKeyOf } from '../../store/states.js';
import { currentTtlOf, innerExpiry } from '../lookup/expiry.js';
import { noteTtlChange } from '../notes/history.js';
import { invalidatedAt } from '../notes/invalidations.js';
import { currentNotes } from '../notes/notes.js';
import { restoredPaths } from '../outputs/restore.js';
import type { Miss } from '../report/events.js';
import type { Computation } from '../run/computation.js';
import { mustBeReached } from '../settings/mode.js';
import type { Mode } from '../settings/settings.js';
import { changedSurroundings } from '../surroundings/state.js';
import type { Call, FoundEntry, InnerState } from '../types.js';
import { checkBlocks, checkedBlocks } from './blocks.js';
import { checkOwnFiles, seenAgain } from './listed-files.js';
import {
  addCall,
  addFile,
  addSurrounding,
  addWrite,
  recordCall,
  recordsFrom,
  usedThrough,
} from './dependencies.js';
import { Dependencies } from './run-record.js';
import { inFull, liveCandidates, storageOf } from './used-calls.js';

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
    const isFixed = inner.ttlFrom === 'function' && !live.some(({ ttlFor }) => ttlFor);
    if (storage && mode !== 'check' && isFixed && ttl !== (inner.ttl ?? Infinity))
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

/** Says what has changed of an entry's surroundings and files. A call keeps an entry for each state of those. */
export function* checkState(call: Call<unknown>, header: EntryHeader): Steps<Miss | undefined> {
  const { surroundings, blocks } = header.dependencies ?? {};
  const changed = surroundings ? changedSurroundings(call, surroundings) : [];
  if (changed.length > 0) return { reason: 'surroundings', changed };
  return (yield* checkOwnFiles(call, header)) ?? (blocks && (yield* checkBlocks(call, blocks)));
}

/** At a hit, the running function comes to depend on the entry, and on all that the entry depends on. */
export function passOn(call: Call<unknown>, entry: FoundEntry, caller: Computation): void {
  const { header, alias } = entry;
  recordCall(call, alias ? callKeyOf({ key: alias.key, header }) : call.key, header, caller);
  passOnUses(call, entry, caller);
}

/** Gives all that an entry depends on to a run: to a caller's, or to the call's own update. */
export function passOnUses(
  call: Call<unknown>,
  { header, inner = [] }: FoundEntry,
  caller: Computation,
): void {
  const { used = [], surroundings = {}, blocks = [], wrote, outputs } = header.dependencies ?? {};
  const isOwn = caller.call === call;
  for (const state of inner) addCall(caller, isOwn ? state.inner : usedThrough(call, state.inner));
  for (const [label, state] of Object.entries(surroundings)) addSurrounding(caller, label, state, call);
  for (const each of used) {
    const [[path, file], wrote] = [seenAgain(call, each, isOwn), each[3]?.wrote];
    if (wrote) addWrite(caller, file.given, 'write', wrote === 'result');
    else addFile(caller, path, file.look, file.isMarked!, () => file);
  }
  for (const given of outputs ? restoredPaths(call, outputs) : []) addWrite(caller, given, 'write', true);
  for (const [, record] of wrote || blocks.length > 0 ? recordsFrom(caller) : []) {
    if (wrote) record.files.hasInnerWrites = true;
    for (const block of checkedBlocks(call, blocks))
      (record.received ??= new Dependencies()).list.blocks.add(block);
  }
}
