import { type Awaitable, isBlocking, Pause, type Steps, wait } from '../../async/steps.js';
import { isInUse, removeEntry } from '../../store/remove.js';
import { earlierStates } from '../../store/states.js';
import type { Store, Unlock, Usage } from '../../store/types.js';
import { Queue } from '../../async/queue.js';
import type { EventDetail } from '../report/events.js';
import type { Bound } from '../settings/settings.js';
import type { Call } from '../types.js';

type Evicted = Extract<EventDetail, { type: 'evicted' }>['entry'];

const LOCK_WAIT_MS = 5000;
/** Evictions in one store are queued within this process, rather than poll for the lock. */
const queue = new Queue<Store>();

function* lock(store: Store): Steps<Unlock | undefined> {
  const deadline = performance.now() + LOCK_WAIT_MS;
  for (;;) {
    const unlock = yield* wait(store.tryLock('eviction'));
    if (unlock || performance.now() > deadline) return unlock;
    yield new Pause(1 + 4 * Math.random());
  }
}

function* evictNow(call: Call<unknown>, name: string | undefined, bound: Bound): Steps<Evicted[]> {
  const { storage } = call.cache;
  const { store } = storage;
  const fits = (usage: Usage | undefined): boolean =>
    usage !== undefined &&
    usage.entries <= (bound.maxEntries ?? Infinity) &&
    usage.bytes <= (bound.maxSize ?? Infinity);
  const evicted: Evicted[] = [];
  if (fits(yield* wait(store.peekUsage?.(name)))) return evicted;
  // If the lock cannot be had in time, the next write evicts for this one too.
  const unlock = yield* lock(store);
  if (!unlock) return evicted;
  try {
    if (fits(yield* wait(store.usage(name)))) return evicted;
    // A state that was just set aside looks newly used, and would push out entries that are still current.
    const earlier = call.asFunction ? yield* earlierStates(store, call) : [];
    const cursor = store.leastUsed(name);
    for (let ref; (ref = earlier.pop() ?? (yield* wait(cursor.next())).value);) {
      const header = yield* wait(store.header(ref));
      if (ref.key === call.key || isInUse(storage, ref, header)) continue;
      // The search for a candidate may have scanned the store, and corrected the totals.
      if (fits(yield* wait(store.usage(name)))) break;
      if (!(yield* removeEntry(storage, ref, header))) continue;
      evicted.push({ name: header?.meta.name ?? ref.name, id: ref.key, size: header?.size ?? 0 });
      if (fits(yield* wait(store.usage(name)))) break;
    }
    return evicted;
  } finally {
    yield* wait(unlock());
  }
}

/** Removes the least recently used entries of one function, or of all, until the rest fits the bound. */
export function evict(call: Call<unknown>, name: string | undefined, bound: Bound): Awaitable<Evicted[]> {
  const { store } = call.cache.storage;
  // The eviction that is under way cannot go on before this call ends, and will count its entry.
  if (isBlocking() && queue.isBusy(store)) return [];
  return queue.take(store, evictNow(call, name, bound));
}
