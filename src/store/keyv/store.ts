import { BoundedMap } from '../../objects/bounded-map.js';
import { useTime } from '../../disk/use-time.js';
import { FetchkeepError } from '../../errors/errors.js';
import type { Awaitable } from '../../async/steps.js';
import { CircuitBreaker } from '../circuit-breaker.js';
import { damaged, EntryHeader, toEntry } from '../header.js';
import type { Entry, KeyvLike, Listed, NoteKind, Ref, Store, Unlock, Usage } from '../types.js';

/** Keyv's iterator drops a key's first part as if it were the namespace, also where that part is ours. */
const ENTRY_KEY = /(fetchkeep:|^)entry:([0-9a-f]{64}):(.*)$/s;
/** Memcached takes a longer TTL for a date, which has long passed. */
const SAFE_TTL_MS = 30 * 86_400_000;
const MOST_USES = 50_000;
const entryKey = (ref: Ref): string => `fetchkeep:entry:${ref.key}:${ref.name}`;

/** Any Keyv instance, or a Map. It has no atomic operation and no index, so locks and order of use stay in this process. */
export class KeyvStore implements Store {
  readonly label = 'keyv';
  /** Its base64 text must fit in a string. */
  readonly maxBytes = 256e6;
  readonly shared = true;
  readonly expires = true;
  private readonly keyv: KeyvLike &
    Partial<Iterable<[unknown, unknown]>> & { iterator?: () => AsyncIterable<[unknown, unknown]> };
  private readonly breaker = new CircuitBreaker('The Keyv store', 3000, 5000);
  private readonly locks = new Set<string>();
  private readonly uses = new BoundedMap<string, number>(MOST_USES);
  /** Unknown until one has been tried. */
  private takesLongTtl?: boolean;

  constructor(keyv: KeyvLike) {
    this.keyv = keyv;
  }

  private async set(key: string, text: string, keepMs = Infinity): Promise<void> {
    const isLong = keepMs > SAFE_TTL_MS;
    const ttl = keepMs >= 1e14 || (isLong && this.takesLongTtl === false) ? undefined : Math.ceil(keepMs);
    // Keyv reports an adapter's failure as `false`.
    if ((await this.breaker.run(async () => this.keyv.set(key, text, ttl), text.length)) === false) {
      throw new FetchkeepError('STORE_FAILED', 'The Keyv store refused a write');
    }
    if (!isLong || ttl === undefined || this.takesLongTtl) return;
    this.takesLongTtl = typeof (await this.get(key)) === 'string';
    if (!this.takesLongTtl) await this.set(key, text);
  }

  private get(key: string): Promise<unknown> {
    return this.breaker.run(async () => this.keyv.get(key));
  }

  async read(ref: Ref): Promise<Entry | undefined> {
    const text = await this.get(entryKey(ref));
    if (text === undefined || text === null) return undefined;
    if (typeof text !== 'string') throw damaged('it is not text');
    return toEntry(ref.key, Buffer.from(text, 'base64'));
  }

  async header(ref: Ref): Promise<EntryHeader | undefined> {
    return headerOf(await this.get(entryKey(ref)), ref.key);
  }

  async write(ref: Ref, header: EntryHeader, body: Uint8Array[], keepMs: number): Promise<void> {
    await this.set(entryKey(ref), Buffer.concat([header.bytes, ...body]).toString('base64'), keepMs);
    this.touch(ref);
  }

  async renew(ref: Ref, header: EntryHeader, keepMs: number): Promise<void> {
    const entry = await this.read(ref);
    if (entry?.header.bodyCrc === header.bodyCrc) await this.write(ref, header, [entry.body], keepMs);
  }

  async remove(ref: Ref): Promise<void> {
    this.uses.delete(ref.key);
    await this.breaker.run(async () => this.keyv.delete(entryKey(ref)));
  }

  /** One page: an adapter's iterator may skip entries when others are removed. */
  async list(name: string | undefined, onPage: (page: Listed[]) => Awaitable<unknown>): Promise<void> {
    await onPage(await this.listAll(name));
  }

  private async listAll(name: string | undefined): Promise<Listed[]> {
    const pairs =
      this.keyv.iterator?.() ?? (this.keyv[Symbol.iterator] && (this.keyv as Iterable<[unknown, unknown]>));
    if (!pairs) {
      throw new FetchkeepError(
        'STORE_FAILED',
        'This Keyv adapter has no iterator, so its entries cannot be listed, cleared or bounded. Use its own clear()',
      );
    }
    const listed: Listed[] = [];
    for await (const [id, text] of pairs) {
      const [, prefix, key, owner] = ENTRY_KEY.exec(String(id)) ?? [];
      if (key === undefined || owner === undefined || (name ?? owner) !== owner) continue;
      const header = headerOf(text, key);
      if (!prefix && !header && !(await this.get(entryKey({ name: owner, key })))) continue;
      listed.push({
        name: owner,
        key,
        header,
        size: header?.size ?? 0,
        usedAt: this.uses.get(key) ?? header?.createdAt ?? 0,
      });
    }
    return listed;
  }

  async tryLock(key: string): Promise<Unlock | undefined> {
    if (this.locks.has(key)) return undefined;
    this.locks.add(key);
    return () => void this.locks.delete(key);
  }

  touch(ref: Ref): void {
    this.uses.set(ref.key, useTime());
  }

  async usage(name?: string): Promise<Usage> {
    const listed = await this.listAll(name);
    return { entries: listed.length, bytes: listed.reduce((sum, entry) => sum + entry.size, 0) };
  }

  async *leastUsed(name?: string): AsyncGenerator<Ref, void> {
    yield* (await this.listAll(name)).sort((a, b) => a.usedAt - b.usedAt);
  }

  async readNote(name: string, kind: NoteKind): Promise<string | undefined> {
    const text = await this.get(`fetchkeep:${kind}:${name}`);
    return typeof text === 'string' ? text : undefined;
  }

  async writeNote(name: string, kind: NoteKind, text: string | undefined): Promise<void> {
    const key = `fetchkeep:${kind}:${name}`;
    await (text === undefined ? this.breaker.run(async () => this.keyv.delete(key)) : this.set(key, text));
  }

  /** Keyv has no way to give space back. */
  async compact(): Promise<void> {}
}

function headerOf(text: unknown, key: string): EntryHeader | undefined {
  const header =
    typeof text === 'string' ? EntryHeader.tryParse(Buffer.from(text, 'base64'), key) : undefined;
  // A copy, so that a listing does not hold on to every value.
  return header && EntryHeader.parse(Buffer.from(header.bytes), key);
}
