import { codeOf, messageOf } from '../errors.js';
import { redactText } from '../redact.js';
import type { EventDetail } from './events.js';
import { logEvent } from './log.js';
import type { Call } from './types.js';

export function isWatched({ settings }: Call<unknown>): boolean {
  return settings.log || settings.onEvent !== undefined;
}

export function report(call: Call<unknown>, detail: EventDetail): void {
  const { trail, settings, owner } = call;
  if (!trail) return;
  if (detail.type === 'miss') trail.miss = detail;
  const event = {
    ...detail,
    name: call.name,
    id: call.key,
    args: call.preview(),
    elapsedMs: performance.now() - trail.startedAt,
    depth: trail.depth,
  };
  if (settings.log) logEvent(event, trail.miss);
  const warn = (error: unknown): void => owner.warn('LISTENER_FAILED', `onEvent threw: ${messageOf(error)}`);
  try {
    Promise.resolve(settings.onEvent?.(event)).catch(warn);
  } catch (error) {
    warn(error);
  }
}

/** The call goes on. Reading, locking and writing share one warning, since they fail for one reason. */
export function reportStoreFailure(call: Call<unknown>, error: unknown): void {
  if (codeOf(error) === 'DAMAGED_ENTRY')
    call.owner.warn('DAMAGED_ENTRY', `${messageOf(error)} It is computed again.`);
  else
    call.owner.warn(
      'STORE_FAILED',
      `the cache failed (${redactText(messageOf(error)).slice(0, 300)}). Results are still computed and returned, but may not be kept.`,
    );
  report(call, { type: 'error', source: 'cache', error });
}
