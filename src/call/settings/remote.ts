import type { Steps } from '../../async/steps.js';
import { unobserved } from '../../disk/unobserved.js';
import { messageOf, warnOnce } from '../../errors/errors.js';
import { load } from '../../platform/load.js';
import type { EntryHeader } from '../../store/header.js';
import { parseBucketUrl } from '../../store/s3/driver.js';
import type { Call } from '../types.js';
import type { Settings } from './settings.js';

const NO = /^(0|false|no|off|none)$/i;

export const parseRemote = (value: unknown, option: string): string | undefined =>
  value === false || value === '' || (typeof value === 'string' && NO.test(value.trim()))
    ? ''
    : parseBucketUrl(value, option);

/** The URL of the bucket behind a cache, if there is one. */
export function remoteOf({ remote }: Settings): string | undefined {
  const text = unobserved(() => process.env.FETCHKEEP_REMOTE);
  try {
    return (text ? parseRemote(text, 'FETCHKEEP_REMOTE') : remote) || undefined;
  } catch (error) {
    return void warnOnce('FETCHKEEP_REMOTE', 'REMOTE_FAILED', messageOf(error));
  }
}

/** Only a clear yes makes a machine write. */
export function isPushing({ push }: Settings): boolean {
  const text = unobserved(() => process.env.FETCHKEEP_PUSH)?.trim();
  return text ? /^(1|true|yes|on)$/i.test(text) : push === true;
}

/** What `call/remote/` offers. It is loaded at the first miss that has a bucket, so that a local hit costs nothing. */
export interface Sharing {
  pull: (call: Call<unknown>, url: string) => Steps<boolean>;
  pushLater: (call: Call<unknown>, header: EntryHeader, url: string) => void;
}

export const sharing = (): Sharing => (load('#remote') as { sharing: Sharing }).sharing;
