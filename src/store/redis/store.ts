import { holdLease, LEASE_MS } from '../../disk/lease.js';
import { ownerId, ownerState } from '../../disk/owner.js';
import { useTime } from '../../disk/use-time.js';
import { sha256 } from '../../text.js';
import { damaged, EntryHeader, toEntry } from '../header.js';
import type { Entry, Listed, NoteKind, Ref, Store, Unlock, Usage } from '../types.js';
import { RedisConnection, redisLabel } from './connection.js';

// An entry is a Redis hash under `fetchkeep:entry:<id>`, where an id is `<name hash>:<key>`. Further keys index the
// entries: `sizes` has the size of each, `bytes` the totals, and `used:<scope>` the order of use, where a scope is a
// name hash or `all`. Redis expires only the entry itself, so `expiry` says when to take its id out of the indexes.
const SHARED = `
local function scopes(id) return { 'all', string.sub(id, 1, 16) } end
local function count(id, bytes)
  for _, scope in ipairs(scopes(id)) do
    if redis.call('HINCRBY', 'fetchkeep:bytes', scope, bytes) <= 0 then redis.call('HDEL', 'fetchkeep:bytes', scope) end
  end
end
local function forget(id)
  local size = redis.call('HGET', 'fetchkeep:sizes', id)
  if size then count(id, '-' .. size) end
  for _, scope in ipairs(scopes(id)) do redis.call('ZREM', 'fetchkeep:used:' .. scope, id) end
  redis.call('HDEL', 'fetchkeep:sizes', id)
  redis.call('ZREM', 'fetchkeep:expiry', id)
  redis.call('UNLINK', 'fetchkeep:entry:' .. id)
end
local function now() return redis.call('TIME')[1] * 1000 end
local function forgetExpired(most)
  local ids = redis.call('ZRANGEBYSCORE', 'fetchkeep:expiry', 0, now() - 1000, 'LIMIT', 0, most)
  for _, id in ipairs(ids) do forget(id) end
  return #ids
end
local function expire(id, ms)
  if ms == '' then
    redis.call('PERSIST', 'fetchkeep:entry:' .. id)
    redis.call('ZREM', 'fetchkeep:expiry', id)
  else
    redis.call('PEXPIRE', 'fetchkeep:entry:' .. id, ms)
    redis.call('ZADD', 'fetchkeep:expiry', now() + ms, id)
  end
end
local id, entry = ARGV[1], 'fetchkeep:entry:' .. ARGV[1]
`;
const READ = `if redis.call('HSTRLEN', KEYS[1], 'body') > 500000 then return redis.call('HSTRLEN', KEYS[1], 'body') end
return redis.call('HMGET', KEYS[1], 'head', 'body')`;
const WRITE = `${SHARED} forgetExpired(4) forget(id)
redis.call('HSET', entry, 'name', ARGV[2], 'head', ARGV[3], 'body', ARGV[4])
redis.call('HSET', 'fetchkeep:sizes', id, ARGV[5]) count(id, ARGV[5])
for _, scope in ipairs(scopes(id)) do redis.call('ZADD', 'fetchkeep:used:' .. scope, ARGV[6], id) end
expire(id, ARGV[7])`;
const RENEW = `${SHARED} local old = redis.call('HGET', entry, 'head')
if old and string.sub(old, 1, 24) == string.sub(ARGV[2], 1, 24) then redis.call('HSET', entry, 'head', ARGV[2]) expire(id, ARGV[3]) end`;
const REMOVE = `${SHARED} forget(id)`;
const COMPACT = `${SHARED} return forgetExpired(1000)`;
const USAGE = `${SHARED} forgetExpired(1000)
return { redis.call('ZCARD', 'fetchkeep:used:' .. id), redis.call('HGET', 'fetchkeep:bytes', id) or '0' }`;
const OLDEST = `${SHARED} for _ = 1, 1000 do
  local oldest = redis.call('ZRANGE', 'fetchkeep:used:' .. id, ARGV[2], ARGV[2])[1]
  if not oldest then return false end
  local name = redis.call('HGET', 'fetchkeep:entry:' .. oldest, 'name')
  if name then return { oldest, name } end
  forget(oldest)
end`;
const DESCRIBE = `local rows = {}
for i, key in ipairs(KEYS) do
  local id = string.sub(key, 17)
  rows[i] = { redis.call('HGET', key, 'name'), redis.call('HGET', key, 'head'), redis.call('ZSCORE', 'fetchkeep:used:all', id) }
end
return rows`;
const TOUCH = `for _, key in ipairs(KEYS) do redis.call('ZADD', key, 'XX', ARGV[1], ARGV[2]) end`;
const LOCK = `local owner = redis.call('GET', KEYS[1])
if owner and owner ~= ARGV[3] then return owner end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])`;
const UNLOCK = `if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end`;

const scopeOf = (name: string | undefined): string =>
  name === undefined ? 'all' : sha256(name).slice(0, 16);
