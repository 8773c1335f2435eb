import type { EntryHeader, Times } from '../store/header.js';
import type { OpenStore } from '../store/open.js';
import type { Notes, RecordedIdentity } from './record.js';
import type { Mode, Settings, Ttl } from './settings.js';

// The only file that decides whether an entry is fresh, and for how long it is kept.

/** An entry from further in the future than this was written before the clock was set back, and counts as expired. */
const CLOCK_SKEW_MS = 60_000;
/** A store that expires entries keeps them this much longer than they can be served. */
const KEEPING_MARGIN_MS = 1000;

export interface Lifetime {
  expiresAt: number;
  /** How long past its expiry the entry may still be served. */
  grace: number;
}

/** The part of a call that its entry's expiry depends on. */
interface Reader {
  settings: Settings;
  identity?: RecordedIdentity;
  cache: { ttlOverride: number | undefined; storage: OpenStore };
}

function expiryUnder(ttl: Ttl, header: EntryHeader): number {
  if (ttl === Infinity) return Infinity;
  const now = Date.now();
  if (header.createdAt > now + CLOCK_SKEW_MS) return 0;
  if (ttl === 'headers') return header.serverExpiresAt;
  return ttl === 0 ? Math.min(header.createdAt, now) : header.createdAt + ttl;
}

/** A TTL that was set with `fetchkeep ttl` replaces the one in the code. */
const ttlOf = ({ cache, settings }: Reader): Ttl => cache.ttlOverride ?? settings.ttl;

export function graceOf(settings: Settings): number {
  return Math.max(settings.staleIfError, settings.staleWhileRevalidate);
}

/** Whether the time is more than `grace` past the expiry. */
export function isExpired(expiresAt: number, grace = 0): boolean {
  return expiresAt !== Infinity && Date.now() >= expiresAt + grace;
}

/** When an entry expires for this call: by the call's own TTL, not the one that it was written with. */
export function expiryFor(call: Reader, header: EntryHeader, mode: Mode): number {
  if (mode === 'offline') return Infinity;
  return expiryUnder(call.settings.mustAsk ? 0 : ttlOf(call), header);
}

/** When an entry expires for someone without a call, such as the CLI: by the TTL that its function last ran with. */
export function recordedLifetime(header: EntryHeader, notes: Notes): Lifetime {
  const { identity, code = '', grace = 0 } = header.meta;
  const { versions } = notes.record;
  // Functions of one name may differ in TTL. An HTTP entry has no identity, and keeps the TTL of its request.
  const policy =
    identity === undefined
      ? undefined
      : (notes.currentCodes.has(code) && versions.find(({ hash }) => hash.startsWith(identity))) ||
        versions[0];
  const ttl = notes.override ?? policy?.ttl;
  return {
    expiresAt: ttl === undefined ? header.expiresAt : expiryUnder(ttl, header),
    grace: policy?.grace ?? grace ?? Infinity,
  };
}

/** The TTL in a function's code. A host has no record, so there it is that of its `latest` entry. */
export function recordedTtl({ record }: Notes, latest: EntryHeader | undefined): number {
  return Number(
    record.versions[0]?.ttl ?? (latest ? Math.max(0, latest.expiresAt - latest.createdAt) : Infinity),
  );
}

/** The times of an entry that is written now. */
export function timesFor(call: Reader, serverExpiresAt = 0): Times {
  const createdAt = Date.now();
  const ttl = ttlOf(call);
  return { createdAt, serverExpiresAt, expiresAt: ttl === 'headers' ? serverExpiresAt : createdAt + ttl };
}

/** How long from now a store that expires entries must keep one. */
export function keepingTime({ expiresAt, grace }: Lifetime): number {
  return Math.max(0, expiresAt - Date.now()) + grace + KEEPING_MARGIN_MS;
}

/** Whether a store that expires entries would drop this one before its lifetime ends. */
export function outlivesHeader({ expiresAt }: Lifetime, header: EntryHeader): boolean {
  return expiresAt > header.expiresAt;
}

/**
 * New times for an entry that was hit under a longer TTL than it was written with. They are needed only where the
 * stored expiry is acted on: by a store that expires entries, and by `prune` for an HTTP entry.
 */
export function extensionFor(
  call: Reader,
  header: EntryHeader,
): { times: Times; keepMs: number } | undefined {
  const { cache, settings } = call;
  if ((call.identity && !cache.storage.store.expires) || settings.ttl === 'headers') return undefined;
  const { createdAt, serverExpiresAt } = header;
  const expiresAt = createdAt + settings.ttl;
  if (expiresAt <= header.expiresAt) return undefined;
  const longest = Math.max(expiresAt, createdAt + (cache.ttlOverride ?? 0));
  return {
    times: { createdAt, serverExpiresAt, expiresAt },
    keepMs: keepingTime({ expiresAt: longest, grace: graceOf(settings) }),
  };
}
