import { FetchkeepError } from '../errors.js';
import type { Entry, Store, Unlock } from '../store/types.js';
import { runAttempts } from './attempts.js';
import { Flight, type Landing } from './computation.js';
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
const flightsByStore = new WeakMap<Store, Map<string, Flight>>();

function flightsOf(call: Call<unknown>): Map<string, Flight> {
  const { store } = call.owner.shelf;
  if (!flightsByStore.has(store)) flightsByStore.set(store, new Map());
  return flightsByStore.get(store)!;
}

export function isComputing(call: Call<unknown>): boolean {
  return flightsOf(call).has(call.key);
}

function lending<T>(call: Call<unknown>, caller: Flight | undefined, work: () => Promise<T>): Promise<T> {
  return (call.limiter && caller?.slotUnder(call.limiter))?.lendDuring(work) ?? work();
}

/** Runs the function without a lock. */
async function runAlone<T>(call: Call<T>, caller: Flight | undefined): ReturnType<typeof runAttempts<T>> {
  const flight = new Flight(caller, call.limiter);
  try {
    await flight.slot?.take(call.signal);
    return await runAttempts(call, flight, undefined);
  } finally {
    flight.slot?.giveUp();
  }
}

/** Runs the function, and stores nothing. */
export async function computeOnly<T>(call: Call<T>, why: string): Promise<T> {
  const caller = Flight.current();
  const { fresh, computeMs } = await lending(call, caller, () => runAlone(call, caller));
  await fresh.afterSave?.(false);
  report(call, { type: 'skipped', computeMs, why });
  return fresh.value;
}

/** Waits for the lock, or for the entry that its owner writes. A store that cannot lock is no reason to wait. */
async function lockOrFind<T>(
  call: Call<T>,
  plan: Plan<T>,
  { slot }: Flight,
): Promise<{ unlock?: Unlock; found: Lookup<T> }> {
  const { store } = call.owner.shelf;
  let { found } = plan;
  for (let round = 0; ; round++) {
    // Neither is held while waiting for the other, or one key would hold up another.
    if (slot) await slot.take(call.signal);
    let unlock: Unlock | undefined;
    try {
      unlock = await store.tryLock(call.key);
      const head = plan.force ? undefined : await store.head(call);
      if (head && !found.entry?.head.bytes.equals(head.bytes)) found = await lookUp(call, false);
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

async function lead<T>(call: Call<T>, plan: Plan<T>, flight: Flight): Promise<Outcome<T>> {
  const flights = flightsOf(call).set(call.key, flight);
  let landing: Landing = { tag: 'again' };
  let unlock: Unlock | undefined;
  try {
    const locked = await lockOrFind(call, plan, flight);
    unlock = locked.unlock;
    const { found } = locked;
    if (found.tag === 'fresh' && !plan.force) return found;
    await plan.onMiss();
    const { fresh, computeMs } = await runAttempts(
      call,
      flight,
      found.tag === 'expired' && !plan.force ? found.entry : undefined,
    );
    const packed = await save(call, fresh, computeMs, () => flight.joiners > 0);
    // Copied now: the chunks may share memory with the value, which its caller is about to own.
    if (flight.joiners > 0)
      landing = packed
        ? { tag: 'entry', entry: { head: packed.head, body: Buffer.concat(packed.chunks) } }
        : { tag: 'unshareable' };
    return { value: fresh.value };
  } catch (error) {
    // One caller's abort is not the others' failure.
    if (!call.signal?.aborted) landing = { tag: 'error', error, of: call };
    throw error;
  } finally {
    flights.delete(call.key);
    flight.slot?.giveUp();
    try {
      await unlock?.();
    } catch (error) {
      reportStoreFailure(call, error);
    }
    flight.land(landing);
  }
}

async function leadOrJoin<T>(call: Call<T>, plan: Plan<T>, caller: Flight | undefined): Promise<Outcome<T>> {
  for (;;) {
    call.signal?.throwIfAborted();
    const running = flightsOf(call).get(call.key);
    if (running && caller && running.dependsOn(caller)) {
      throw new FetchkeepError(
        'RECURSIVE_CALL',
        `${call.name}(${call.preview()}) calls itself with the same arguments, and would wait for ever. Change the arguments, or call ${call.name}.uncached.`,
      );
    }
    const flight = running ?? new Flight(caller, call.limiter);
    caller?.awaits.add(flight);
    let landing: Landing;
    try {
      if (!running) return await lead(call, plan, flight);
      running.joiners++;
      report(call, { type: 'wait', on: 'call' });
      landing = await abortable(running.landing, call.signal);
    } finally {
      caller?.awaits.delete(flight);
    }

    if (plan.force === 'always') continue;
    // With other options, such as a longer timeout, this call may well succeed.
    if (landing.tag === 'error' && landing.of.settings === call.settings && landing.of.reader === call.reader)
      throw landing.error;
    if (landing.tag === 'unshareable') {
      await plan.onMiss();
      const { fresh, computeMs } = await runAlone(call, caller);
      await save(call, fresh, computeMs, () => false);
      return { value: fresh.value };
    }
    const shared =
      landing.tag === 'entry'
        ? await open(call, { ...landing.entry, body: Buffer.from(landing.entry.body) })
        : await lookUp(call, false);
    if (shared.tag === 'fresh' && (landing.tag === 'entry' || !plan.force)) return shared;
  }
}

/** Makes sure that one call in all processes computes a key, and that the others get its result. */
export function computeOnce<T>(
  call: Call<T>,
  plan: Plan<T>,
  caller: Flight | undefined,
): Promise<Outcome<T>> {
  return lending(call, caller, () => leadOrJoin(call, plan, caller));
}
