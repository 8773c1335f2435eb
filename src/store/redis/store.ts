import { BoundedMap } from '../../objects/bounded-map.js';
import { holdLease, LEASE_MS } from '../../disk/lease.js';
import { ownerId, ownerState } from '../../disk/owner.js';
import { useTime } from '../../disk/use-time.js';
import type { Awaitable } from '../../async/steps.js';
import { sha256 } from '../../text/text.js';
import { damaged, EntryHeader, toEntry } from '../header.js';
import {
  type Entry,
  type Listed,
  MOST_NAMES,
  type NoteKind,
  type Ref,
  type Store,
  type Unlock,
  type Usage,
} from '../types.js';
import { RedisConnection, redisLabel } from './connection.js';
import {
  ENTRY_PREFIX,
  EXPIRY,
  FORGET_GONE,
  indexKeys,
  LOCK,
  REMOVE,
  RENEW,
  SIZES,
  TOUCH,
  UNLOCK,
  USAGE,
  usedKey,
  WRITE,
  WRITE_NOTE,
} from './scripts.js';

/** Redis may evict entries by itself, so one write in this many looks for their ids, among four times as many. */
const WRITES_PER_CHECK = 16;

type Totals = [entries: number, bytes: Buffer];

const scopeOf = (name: string | undefined): string =>
  name === undefined ? 'all' : sha256(name).slice(0, 16);
const idOf = (ref: Ref): string => `${scopeOf(ref.name)}:${ref.key}`;
const entryKey = (ref: Ref): string => ENTRY_PREFIX + idOf(ref);
const noteKey = (name: string, kind: NoteKind): string => `fetchkeep:${kind}:${scopeOf(name)}`;
const expiryArgument = (keepMs: number): string => (keepMs < 1e14 ? String(Math.ceil(keepMs)) : '');

let nextToken = 0;

export class RedisStore implements Store {
  readonly label: string;
  /** Half of the 512 MB that Redis takes in one request. */
  readonly maxBytes = 256e6;
  readonly shared = true;
  readonly expires = true;
  private readonly connection: RedisConnection;
  /** By scope, as Redis last gave it. */
  private readonly latestUsage = new BoundedMap<string, Usage>(MOST_NAMES);
  private writes = 0;

  constructor(private readonly url: string) {
    this.label = redisLabel(url);
    this.connection = new RedisConnection(url);
  }

  private run<T>(script: string, keys: string[], args: (string | Buffer)[], bytes = 0): Promise<T> {
    return this.connection.send(['EVAL', script, String(keys.length), ...keys, ...args], bytes);
  }

  /** Reading takes no script, so that a user who may only read gets hits. */
  async read(ref: Ref): Promise<Entry | undefined> {
    // The size comes first, so that a large value is allowed enough time.
    const size = this.connection.send<number>(['HSTRLEN', entryKey(ref), 'body']).catch(() => 0);
    const [header, body] = await this.connection.send<(Buffer | null)[]>(
      ['HMGET', entryKey(ref), 'head', 'body'],
      size,
    );
    if (!header && !body) return undefined;
    if (!header || !body) throw damaged('a part is missing');
    return toEntry(ref.key, header, body);
  }

  async header(ref: Ref): Promise<EntryHeader | undefined> {
    return EntryHeader.tryParse(await this.connection.send(['HGET', entryKey(ref), 'head']), ref.key);
  }

  async write(ref: Ref, header: EntryHeader, body: Uint8Array[], keepMs: number): Promise<void> {
    const sample = this.writes++ % WRITES_PER_CHECK === 0 ? 4 * WRITES_PER_CHECK : 0;
    const figures = [header.size, useTime(), expiryArgument(keepMs), Math.random().toFixed(9), sample].map(
      String,
    );
    const [ofAll, ofName, ...suspects] = await this.run<[Totals, Totals, Buffer[], Buffer[]]>(
      WRITE,
      indexKeys([idOf(ref)]),
      [ref.name, header.bytes, Buffer.concat(body), ...figures],
      header.bodyLength,
    );
    this.noteUsage(undefined, ofAll);
    this.noteUsage(ref.name, ofName);
    this.forgetGone(suspects.flat()).catch(() => undefined);
  }

  private noteUsage(name: string | undefined, [entries, bytes]: Totals): Usage {
    const usage = { entries, bytes: Number(String(bytes)) };
    this.latestUsage.set(scopeOf(name), usage);
    return usage;
  }

  private async forgetGone(ids: Buffer[]): Promise<number> {
    return ids.length === 0 ? 0 : this.run(FORGET_GONE, indexKeys(ids.map(String)), [], ids.length * 1000);
  }

  async renew(ref: Ref, header: EntryHeader, keepMs: number): Promise<void> {
    await this.run(RENEW, indexKeys([idOf(ref)]), [header.bytes, expiryArgument(keepMs)]);
  }

