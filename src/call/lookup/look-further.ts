import type { Steps } from '../../async/steps.js';
import { remoteOf, sharing } from '../settings/remote.js';
import type { Mode } from '../settings/settings.js';
import type { Call } from '../types.js';
import { isExpired } from './expiry.js';
import { type Lookup, lookUp } from './look-up.js';

/** After a local miss: asks the bucket, if there is one, and looks again if that has brought something. */
export function* lookFurther<T>(
  call: Call<T>,
  found: Lookup<T>,
  mode: Mode,
  isDry = false,
): Steps<Lookup<T>> {
  const { settings } = call;
  const url = mode === 'normal' && !call.cache.storage.isReadOnly && remoteOf(settings);
  const isServedAtOnce =
    found.tag === 'expired' && !isExpired(found.expiredAt, settings.staleWhileRevalidate);
  if (!url || settings.sync || settings.mustAsk || settings.ttl === 0 || isServedAtOnce) return found;
  return (yield* sharing().pull(call, url)) ? yield* lookUp(call, mode, isDry) : found;
}
