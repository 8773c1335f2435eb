import { abortable } from '../../async/abortable.js';
import { FetchkeepError } from '../../errors/errors.js';
import { runAsync, runEagerly, type Steps, wait } from '../../async/steps.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import type { Store, Unlock } from '../../store/types.js';
import { runAttempts } from './attempts.js';
import { Computation, type SharedOutcome } from './computation.js';
import { dependenciesOf, markCallersUncacheable } from '../dependencies/dependencies.js';
import { announceMiss } from '../report/explain.js';
import { type Hit, type Lookup, lookUp, openCopy } from '../lookup/look-up.js';
import { report, reportRefreshFailure, reportStoreFailure } from '../report/report.js';
import { noteRerun } from '../report/reruns.js';
import type { Occasion } from '../save/replace.js';
import { save } from '../save/save.js';
import type { Call, Computed } from '../types.js';
import { sleep } from './wait.js';

// Makes sure that one call in all processes computes a key, and that the others get its result.

/** A `hit` when someone else computed the value. */
export type Outcome<T> = Hit<T> | { tag: 'computed'; value: T };

export interface Plan<T> extends Occasion {
  found: Lookup<T>;
  /** A refresh that no caller waits for. It is not counted as a miss. */
  isBackground?: boolean;
}

const LONGEST_POLL_MS = 50;
/** Recursive calls that start at once share one stack, so at this depth the next gets a new one. */
const DEEPEST_STACK = 32;
const runningByStore = new WeakMap<Store, Map<string, Computation>>();

function runningIn({ cache }: Call<unknown>): Map<string, Computation> {
  return getOrCreate(runningByStore, cache.storage.store, () => new Map());
}

function* announce<T>(call: Call<T>, { found, force, isBackground }: Plan<T>): Steps<void> {
  if (!isBackground) return yield* announceMiss(call, found, force ? 'forced' : 'normal');
  noteRerun(call, [(found.tag === 'expired' && found.miss) || { reason: 'expired', changed: [] }]);
}

/** If a caller holds a slot under the same `concurrency`, that slot is free while the work goes on. */
function withCallersSlot<T>(call: Call<unknown>, caller: Computation | undefined, work: Steps<T>): Steps<T> {
  return (call.limiter && caller?.slotUnder(call.limiter))?.lendDuring(work) ?? work;
}

/** Lets the caller go on first, unless the function has to start at once. */
function* defer({ call, depth }: Computation): Steps<void> {
  if (call.settings.sync) return;
  if (!call.asFunction?.mayStartAtOnce || depth % DEEPEST_STACK === DEEPEST_STACK - 1)
    yield Promise.resolve();
}

function* runWithoutLock<T>(call: Call<T>, computation: Computation): Steps<Computed<T>> {
  try {
    yield* defer(computation);
    yield* wait(computation.slot?.take(call.signal));
    return yield* runAttempts(call, computation, undefined);
  } finally {
    computation.slot?.giveUp();
  }
}

function waitForOther({ asItem }: Call<unknown>, waiting: PromiseLike<unknown>): Steps<unknown> {
  return asItem ? asItem.waitAside(waiting) : wait(waiting);
}

/** An item that its own function asks for must wait for no one: its owner may be waiting for the chunk that asks. */
function isNestedItem(call: Call<unknown>, caller: Computation | undefined): boolean {
  if (!call.asItem || !caller) return false;
  return caller.call.name === call.name || isNestedItem(call, caller.parent);
}

const isSameBatch = ({ asItem }: Call<unknown>, { call }: Computation): boolean =>
  asItem !== undefined && asItem.batch === call.asItem?.batch;

/** Waits for the lock, or for the entry that its owner writes. If the store fails, the call goes on without a lock. */
function* lockOrFind<T>(
  call: Call<T>,
  plan: Plan<T>,
  { slot, parent }: Computation,
): Steps<{ unlock?: Unlock; found: Lookup<T> }> {
  const { store } = call.cache.storage;
  let { found } = plan;
  let seen = found.entry?.header;
  for (let round = 0; ; round++) {
    // The slot is not held while waiting for the lock, nor the lock for the slot, or one key would hold up another.
    yield* wait(slot?.take(call.signal));
    let unlock: Unlock | undefined;
    try {
      unlock = yield* wait(store.tryLock(call.key));
      const header = plan.force ? undefined : yield* wait(store.header(call));
      if (header && !seen?.bytes.equals(header.bytes)) [seen, found] = [header, yield* lookUp(call)];
      // SQLite shows a large value's header a moment before the value.
      if (found.tag === 'new') seen = undefined;
    } catch (error) {
      reportStoreFailure(call, error);
      return { unlock, found };
    }
    if (unlock || (found.tag === 'hit' && !plan.force) || isNestedItem(call, parent))
      return { unlock, found };
    slot?.giveUp();
    if (round === 0) report(call, { type: 'wait', on: 'process' });
    yield* waitForOther(call, sleep(Math.min(2 * 1.5 ** round, LONGEST_POLL_MS), call.signal));
  }
}

