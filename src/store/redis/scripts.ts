// An entry is a Redis hash under `fetchkeep:entry:<id>`, where an id is `<name hash>:<key>`. Further keys index the
// entries: `sizes` has the size of each, `bytes` the totals, and `used:<scope>` the order of use, where a scope is a
// name hash or `all`. Redis expires only the entry itself, so `expiry` says when to take its id out of the indexes.
//
// A script touches only the keys that it is given. Past `maxmemory`, Redis refuses a script whose first write may
// take memory, and lets it run on after any other. So what must work then starts with a removal.

export const ENTRY_PREFIX = 'fetchkeep:entry:';
export const SIZES = 'fetchkeep:sizes';
export const EXPIRY = 'fetchkeep:expiry';
export const usedKey = (scope: string): string => `fetchkeep:used:${scope}`;

/** The keys of a script that starts with `INDEXED`: four that all entries share, and two for each id. */
export const indexKeys = (ids: string[]): string[] => [
  ...[SIZES, 'fetchkeep:bytes', EXPIRY, usedKey('all')],
  ...ids.flatMap((id) => [ENTRY_PREFIX + id, usedKey(id.slice(0, 16))]),
];

const INDEXED = `
local sizes, bytes, expiry, all, entry, used = KEYS[1], KEYS[2], KEYS[3], KEYS[4], KEYS[5], KEYS[6]
local function idOf(entry) return string.sub(entry, ${ENTRY_PREFIX.length + 1}) end
local function scopeOf(used) return string.sub(used, ${usedKey('').length + 1}) end
local function count(used, size)
  for _, order in ipairs({ all, used }) do
    local total = redis.call('HINCRBY', bytes, scopeOf(order), size)
    if total <= 0 or redis.call('EXISTS', order) == 0 then redis.call('HDEL', bytes, scopeOf(order)) end
  end
end
local function unindex(entry, used)
  local id = idOf(entry)
  for _, order in ipairs({ all, used, expiry }) do redis.call('ZREM', order, id) end
  local size = tonumber(redis.call('HGET', sizes, id) or 0)
  redis.call('HDEL', sizes, id)
  count(used, 0 - size)
end
local function now() return redis.call('TIME')[1] * 1000 end
local function expired(most) return redis.call('ZRANGEBYSCORE', expiry, 0, now() - 1000, 'LIMIT', 0, most) end
local function expire(ms)
  if ms == '' then
    redis.call('PERSIST', entry)
    redis.call('ZREM', expiry, idOf(entry))
  else
    redis.call('PEXPIRE', entry, ms)
    redis.call('ZADD', expiry, now() + ms, idOf(entry))
  end
end
local function usage(order) return { redis.call('ZCARD', order), redis.call('HGET', bytes, scopeOf(order)) or '0' } end
`;

/** Gives the usage of both scopes, and ids to check: some that have expired, and some from a random place. */
export const WRITE = `${INDEXED}
redis.call('HSET', entry, 'name', ARGV[1], 'head', ARGV[2], 'body', ARGV[3])
unindex(entry, used)
redis.call('HSET', sizes, idOf(entry), ARGV[4])
for _, order in ipairs({ all, used }) do redis.call('ZADD', order, ARGV[5], idOf(entry)) end
count(used, ARGV[4])
expire(ARGV[6])
local rank = math.floor(redis.call('ZCARD', all) * ARGV[7])
return { usage(all), usage(used), expired(4), ARGV[8] == '0' and {} or redis.call('ZRANGE', all, rank, rank + ARGV[8] - 1) }`;
export const RENEW = `${INDEXED} local old = redis.call('HGET', entry, 'head')
if old and string.sub(old, 1, 24) == string.sub(ARGV[1], 1, 24) then redis.call('HSET', entry, 'head', ARGV[1]) expire(ARGV[2]) end`;
export const REMOVE = `${INDEXED} redis.call('UNLINK', entry) unindex(entry, used)`;
/** Takes the ids of entries that Redis has expired or evicted out of the indexes, and counts them. */
export const FORGET_GONE = `${INDEXED} local gone = 0
for i = 5, #KEYS, 2 do
  if redis.call('EXISTS', KEYS[i]) == 0 then unindex(KEYS[i], KEYS[i + 1]) gone = gone + 1 end
end
return gone`;
/** Its fifth key is the order of a scope. */
export const USAGE = `${INDEXED} return { usage(KEYS[5]), expired(1000) }`;
export const TOUCH = `for _, key in ipairs(KEYS) do redis.call('ZADD', key, 'XX', ARGV[1], ARGV[2]) end`;
export const LOCK = `local owner = redis.call('GET', KEYS[1])
if owner and owner ~= ARGV[3] then return owner end
redis.call('DEL', KEYS[1])
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])`;
export const UNLOCK = `if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end`;
export const WRITE_NOTE = `redis.call('DEL', KEYS[1]) if ARGV[1] then redis.call('SET', KEYS[1], ARGV[1]) end`;
