// A request for each key that a bucket lacks would make a long run of misses slow. So after a few of those, its keys are
// listed: a page for every further few, which keeps the cost in proportion however many it holds.
import { uptimeMs } from '../../platform/uptime.js';
import type { Bucket } from '../../store/s3/bucket.js';
import { entriesOf } from '../../store/s3/layout.js';

const MISSES_BEFORE_LISTING = 12;
const MISSES_PER_PAGE = 2;
const FIRST_PAGE = 200;
/** Others push meanwhile, so a listing holds for this long, or for twenty times as long as it took. */
const LIFE_MS = 15_000;

/** Enough to tell keys apart, in a fraction of the memory. */
const shortOf = (key: string): number => parseInt(key.slice(0, 12), 16);

export class KeyListing {
  private readonly bucket: Bucket;
  private readonly prefix: string;
  private readonly keys = new Set<number>();
  /** By the start of their keys, the parts that have not been listed whole, each with where to go on. */
  private open = new Map<string, string | undefined>([['', undefined]]);
  private misses = 0;
  private pages = 0;
  private endsAt = Infinity;
  private reading?: Promise<void>;
  private isForbidden = false;

  constructor(bucket: Bucket, name: string) {
    [this.bucket, this.prefix] = [bucket, entriesOf(name)];
  }

  private async readPage(start: string): Promise<void> {
    const { objects, next } = await this.bucket.call(
      'list',
      this.prefix + start,
      this.open.get(start),
      start ? undefined : FIRST_PAGE,
    );
    for (const { path } of objects) this.keys.add(shortOf(path.slice(this.prefix.length)));
    this.pages++;
    this.open.delete(start);
    // A page has to wait for the one before it, so a long listing is split by the keys' first digit.
    if (next !== undefined && start === '')
      for (const digit of '0123456789abcdef') this.open.set(digit, undefined);
    else if (next !== undefined) this.open.set(start, next);
  }

  private async readPages(): Promise<void> {
    const [start, isFirst] = [uptimeMs(), this.pages === 0];
    const results = await Promise.allSettled([...this.open.keys()].map((part) => this.readPage(part)));
    // Not every reader may list.
    this.isForbidden = results.some(({ status }) => status === 'rejected');
    this.endsAt = (isFirst ? start + LIFE_MS : this.endsAt) + 20 * (uptimeMs() - start);
    this.reading = undefined;
  }

  private isListed(key: string): boolean {
    return !this.open.has('') && !this.open.has(key[0]!);
  }

  get isEmpty(): boolean {
    return this.open.size === 0 && this.keys.size === 0;
  }

  /** Whether the bucket is known to lack a key, without waiting. */
  lacks(key: string): boolean {
    if (uptimeMs() > this.endsAt && !this.reading) {
      this.keys.clear();
      [this.open, this.misses, this.pages, this.endsAt] = [new Map([['', undefined]]), 0, 0, Infinity];
    }
    return this.isListed(key) && !this.keys.has(shortOf(key));
  }

  async mayHave(key: string): Promise<boolean> {
    const isDue = (): boolean => this.misses >= MISSES_BEFORE_LISTING + this.pages * MISSES_PER_PAGE;
    while (!this.isListed(key) && !this.isForbidden && (this.reading ?? isDue()))
      await (this.reading ??= this.readPages());
    return !this.lacks(key);
  }

  noteMiss(): void {
    this.misses++;
  }

  notePushed(key: string): void {
    if (this.pages > 0) this.keys.add(shortOf(key));
  }
}
