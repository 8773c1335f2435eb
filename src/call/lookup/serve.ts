import { type Steps, wait } from '../../async/steps.js';
import { uptimeMs } from '../../platform/uptime.js';
import type { EntryHeader } from '../../store/header.js';
import { Computation } from '../run/computation.js';
import { passOn } from '../dependencies/check.js';
import { callerOf, markCallersUncacheable } from '../dependencies/dependencies.js';
import { noteLeftFiles } from '../dependencies/scratch.js';
import { extensionFor } from './expiry.js';
import type { Hit } from './look-up.js';
import { noteResult } from '../report/origins.js';
import { report } from '../report/report.js';
import type { Call } from '../types.js';

function* extendLife(call: Call<unknown>, key: string, header: EntryHeader): Steps<void> {
  const extension = extensionFor(call, header);
  if (!extension) return;
  try {
    const renewed = header.renewed(key, extension.times);
    yield* wait(call.cache.storage.store.renew({ name: call.name, key }, renewed, extension.keepMs));
  } catch {
    // The value has been read, so a store that cannot be written to does not matter here.
  }
}

/** Gives the value of an entry, and counts and reports its use. `because` says why an expired one is served. */
export function* serve<T>(
  call: Call<T>,
  { entry, value, isShared, hasWaited }: Hit<T>,
  because?: 'revalidating' | 'error',
): Steps<T> {
  const { cache, settings } = call;
  const { header, alias } = entry;
  const key = alias?.key ?? call.key;
  call.served = { header, isStale: because !== undefined };
  // With a stale or a shared result the function does run, so none of its effects is skipped.
  if (!because && !isShared) (call.asFunction ?? call.asRequest)?.onHit(header, key);
  // The time that another call or process spent on computing it is no cost of the cache.
  const savedMs = header.computeMs - (hasWaited || because === 'error' ? 0 : uptimeMs() - call.startedAt);
  if (because !== 'error') {
    cache.stats.hits++;
    cache.stats.savedMs += savedMs;
  }
  const caller = callerOf(call, Computation.current());
  if (caller && because) markCallersUncacheable(call, 'whose result was stale');
  else if (caller) passOn(call, entry, caller);
  cache.touch(key, settings);
  if (call.progress) {
    const figures = { savedMs, size: header.size, ageMs: Date.now() - header.createdAt };
    report(call, because ? { type: 'stale', because, ...figures } : { type: 'hit', ...figures });
  }
  if (header.dependencies?.wrote) yield* noteLeftFiles(call, header, true);
  yield* extendLife(call, key, header);
  if (alias) yield* wait(alias.onHit?.());
  yield* wait(cache.record(call.asFunction?.identity));
  return noteResult(call, value);
}
