import type { Encoded } from '../codec/format.js';
import { messageOf } from '../errors.js';
import { formatSize } from '../options/units.js';
import { EntryHeader, type Meta, type Times } from '../store/header.js';
import { evict } from './evict.js';
import { ttlOf } from './look-up.js';
import { keepingTime } from './record.js';
import { report, reportStoreFailure } from './report.js';
import { graceOf, isBounded } from './settings.js';
import type { Call, Computed } from './types.js';
import { forInspection } from './validate.js';

/** A result as bytes, whether or not the store took them. */
export interface Packed {
  header: EntryHeader;
  chunks: Uint8Array[];
}

function timesOf(call: Call<unknown>, computed: Computed<unknown>): Times {
  const createdAt = Date.now();
  const serverExpiresAt = computed.serverExpiresAt ?? 0;
  const ttl = ttlOf(call);
  return { createdAt, serverExpiresAt, expiresAt: ttl === 'headers' ? serverExpiresAt : createdAt + ttl };
}

async function pack(
  call: Call<unknown>,
  computed: Computed<unknown>,
  computeMs: number,
): Promise<Packed | string> {
  if (computed.confirmed)
    return {
      header: computed.confirmed.header.renewed(call.key, timesOf(call, computed)),
      chunks: [computed.confirmed.body],
    };
  let encoded: Encoded | string;
  try {
    encoded = await computed.encode();
  } catch (error) {
    call.cache.warn('UNSTORABLE', `the result was returned but not stored: ${messageOf(error)}.`);
    return messageOf(error);
  }
  if (typeof encoded === 'string') return encoded;
  const { settings, identity } = call;
  const meta: Meta = {
    name: call.name,
    args: settings.preview ? call.preview() : '',
    identity: identity?.hash.slice(0, 16),
    code: identity?.code,
    grace: graceOf(settings) || undefined,
    ...call.meta(),
    ...computed.meta,
  };
  return {
    header: EntryHeader.create(
      call.key,
      meta,
      timesOf(call, computed),
      computed.timeTaken?.() ?? computeMs,
      encoded.codec,
      encoded.chunks,
    ),
    chunks: encoded.chunks,
  };
}

async function isWanted(call: Call<unknown>, computed: Computed<unknown>): Promise<boolean> {
  const { cacheIf } = call.settings;
  try {
    return cacheIf
      ? Boolean(await cacheIf(forInspection(computed.value)))
      : computed.isWorthKeeping !== false;
  } catch (error) {
    call.cache.warn(
      'CACHE_IF_FAILED',
      `cacheIf threw (${messageOf(error)}), so the result was returned but not stored.`,
    );
    return false;
  }
}

/** Gives the reason when the entry was not written. */
async function write(
  call: Call<unknown>,
  computed: Computed<unknown>,
  { header, chunks }: Packed,
): Promise<string | undefined> {
  const { settings, cache } = call;
  const { store } = cache.storage;
  const bound = Math.min(settings.maxSize ?? Infinity, settings.folderBound?.maxSize ?? Infinity);
  if (header.size > bound || header.bodyLength > store.maxBytes) {
    const limit =
      header.size > bound
        ? `maxSize (${formatSize(bound)})`
        : `the store's limit (${formatSize(store.maxBytes)})`;
    cache.warn(
      'TOO_LARGE',
      `a result of ${formatSize(header.size)} was returned but not stored: it is larger than ${limit}.`,
    );
    return `larger than ${limit}`;
  }
  const keepMs = keepingTime(header.expiresAt, Math.max(graceOf(settings), computed.keepExpiredMs ?? 0));
  try {
    await (computed.confirmed
      ? store.renew(call, header, keepMs)
      : store.write(call, header, chunks, keepMs));
    await cache.record(call.identity);
    return undefined;
  } catch (error) {
    reportStoreFailure(call, error);
    return 'the cache failed';
  }
}

async function enforceBounds(call: Call<unknown>): Promise<void> {
  const { settings, cache } = call;
  for (const [name, bound] of [
    [call.name, settings],
    [undefined, settings.folderBound],
  ] as const) {
    if (!bound || !isBounded(bound)) continue;
    try {
      for (const entry of await evict(cache.storage, name, bound, call.key))
        report(call, { type: 'evicted', entry });
    } catch (error) {
      reportStoreFailure(call, error);
    }
  }
}

/** Stores a result if it may and can be stored. Never fails. `isAwaited` asks for its bytes either way. */
export async function save(
  call: Call<unknown>,
  computed: Computed<unknown>,
  computeMs: number,
  isAwaited: () => boolean,
): Promise<Packed | undefined> {
  const wanted = await isWanted(call, computed);
  const packed = wanted || isAwaited() ? await pack(call, computed, computeMs) : '';
  const why = !wanted
    ? call.settings.cacheIf
      ? 'cacheIf refused it'
      : 'it is a failed response'
    : typeof packed === 'string'
      ? packed
      : await write(call, computed, packed);
  computeMs = computed.timeTaken?.() ?? computeMs;
  try {
    await computed.afterSave?.(why === undefined);
  } catch (error) {
    reportStoreFailure(call, error);
  }
  if (why !== undefined) report(call, { type: 'skipped', computeMs, why });
  else if (typeof packed !== 'string') {
    report(call, {
      type: 'stored',
      computeMs,
      size: packed.header.size,
      renewed: computed.confirmed !== undefined,
    });
    await enforceBounds(call);
  }
  return typeof packed === 'string' ? undefined : packed;
}
