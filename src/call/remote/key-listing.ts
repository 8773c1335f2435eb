// A request for each key that a bucket lacks would make a long run of misses slow. So after a few of those, its keys are
// listed: a page for every further few, which keeps the cost in proportion however many it holds.
import { uptimeMs } from '../../platform/uptime.js';
import type { Bucket } from '../../store/s3/bucket.js';
import { entriesOf } from '../../store/s3/layout.js';

const MISSES_BEFORE_LISTING = 12;
const MISSES_PER_PAGE = 2;
/** Others push meanwhile, so a listing holds for this long, or for twenty times as long as it took. */
const LIFE_MS = 15_000;

/** Enough to tell keys apart, in a fraction of the memory. */
const shortOf = (key: string): number => parseInt(key.slice(0, 12), 16);

export class KeyListing {
  private readonly bucket: Bucket;
  private readonly prefix: string;
  private readonly keys = new Set<number>();
  /** The keys up to this one have been listed. */
  private upTo = '';
  private next?: string;
  private misses = 0;
  private pages = 0;
  private endsAt = Infinity;
  private reading?: Promise<void>;
  private isForbidden = false;

  constructor(bucket: Bucket, name: string) {
    [this.bucket, this.prefix] = [bucket, entriesOf(name)];
  }

  private async readPage(): Promise<void> {
    const start = uptimeMs();
    try {
      const { objects, next } = await this.bucket.call('list', this.prefix, this.next);
      const keys = objects.map(({ path }) => path.slice(this.prefix.length));
      for (const key of keys) this.keys.add(shortOf(key));
      // S3's directory buckets list in no order.
      const isSorted = keys.every((key, index) => key > (keys[index - 1] ?? this.upTo));
      [this.upTo, this.next] = [next === undefined ? '~' : (isSorted && keys.at(-1)) || this.upTo, next];
      this.endsAt = (this.pages++ === 0 ? start + LIFE_MS : this.endsAt) + 20 * (uptimeMs() - start);
    } catch {
      // Not every reader may list.
      this.isForbidden = true;
    }
    this.reading = undefined;
  }

  get isEmpty(): boolean {
    return this.upTo === '~' && this.keys.size === 0;
  }

  /** Whether the bucket is known to lack a key, without waiting. */
  lacks(key: string): boolean {
    if (uptimeMs() > this.endsAt && !this.reading) {
      this.keys.clear();
      [this.upTo, this.next, this.misses, this.pages, this.endsAt] = ['', undefined, 0, 0, Infinity];
    }
    return key <= this.upTo && !this.keys.has(shortOf(key));
  }

  async mayHave(key: string): Promise<boolean> {
    while (
      key > this.upTo &&
      !this.isForbidden &&
      this.misses >= MISSES_BEFORE_LISTING + this.pages * MISSES_PER_PAGE
    )
      await (this.reading ??= this.readPage());
    return !this.lacks(key);
  }

  noteMiss(): void {
    this.misses++;
  }

  notePushed(key: string): void {
    if (this.upTo !== '') this.keys.add(shortOf(key));
  }
}