/** Locks, runs and saves, as the first call of this process with its key. */
function* lead<T>(call: Call<T>, plan: Plan<T>, computation: Computation): Steps<Outcome<T>> {
  const running = runningIn(call).set(call.key, computation);
  let shared: SharedOutcome = { tag: 'look-again' };
  let unlock: Unlock | undefined;
  function* release(outcome: SharedOutcome): Steps<void> {
    if (running.get(call.key) === computation) running.delete(call.key);
    const held = unlock;
    unlock = undefined;
    try {
      yield* wait(held?.());
    } catch (error) {
      reportStoreFailure(call, error);
    }
    computation.settle(outcome);
  }
  computation.letGo = () => void runEagerly(release({ tag: 'unshareable' }));
  try {
    yield* defer(computation);
    const locked = yield* lockOrFind(call, plan, computation);
    unlock = locked.unlock;
    const { found } = locked;
    if (found.tag === 'hit' && !plan.force) return found;
    yield* announce(call, plan);
    yield* wait(call.cache.notes.check());
    // The server may confirm a response that is outdated in any way.
    const isOutdated = call.asRequest && found.tag === 'invalid' && found.miss?.reason === 'expired';
    const expired = (found.tag === 'expired' || isOutdated) && !plan.force ? found.entry : undefined;
    const computed = yield* runAttempts(call, computation, expired);
    const packed = yield* save(call, computed, computation, { found, force: plan.force });
    // Copied now: the chunks may share memory with the value, which its caller is free to change.
    if (computation.joiners > 0 && packed && !computed.isUnshareable) {
      const entry = { header: packed.header, body: Buffer.concat(packed.chunks) };
      shared = { tag: 'entry', entry, whyUncacheable: packed.whyUncacheable };
    } else if (computation.joiners > 0) shared = { tag: 'unshareable' };
    return { tag: 'computed', value: computed.value };
  } catch (error) {
    // One caller's abort is not the others' failure, nor is one that came of its own request's context.
    if (dependenciesOf(computation)?.objection) shared = { tag: 'unshareable' };
    else if (!call.signal?.aborted) shared = { tag: 'error', error };
    throw error;
  } finally {
    computation.slot?.giveUp();
    yield* release(shared);
  }
}

/** Runs the function though another call of this process has the key. */
function* computeBeside<T>(call: Call<T>, plan: Plan<T>, caller: Computation | undefined): Steps<Outcome<T>> {
  yield* announce(call, plan);
  const computation = new Computation(call, caller);
  caller?.awaits.add(computation);
  const computed = yield* runWithoutLock(call, computation);
  yield* save(call, computed, computation, plan);
  return { tag: 'computed', value: computed.value };
}

/** Waits for another call of this process. Gives nothing if this call must try for itself after all. */
function* join<T>(
  call: Call<T>,
  plan: Plan<T>,
  leader: Computation,
  caller: Computation | undefined,
): Steps<Outcome<T> | undefined> {
  leader.joiners++;
  report(call, { type: 'wait', on: 'call' });
  do yield* waitForOther(call, abortable(leader.outcome, call.signal));
  while (!leader.settled);
  const shared = leader.settled;
  if (plan.force === 'always' && !isSameBatch(call, leader)) return undefined;
  if (shared.tag === 'error' && call.sharesFailure(leader.call, shared.error)) throw shared.error;
  if (shared.tag === 'entry' && shared.whyUncacheable !== undefined)
    markCallersUncacheable(call, shared.whyUncacheable);
  if (shared.tag === 'unshareable') return yield* computeBeside(call, plan, caller);
  const found = yield* shared.tag === 'entry' ? openCopy(call, shared.entry) : lookUp(call);
  return found.tag === 'hit' && (shared.tag === 'entry' || !plan.force)
    ? { ...found, isShared: true }
    : undefined;
}

function* leadOrJoin<T>(call: Call<T>, plan: Plan<T>, caller: Computation | undefined): Steps<Outcome<T>> {
  for (;;) {
    call.signal?.throwIfAborted();
    const leader = runningIn(call).get(call.key);
    const isOthers = leader && !isSameBatch(call, leader);
    const isCircular = leader && caller && leader.waitsFor(caller);
    // The leader cannot go on while this call blocks, nor while its chunk waits for this item.
    if (isOthers && (isCircular ? call.asItem : call.settings.sync || isNestedItem(call, caller)))
      return yield* computeBeside(call, plan, caller);
    if (isOthers && isCircular) {
      throw new FetchkeepError(
        'RECURSIVE_CALL',
        `${call.name}(${call.preview()}) calls itself with the same arguments, and would wait for ever. Change the arguments, or call ${call.name}.uncached.`,
      );
    }
    const computation = leader ?? new Computation(call, caller);
    caller?.awaits.add(computation);
    try {
      const outcome = yield* leader ? join(call, plan, leader, caller) : lead(call, plan, computation);
      if (outcome) return outcome;
    } finally {
      caller?.awaits.delete(computation);
    }
  }
}

export function computeOnce<T>(call: Call<T>, plan: Plan<T>): Steps<Outcome<T>> {
  const caller = plan.isBackground ? undefined : Computation.current();
  return withCallersSlot(call, caller, leadOrJoin(call, plan, caller));
}

/** Nothing here is unref'd, so the script does not end before the refresh does. */
export function refreshInBackground<T>(call: Call<T>, found: Lookup<T>): void {
  if (runningIn(call).has(call.key)) return;
  call.asRequest?.dropSignal();
  function* refresh(): Steps<void> {
    try {
      yield* computeOnce(call, { found, isBackground: true });
    } catch (error) {
      reportRefreshFailure(call, error);
    }
  }
  if (call.asItem) call.asItem.batch.refreshLater(call.key, refresh());
  else void runAsync(refresh());
}

/** Runs a computation's function under its limits. */
export function computeWithoutLock(computation: Computation): Steps<Computed<unknown>> {
  const { call, parent } = computation;
  return withCallersSlot(call, parent, runWithoutLock(call, computation));
}

/** Runs the function, and stores nothing. */
export function* computeOnly<T>(call: Call<T>, why: string): Steps<T> {
  const computation = new Computation(call, Computation.current());
  const computed = (yield* computeWithoutLock(computation)) as Computed<T>;
  yield* wait(computed.afterSave?.(false));
  report(call, { type: 'skipped', computeMs: computation.computeMs, why });
  return computed.value;
}
