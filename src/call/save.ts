import type { Encoded } from '../codec/format.js';
import { messageOf } from '../errors.js';
import { formatSize } from '../options/units.js';
import { Head, type Meta, type Times } from '../store/header.js';
import { evict } from './evict.js';
import { ttlOf } from './look-up.js';
import { keepingTime } from './record.js';
import { report, reportStoreFailure } from './report.js';
import { graceOf, isBounded } from './settings.js';
import type { Call, Fresh } from './types.js';
import { forInspection } from './validate.js';

/** A result as bytes, whether or not the store took them. */
export interface Packed {
  head: Head;
  chunks: Uint8Array[];
}

function timesOf(call: Call<unknown>, fresh: Fresh<unknown>): Times {
  const createdAt = Date.now();
  const serverExpiresAt = fresh.serverExpiresAt ?? 0;
  const ttl = ttlOf(call);
  return { createdAt, serverExpiresAt, expiresAt: ttl === 'headers' ? serverExpiresAt : createdAt + ttl };
}

async function pack(call: Call<unknown>, fresh: Fresh<unknown>, computeMs: number): Promise<Packed | string> {
  if (fresh.confirmed)
    return {
      head: fresh.confirmed.head.renewed(call.key, timesOf(call, fresh)),
      chunks: [fresh.confirmed.body],
    };
  let encoded: Encoded | string;
  try {
    encoded = await fresh.encode();
  } catch (error) {
    call.owner.warn('UNSTORABLE', `the result was returned but not stored: ${messageOf(error)}.`);
    return messageOf(error);
  }
  if (typeof encoded === 'string') return encoded;
  const { settings, version } = call;
  const meta: Meta = {
    name: call.name,
    args: settings.preview ? call.preview() : '',
    identity: version?.hash.slice(0, 16),
    code: version?.code,
    grace: graceOf(settings) || undefined,
    ...call.meta(),
    ...fresh.meta,
  };
  return {
    head: Head.create(
      call.key,
      meta,
      timesOf(call, fresh),
      fresh.timeTaken?.() ?? computeMs,
      encoded.codec,
      encoded.chunks,
    ),
    chunks: encoded.chunks,
  };
}

async function isWanted(call: Call<unknown>, fresh: Fresh<unknown>): Promise<boolean> {
  const { cacheIf } = call.settings;
  try {
    return cacheIf ? Boolean(await cacheIf(forInspection(fresh.value))) : fresh.isWorthKeeping !== false;
  } catch (error) {
    call.owner.warn(
      'CACHE_IF_FAILED',
      `cacheIf threw (${messageOf(error)}), so the result was returned but not stored.`,
    );
    return false;
  }
}

/** Gives the reason when the entry was not written. */
async function write(
  call: Call<unknown>,
  fresh: Fresh<unknown>,
  { head, chunks }: Packed,
): Promise<string | undefined> {
  const { settings, owner } = call;
  const { store } = owner.shelf;
  const bound = Math.min(settings.maxSize ?? Infinity, settings.folderBound?.maxSize ?? Infinity);
  if (head.size > bound || head.bodyLength > store.maxBytes) {
    const limit =
      head.size > bound
        ? `maxSize (${formatSize(bound)})`
        : `the store's limit (${formatSize(store.maxBytes)})`;
    owner.warn(
      'TOO_LARGE',
      `a result of ${formatSize(head.size)} was returned but not stored: it is larger than ${limit}.`,
    );
    return `larger than ${limit}`;
  }
  const keepMs = keepingTime(head.expiresAt, Math.max(graceOf(settings), fresh.keepExpiredMs ?? 0));
  try {
    await (fresh.confirmed ? store.renew(call, head, keepMs) : store.write(call, head, chunks, keepMs));
    await owner.record(call.version);
    return undefined;
  } catch (error) {
    reportStoreFailure(call, error);
    return 'the cache failed';
  }
}

async function enforceBounds(call: Call<unknown>): Promise<void> {
  const { settings, owner } = call;
  for (const [name, bound] of [
    [call.name, settings],
    [undefined, settings.folderBound],
  ] as const) {
    if (!bound || !isBounded(bound)) continue;
    try {
      for (const entry of await evict(owner.shelf, name, bound, call.key))
        report(call, { type: 'evicted', entry });
    } catch (error) {
      reportStoreFailure(call, error);
    }
  }
}

/** Stores a result if it may and can be stored. Never fails. `isAwaited` asks for its bytes either way. */
export async function save(
  call: Call<unknown>,
  fresh: Fresh<unknown>,
  computeMs: number,
  isAwaited: () => boolean,
): Promise<Packed | undefined> {
  const wanted = await isWanted(call, fresh);
  const packed = wanted || isAwaited() ? await pack(call, fresh, computeMs) : '';
  const why = !wanted
    ? call.settings.cacheIf
      ? 'cacheIf refused it'
      : 'it is a failed response'
    : typeof packed === 'string'
      ? packed
      : await write(call, fresh, packed);
  computeMs = fresh.timeTaken?.() ?? computeMs;
  try {
    await fresh.afterSave?.(why === undefined);
  } catch (error) {
    reportStoreFailure(call, error);
  }
  if (why !== undefined) report(call, { type: 'skipped', computeMs, why });
  else if (typeof packed !== 'string') {
    report(call, {
      type: 'stored',
      computeMs,
      size: packed.head.size,
      renewed: fresh.confirmed !== undefined,
    });
    await enforceBounds(call);
  }
  return typeof packed === 'string' ? undefined : packed;
}
