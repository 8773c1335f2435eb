import { attempt, codeOf, messageOf, warnOnce } from '../../errors/errors.js';
import { redactText } from '../../text/redact.js';
import { printable } from '../../text/text.js';
import { Computation } from '../run/computation.js';
import type { EventDetail } from './events.js';
import { logEvent } from './log.js';
import type { Call } from '../types.js';

/** Only a call with a listener or a log has its events reported. */
export function reportStart(call: Call<unknown>): void {
  if (call.settings.log || call.settings.onEvent)
    call.progress = { startedAt: performance.now(), depth: (Computation.current()?.depth ?? -1) + 1 };
}

const isEnd = (event: EventDetail): boolean =>
  event.type === 'stored' ||
  event.type === 'skipped' ||
  (event.type === 'error' && event.source === 'function');

export function report(call: Call<unknown>, detail: EventDetail): void {
  const { progress, settings, cache } = call;
  if (call.onEnd && isEnd(detail)) attempt(() => call.onEnd!(detail));
  if (!progress) return;
  if (detail.type === 'miss') progress.miss = detail;
  const event = {
    ...detail,
    name: call.name,
    id: call.key,
    args: call.preview(),
    elapsedMs: performance.now() - progress.startedAt,
    depth: progress.depth,
  };
  if (settings.log) logEvent(event, progress.miss);
  const warn = (error: unknown): void => cache.warn('LISTENER_FAILED', `onEvent threw: ${messageOf(error)}`);
  try {
    Promise.resolve(settings.onEvent?.(event)).catch(warn);
  } catch (error) {
    warn(error);
  }
}

export function reportRefreshFailure(call: Call<unknown>, error: unknown): void {
  call.cache.warn(
    'REFRESH_FAILED',
    `a background refresh failed, and the stale result stays: ${redactText(messageOf(error))}`,
  );
  report(call, { type: 'error', source: 'function', error });
}

export function warnOfFailure(dir: string, name: string, error: unknown): void {
  const problem = redactText(messageOf(error)).slice(0, 300);
  const message = `${name}: the cache failed (${problem}). Results are still computed and returned, but may not be kept.`;
  warnOnce(`${dir}\0${name}\0`, 'STORE_FAILED', printable(message));
}

/** The call goes on. Reading, locking and writing share one warning, since they fail for one reason. */
export function reportStoreFailure(call: Call<unknown>, error: unknown): void {
  if (codeOf(error) === 'DAMAGED_ENTRY')
    call.cache.warn('DAMAGED_ENTRY', `${messageOf(error)} It is computed again.`);
  else warnOfFailure(call.cache.storage.folder.root, call.cache.name, error);
  report(call, { type: 'error', source: 'cache', error });
}
