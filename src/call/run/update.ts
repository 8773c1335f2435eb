import type { Steps } from '../../async/steps.js';
import { passOnUses } from '../dependencies/check.js';
import { type Hit, openCopy } from '../lookup/look-up.js';
import type { FoundEntry } from '../types.js';
import type { Computation } from './computation.js';

/**
 * Gives one attempt at `update` its own copy of the expired value, or nothing if that cannot be used. The new value is
 * built on the old, so it depends on all that the old one did.
 */
export function* beginUpdate(computation: Computation, expired: FoundEntry): Steps<Hit<unknown> | undefined> {
  const previous = yield* openCopy(computation.call, expired);
  if (previous.tag !== 'hit') return undefined;
  // The update has made up for the age of those inner results. If that still counted, it would expire at once.
  const inner = previous.entry.inner?.map((state) => {
    const isShielded = state.inner.isShielded ?? (state.inner.ttl === 'headers' || undefined);
    return { ...state, inner: { ...state.inner, since: Date.now(), isShielded } };
  });
  passOnUses(computation.call, { ...previous.entry, inner }, computation);
  computation.earlierMs = expired.header.computeMs;
  return previous;
}
