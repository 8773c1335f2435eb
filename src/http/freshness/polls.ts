// A program that polls a stored answer would wait for ever. It shows by asking for the same thing again after pauses.
import type { Call } from '../../call/types.js';
import { BoundedMap } from '../../objects/bounded-map.js';
import { uptimeMs } from '../../platform/uptime.js';
import type { Outgoing } from '../types.js';

/** A stored answer that is polled is no surprise if it expires this soon. */
const POLLED_TTL_MS = 60_000;
const SHORTEST_PAUSE_MS = 1;
const MOST_PAUSES = 3;
/** For a loop that does not pause. */
const LONGEST_SPIN_MS = 5000;

/** The requests that have hit since the last request went out. A program that sends requests is getting somewhere. */
let repeats = new BoundedMap<string, { since: number; idleMs?: number; pauses: number; count: number }>(100);

/** Time that was spent on computing is no pause. Bun and Deno do not tell the two apart. */
const idleMs = (): number => performance.nodeTiming?.idleTime ?? uptimeMs();

export function noteSent(): void {
  if (repeats.size > 0) repeats = new BoundedMap(100);
}

function isPolled(key: string): boolean {
  const repeat = repeats.obtain(key, () => ({ since: uptimeMs(), pauses: 0, count: 0 }));
  if (repeat.count++ === 0) return false;
  const [before, now] = [repeat.idleMs, (repeat.idleMs = idleMs())];
  if (before !== undefined && now - before >= SHORTEST_PAUSE_MS) repeat.pauses++;
  return (
    repeat.pauses >= MOST_PAUSES || (repeat.count > 10_000 && uptimeMs() - repeat.since > LONGEST_SPIN_MS)
  );
}

/** Called at each hit, with the key that the entry lies under. */
export function warnIfPolled(call: Call<unknown> & { request: Outgoing }, key: string): void {
  const { cache, request, settings } = call;
  const isLasting =
    settings.ttl !== 'headers' && settings.ttl > POLLED_TTL_MS && request.cache !== 'force-cache';
  if (isLasting && request.method !== 'HEAD' && isPolled(key))
    cache.warn(
      'POLLED',
      `${call.preview()} is asked for again and again, and gets the same stored answer each time. If the script waits for it to change, pass cache: 'no-store', or add a rule with mode: 'off'. If not, pass cache: 'force-cache' or keep the answer in a variable.`,
    );
}
