import { FetchkeepError } from '../errors.js';
import type { Entry, Store, Unlock } from '../store/types.js';
import { runAttempts } from './attempts.js';
import { Computation, type SharedOutcome } from './computation.js';
import { type Lookup, lookUp, open } from './look-up.js';
import { report, reportStoreFailure } from './report.js';
import { save } from './save.js';
import type { Call } from './types.js';
import { abortable, sleep } from './wait.js';

/** `entry` is set when someone else computed the value. */
export interface Outcome<T> {
  value: T;
  entry?: Entry;
}

export interface Plan<T> {
  found: Lookup<T>;
  /** `refresh` takes no stored entry. `always` does not even take the result of a computation that is under way. */
  force?: 'refresh' | 'always';
  /** Called once, before the function runs. */
  onMiss(): Promise<void> | void;
}

const LONGEST_POLL_MS = 50;
const computationsByStore = new WeakMap<Store, Map<string, Computation>>();

function computationsOf(call: Call<unknown>): Map<string, Computation> {
  const { store } = call.cache.storage;
  if (!computationsByStore.has(store)) computationsByStore.set(store, new Map());
  return computationsByStore.get(store)!;
}

export function isComputing(call: Call<unknown>): boolean {
  return computationsOf(call).has(call.key);
}

function lending<T>(
  call: Call<unknown>,
  caller: Computation | undefined,
  work: () => Promise<T>,
): Promise<T> {
  return (call.limiter && caller?.slotUnder(call.limiter))?.lendDuring(work) ?? work();
}

/** Runs the function without a lock. */
async function runAlone<T>(
  call: Call<T>,
  caller: Computation | undefined,
): ReturnType<typeof runAttempts<T>> {
  const computation = new Computation(caller, call.limiter);
  try {
    await computation.slot?.take(call.signal);
    return await runAttempts(call, computation, undefined);
  } finally {
    computation.slot?.giveUp();
  }
}

/** Runs the function, and stores nothing. */
export async function computeOnly<T>(call: Call<T>, why: string): Promise<T> {
  const caller = Computation.current();
  const { computed, computeMs } = await lending(call, caller, () => runAlone(call, caller));
  await computed.afterSave?.(false);
  report(call, { type: 'skipped', computeMs, why });
  return computed.value;
}

/** Waits for the lock, or for the entry that its owner writes. A store that cannot lock is no reason to wait. */
async function lockOrFind<T>(
  call: Call<T>,
  plan: Plan<T>,
  { slot }: Computation,
): Promise<{ unlock?: Unlock; found: Lookup<T> }> {
  const { store } = call.cache.storage;
  let { found } = plan;
  for (let round = 0; ; round++) {
    // Neither is held while waiting for the other, or one key would hold up another.
    if (slot) await slot.take(call.signal);
    let unlock: Unlock | undefined;
    try {
      unlock = await store.tryLock(call.key);
      const header = plan.force ? undefined : await store.header(call);
      if (header && !found.entry?.header.bytes.equals(header.bytes)) found = await lookUp(call, false);
    } catch (error) {
      reportStoreFailure(call, error);
      return { unlock, found };
    }
    if (unlock || (found.tag === 'fresh' && !plan.force)) return { unlock, found };
    slot?.giveUp();
    if (round === 0) report(call, { type: 'wait', on: 'process' });
    await sleep(Math.min(2 * 1.5 ** round, LONGEST_POLL_MS), call.signal);
  }
}

async function lead<T>(call: Call<T>, plan: Plan<T>, computation: Computation): Promise<Outcome<T>> {
  const computations = computationsOf(call).set(call.key, computation);
  let outcome: SharedOutcome = { tag: 'again' };
  let unlock: Unlock | undefined;
  try {
    const locked = await lockOrFind(call, plan, computation);
    unlock = locked.unlock;
    const { found } = locked;
    if (found.tag === 'fresh' && !plan.force) return found;
    await plan.onMiss();
    const { computed, computeMs } = await runAttempts(
      call,
      computation,
      found.tag === 'expired' && !plan.force ? found.entry : undefined,
    );
    const packed = await save(call, computed, computeMs, () => computation.joiners > 0);
    // Copied now: the chunks may share memory with the value, which its caller is about to own.
    if (computation.joiners > 0)
      outcome = packed
        ? { tag: 'entry', entry: { header: packed.header, body: Buffer.concat(packed.chunks) } }
        : { tag: 'unshareable' };
    return { value: computed.value };
  } catch (error) {
    // One caller's abort is not the others' failure.
    if (!call.signal?.aborted) outcome = { tag: 'error', error, of: call };
    throw error;
  } finally {
    computations.delete(call.key);
    computation.slot?.giveUp();
    try {
      await unlock?.();
    } catch (error) {
      reportStoreFailure(call, error);
    }
    computation.settle(outcome);
  }
}

async function leadOrJoin<T>(
  call: Call<T>,
  plan: Plan<T>,
  caller: Computation | undefined,
): Promise<Outcome<T>> {
  for (;;) {
    call.signal?.throwIfAborted();
    const running = computationsOf(call).get(call.key);
    if (running && caller && running.dependsOn(caller)) {
      throw new FetchkeepError(
        'RECURSIVE_CALL',
        `${call.name}(${call.preview()}) calls itself with the same arguments, and would wait for ever. Change the arguments, or call ${call.name}.uncached.`,
      );
    }
    const computation = running ?? new Computation(caller, call.limiter);
    caller?.awaits.add(computation);
    let outcome: SharedOutcome;
    try {
      if (!running) return await lead(call, plan, computation);
      running.joiners++;
      report(call, { type: 'wait', on: 'call' });
      outcome = await abortable(running.outcome, call.signal);
    } finally {
      caller?.awaits.delete(computation);
    }

    if (plan.force === 'always') continue;
    // With other options, such as a longer timeout, this call may well succeed.
    if (outcome.tag === 'error' && outcome.of.settings === call.settings && outcome.of.reader === call.reader)
      throw outcome.error;
    if (outcome.tag === 'unshareable') {
      await plan.onMiss();
      const { computed, computeMs } = await runAlone(call, caller);
      await save(call, computed, computeMs, () => false);
      return { value: computed.value };
    }
    const shared =
      outcome.tag === 'entry'
        ? await open(call, { ...outcome.entry, body: Buffer.from(outcome.entry.body) })
        : await lookUp(call, false);
    if (shared.tag === 'fresh' && (outcome.tag === 'entry' || !plan.force)) return shared;
  }
}

/** Makes sure that one call in all processes computes a key, and that the others get its result. */
export function computeOnce<T>(
  call: Call<T>,
  plan: Plan<T>,
  caller: Computation | undefined,
): Promise<Outcome<T>> {
  return lending(call, caller, () => leadOrJoin(call, plan, caller));
}