const idOf = (ref: Ref): string => `${scopeOf(ref.name)}:${ref.key}`;
const entryKey = (ref: Ref): string => `fetchkeep:entry:${idOf(ref)}`;
const noteKey = (name: string, kind: NoteKind): string => `fetchkeep:${kind}:${scopeOf(name)}`;
const expiryArgument = (keepMs: number): string => (keepMs < 1e14 ? String(Math.ceil(keepMs)) : '');

let nextToken = 0;

export class RedisStore implements Store {
  readonly label: string;
  /** Half of the 512 MB that Redis takes in one request. */
  readonly maxBytes = 256e6;
  readonly shared = true;
  readonly expires = true;
  private readonly url: string;
  private readonly connection: RedisConnection;

  constructor(url: string) {
    this.url = url;
    this.label = redisLabel(url);
    this.connection = new RedisConnection(url);
  }

  private run<T>(script: string, keys: string[], args: (string | Buffer)[], bytes = 0): Promise<T> {
    return this.connection.send(['EVAL', script, String(keys.length), ...keys, ...args], bytes);
  }

  async read(ref: Ref): Promise<Entry | undefined> {
    type Pair = [Buffer | null, Buffer | null];
    // For a large value the script gives only the size, so that the read of it can be allowed enough time.
    const reply = await this.run<number | Pair>(READ, [entryKey(ref)], []);
    const [header, body] =
      typeof reply === 'number'
        ? await this.connection.send<Pair>(['HMGET', entryKey(ref), 'head', 'body'], reply)
        : reply;
    if (!header && !body) return undefined;
    if (!header || !body) throw damaged('a part is missing');
    return toEntry(ref.key, header, body);
  }

  async header(ref: Ref): Promise<EntryHeader | undefined> {
    return EntryHeader.tryParse(await this.connection.send(['HGET', entryKey(ref), 'head']), ref.key);
  }

  async write(ref: Ref, header: EntryHeader, body: Uint8Array[], keepMs: number): Promise<void> {
    const args = [
      idOf(ref),
      ref.name,
      header.bytes,
      Buffer.concat(body),
      String(header.size),
      String(useTime()),
      expiryArgument(keepMs),
    ];
    await this.run(WRITE, [], args, header.bodyLength);
  }

  async renew(ref: Ref, header: EntryHeader, keepMs: number): Promise<void> {
    await this.run(RENEW, [], [idOf(ref), header.bytes, expiryArgument(keepMs)]);
  }

  async remove(ref: Ref): Promise<void> {
    await this.run(REMOVE, [], [idOf(ref)]);
  }

  async list(name?: string): Promise<Listed[]> {
    const listed = new Map<string, Listed>();
    const pattern = `fetchkeep:entry:${name === undefined ? '' : `${scopeOf(name)}:`}*`;
    let cursor = '0';
    do {
      const [next, found] = await this.connection.send<[Buffer, Buffer[]]>([
        'SCAN',
        cursor,
        'MATCH',
        pattern,
        'COUNT',
        '1000',
        'TYPE',
        'hash',
      ]);
      const keys = found.map(String);
      const rows = await this.run<(Buffer | null)[][]>(DESCRIBE, keys, [], keys.length * 1000);
      rows.forEach(([owner, bytes, usedAt], index) => {
        const key = keys[index]!.slice(-64);
        const header = EntryHeader.tryParse(bytes, key);
        if (owner)
          listed.set(keys[index]!, {
            name: String(owner),
            key,
            header,
            size: header?.size ?? 0,
            usedAt: Number(String(usedAt ?? 0)),
          });
      });
      cursor = String(next);
    } while (cursor !== '0');
    return [...listed.values()];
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
    const orders = ['all', scopeOf(ref.name)].map((scope) => `fetchkeep:used:${scope}`);
    this.run(TOUCH, orders, [String(useTime()), idOf(ref)]).catch(() => undefined);
  }

  async usage(name?: string): Promise<Usage> {
    const [entries, bytes] = await this.run<[number, Buffer]>(USAGE, [], [scopeOf(name)]);
    return { entries, bytes: Number(String(bytes)) };
  }

  async *leastUsed(name?: string): AsyncGenerator<Ref, void> {
    const spared = new Set<string>();
    for (let rank = 0; ;) {
      const oldest = await this.run<[Buffer, Buffer] | null>(OLDEST, [], [scopeOf(name), String(rank)]);
      if (!oldest) return;
      const key = String(oldest[0]).slice(-64);
      if (spared.has(key)) rank++;
      else yield { name: String(oldest[1]), key };
      spared.add(key);
    }
  }

  async readNote(name: string, kind: NoteKind): Promise<string | undefined> {
    return (await this.connection.send<Buffer | null>(['GET', noteKey(name, kind)]))?.toString();
  }

  async writeNote(name: string, kind: NoteKind, text: string | undefined): Promise<void> {
    await this.connection.send(
      text === undefined ? ['DEL', noteKey(name, kind)] : ['SET', noteKey(name, kind), text],
    );
  }

  async compact(): Promise<void> {
    while ((await this.run<number>(COMPACT, [], [''])) > 0);
  }
}
