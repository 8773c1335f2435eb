import { messageOf, warnOnce } from '../../errors/errors.js';
import { BoundedMap, getOrCreate } from '../../objects/bounded-map.js';
import { uptimeMs } from '../../platform/uptime.js';
import { type Bucket, openBucket } from '../../store/s3/bucket.js';
import { MOST_NAMES } from '../../store/types.js';
import { KeyListing } from './key-listing.js';

/** For how long a bucket that has failed is left alone. */
const REST_MS = 300_000;

/** A bucket as calls use it: it never fails one. */
export class Remote {
  readonly bucket: Bucket;
  private readonly listings = new BoundedMap<string, KeyListing>(MOST_NAMES);
  private readonly restsUntil = { read: 0, write: 0 };

  constructor(url: string) {
    this.bucket = openBucket(url);
  }

  listingOf(name: string): KeyListing {
    return this.listings.obtain(name, () => new KeyListing(this.bucket, name));
  }

  isResting(access: 'read' | 'write'): boolean {
    return uptimeMs() < this.restsUntil[access];
  }

  warn(message: string): void {
    warnOnce(this.bucket.url, 'REMOTE_FAILED', message);
  }

  /** A right to read and a right to write may each be missing. Any other failure is of both. */
  fail(access: 'read' | 'write', error: unknown): void {
    const [message, until] = [messageOf(error), uptimeMs() + REST_MS];
    this.restsUntil[access] = until;
    if (!message.includes('access is denied')) this.restsUntil.read = this.restsUntil.write = until;
    const outcome =
      access === 'read'
        ? 'Calls go on without it.'
        : 'New entries stay here, until `fetchkeep push` sends them.';
    this.warn(`${message}${message.endsWith('.') ? ' ' : '\n'}${outcome}`);
  }
}

const remotes = new Map<string, Remote>();

export const openRemote = (url: string): Remote => getOrCreate(remotes, url, () => new Remote(url));
