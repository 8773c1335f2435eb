import type { EntryHeader, InnerCall, OwnTtl, Times } from '../../store/header.js';
import type { OpenStore } from '../../store/open.js';
import { invalidatedAt, isOverwritten } from '../notes/invalidations.js';
import type { Notes } from '../notes/record.js';
import type { Mode, Settings, Ttl } from '../settings/settings.js';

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
  asFunction?: object;
  cache: { notes: { ttlOverride: number | undefined }; storage: OpenStore };
}

function expiryUnder(ttl: Ttl, header: Omit<Times, 'expiresAt'>): number {
  if (ttl === Infinity) return Infinity;
  const now = Date.now();
  if (header.createdAt > now + CLOCK_SKEW_MS) return 0;
  if (ttl === 'headers') return header.serverExpiresAt;
  return ttl === 0 ? Math.min(header.createdAt, now) : header.createdAt + ttl;
}

/** A TTL that was set with `fetchkeep ttl` replaces the one in the code. */
const ttlOf = ({ cache, settings }: Reader): Ttl => cache.notes.ttlOverride ?? settings.ttl;

/** How long past its expiry an entry is of use. */
export function graceOf(settings: Settings): number {
  return settings.update ? Infinity : Math.max(settings.staleIfError, settings.staleWhileRevalidate);
}

/** Whether the time is more than `grace` past the expiry. */
export function isExpired(expiresAt: number, grace = 0): boolean {
  return expiresAt !== Infinity && Date.now() >= expiresAt + grace;
}

/** A function with a TTL of its own keeps its results for that long, whatever those of its inner calls do. */
export function hasOwnTtl({ ttl, hasTtl }: Pick<Settings, 'ttl' | 'hasTtl'>): boolean {
  return hasTtl === true || ttl !== Infinity;
}

/** When the oldest result that was used of an inner function expires. */
export function innerExpiry({ since, until = 0, isShielded }: InnerCall, ttl: Ttl): number {
  return isShielded ? Infinity : expiryUnder(ttl, { createdAt: since, serverExpiresAt: until });
}

/** An inner function's TTL now: that of its wrappers in this process, if it is not the recorded one on any of them. */
export function currentTtlOf(
  inner: InnerCall,
  live: Pick<Settings, 'ttl' | 'hasTtl' | 'rulesMark' | 'ttlFor'>[],
): { ttl: Ttl; isOwn: boolean } {
  const recorded = { ttl: inner.ttl ?? Infinity, isOwn: inner.hasOwnTtl === true };
  if (inner.ttlFrom === 'request' || live.length === 0) return recorded;
  const same = live.find(({ ttl, rulesMark }) => ttl === recorded.ttl && rulesMark === inner.rules);
  const shortest =
    same ?? live.reduce((a, b) => (innerExpiry(inner, a.ttl) <= innerExpiry(inner, b.ttl) ? a : b));
  // A `ttl` function that has changed needs the values, so the inner calls have to be made.
  return { ttl: !same && shortest.ttlFor ? 0 : shortest.ttl, isOwn: hasOwnTtl(shortest) };
}

const earliest = (inner: readonly { expiresAt: number }[]): number =>
  inner.reduce((time, { expiresAt }) => Math.min(time, expiresAt), Infinity);

/** When an entry expires for this call: by the call's own TTL, not the one that it was written with, or else with its inner calls. */
export function expiryFor(
  call: Reader,
  header: EntryHeader,
  mode: Mode,
  inner?: readonly { expiresAt: number }[],
): number {
  if (mode === 'offline') return Infinity;
  if (inner && call.cache.notes.ttlOverride === undefined && !hasOwnTtl(call.settings))
    return earliest(inner);
  return expiryUnder(call.settings.mustAsk ? 0 : ttlOf(call), header);
}

/** An inner function's expiry for someone without a call. An invalidated one has expired, whatever the TTLs. */
export function recordedInnerExpiry(
  inner: InnerCall,
  notes: Notes | undefined,
): { expiresAt: number; invalidAt: number } {
  const current =
    inner.ttlFrom === 'function'
      ? notes?.record.versions.filter(({ code }) => notes.currentCodes.has(code))
      : [];
  const { ttl } = currentTtlOf(inner, current ?? []);
  const invalidAt = notes && invalidatedAt(notes.invalidations, inner.seen, inner.keys);
  return {
    expiresAt: innerExpiry(inner, notes?.override ?? ttl),
    invalidAt: invalidAt === undefined ? Infinity : Math.min(invalidAt, Date.now()),
  };
}

/** When an entry expires for someone without a call, such as the CLI: by the TTL that its function last ran with. */
export function recordedLifetime(
  header: EntryHeader,
  notes: Notes,
  inner: ReturnType<typeof recordedInnerExpiry>[],
): Lifetime {
  const { identity, code = '', grace = 0, kind, url } = header.meta;
  const isRequest = kind === 'response' || kind === 'download';
  if (isRequest && isOverwritten(notes.invalidations, url, header))
    return { expiresAt: header.createdAt, grace: 0 };
  const { versions } = notes.record;
  // Functions of one name may differ in TTL. An HTTP entry has no identity, and keeps the TTL of its request.
  const policy =
    identity === undefined
      ? undefined
      : (notes.currentCodes.has(code) && versions.find(({ hash }) => hash.startsWith(identity))) ||
        versions[0];
  const ttl = notes.override ?? policy?.ttl;
  // An entry from before its function had a `ttl` function keeps its expiry until a call has asked that.
  const isUnasked = ttl === 'headers' && header.serverExpiresAt === 0;
  const own = ttl === undefined || isUnasked ? header.expiresAt : expiryUnder(ttl, header);
  const isOwn = own !== Infinity || notes.override !== undefined || policy?.hasTtl === true;
  return {
    expiresAt: Math.min(isOwn ? own : earliest(inner), ...inner.map(({ invalidAt }) => invalidAt)),
    grace: policy?.grace ?? grace ?? Infinity,
  };
}

/** The TTL in a function's code. For a host, or with a `ttl` function, it is that of the `latest` entry. */
export function recordedTtl({ record }: Notes, latest: EntryHeader | undefined): number {
  const ttl = record.versions[0]?.ttl;
  if (typeof ttl === 'number') return ttl;
  return latest ? Math.max(0, latest.expiresAt - latest.createdAt) : Infinity;
}

/** The times of an entry that is written now. */
export function timesFor(call: Reader, serverExpiresAt = 0, own?: OwnTtl): Times {
  const createdAt = Date.now();
  if (own) serverExpiresAt = createdAt + (own.ms ?? Infinity);
  const under = (ttl: Ttl): number => (ttl === 'headers' ? serverExpiresAt : createdAt + ttl);
  // Only its entry has a request's TTL, which must hold again when a shorter override is reset.
  const expiresAt = Math.max(under(ttlOf(call)), call.asFunction ? 0 : under(call.settings.ttl));
  return { createdAt, serverExpiresAt, expiresAt };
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
  if ((call.asFunction && !cache.storage.store.expires) || settings.ttl === 'headers') return undefined;
  const { createdAt, serverExpiresAt } = header;
  const expiresAt = createdAt + settings.ttl;
  if (expiresAt <= header.expiresAt) return undefined;
  const longest = Math.max(expiresAt, createdAt + (cache.notes.ttlOverride ?? 0));
  return {
    times: { createdAt, serverExpiresAt, expiresAt },
    keepMs: keepingTime({ expiresAt: longest, grace: graceOf(settings) }),
  };
}