  async remove(ref: Ref): Promise<void> {
    await this.run(REMOVE, indexKeys([idOf(ref)]), []);
  }

  /** The pages of `SCAN` and its like. */
  private async *scan(command: string[], ...options: string[]): AsyncGenerator<Buffer[]> {
    let cursor = '0';
    do {
      const [next, found] = await this.connection.send<[Buffer, Buffer[]]>([
        ...command,
        cursor,
        'COUNT',
        '500',
        ...options,
      ]);
      cursor = String(next);
      yield found;
    } while (cursor !== '0');
  }

  private async describe(id: string): Promise<Listed[]> {
    const [[owner, bytes], usedAt] = await Promise.all([
      this.connection.send<(Buffer | null)[]>(['HMGET', ENTRY_PREFIX + id, 'name', 'head']),
      this.connection.send<Buffer | number | null>(['ZSCORE', usedKey('all'), id]),
    ]);
    const key = id.slice(-64);
    const header = EntryHeader.tryParse(bytes, key);
    return owner
      ? [{ name: String(owner), key, header, size: header?.size ?? 0, usedAt: Number(String(usedAt ?? 0)) }]
      : [];
  }

  async list(name: string | undefined, onPage: (page: Listed[]) => Awaitable<unknown>): Promise<void> {
    // A scan may give a key twice.
    const seen = new Set<string>();
    const pattern = `${ENTRY_PREFIX}${name === undefined ? '' : `${scopeOf(name)}:`}*`;
    for await (const keys of this.scan(['SCAN'], 'MATCH', pattern, 'TYPE', 'hash')) {
      const unseen = keys.filter((key) => seen.size < seen.add(key.toString('latin1', 28, 48)).size);
      const page = await Promise.all(
        unseen.map((key) => this.describe(String(key).slice(ENTRY_PREFIX.length))),
      );
      await onPage(page.flat());
    }
  }

  async tryLock(id: string): Promise<Unlock | undefined> {
    const key = `fetchkeep:lock:${id}`;
    const token = `${ownerId()}-${nextToken++}`;
    const take = (from: string): Promise<Buffer | null> =>
      this.run(LOCK, [key], [token, String(LEASE_MS), from]);
    const owner = (await take(''))?.toString();
    if (owner !== undefined && (ownerState(owner) !== 'dead' || (await take(owner)))) return undefined;
    const endLease = holdLease({ url: this.url, key, token });
    return async () => {
      endLease();
      await this.run(UNLOCK, [key], [token]);
    };
  }

  touch(ref: Ref): void {
    const orders = ['all', scopeOf(ref.name)].map(usedKey);
    this.run(TOUCH, orders, [String(useTime()), idOf(ref)]).catch(() => undefined);
  }

  async usage(name?: string): Promise<Usage> {
    for (;;) {
      const [totals, expired] = await this.run<[Totals, Buffer[]]>(
        USAGE,
        [...indexKeys([]), usedKey(scopeOf(name))],
        [],
      );
      if ((await this.forgetGone(expired)) === 0) return this.noteUsage(name, totals);
    }
  }

  peekUsage(name?: string): Usage | undefined {
    return this.latestUsage.get(scopeOf(name));
  }

  async *leastUsed(name?: string): AsyncGenerator<Ref, void> {
    const offered = new Set<string>();
    for (let rank = 0; ;) {
      const range = ['ZRANGE', usedKey(scopeOf(name)), String(rank), String(rank)];
      const [oldest] = await this.connection.send<Buffer[]>(range);
      if (!oldest) return;
      const id = String(oldest);
      // One that is still there after it was offered has been spared.
      if (offered.size === offered.add(id).size) {
        rank++;
        continue;
      }
      const owner = await this.connection.send<Buffer | null>(['HGET', ENTRY_PREFIX + id, 'name']);
      if (owner) yield { name: String(owner), key: id.slice(-64) };
      else await this.forgetGone([oldest]);
    }
  }

  async readNote(name: string, kind: NoteKind): Promise<string | undefined> {
    return (await this.connection.send<Buffer | null>(['GET', noteKey(name, kind)]))?.toString();
  }

  async writeNote(name: string, kind: NoteKind, text: string | undefined): Promise<void> {
    await this.run(WRITE_NOTE, [noteKey(name, kind)], text === undefined ? [] : [text]);
  }

  /** Goes through each index, since Redis may have evicted any of the others. */
  async compact(): Promise<void> {
    const scans = [
      ['HSCAN', SIZES],
      ['ZSCAN', EXPIRY],
    ];
    for await (const orders of this.scan(['SCAN'], 'MATCH', usedKey('*'), 'TYPE', 'zset'))
      scans.push(...orders.map((order) => ['ZSCAN', String(order)]));
    for (const command of scans)
      for await (const pairs of this.scan(command))
        await this.forgetGone(pairs.filter((_, index) => index % 2 === 0));
  }
}
