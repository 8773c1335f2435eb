import { BoundedMap } from '../../objects/bounded-map.js';
import type { Ttl } from '../../call/settings/settings.js';
import { isConditional } from '../request/request.js';
import { headerOf, type Outgoing, type Reply } from '../types.js';

// A program that reads a file in ranges must not get them from two versions of it.

/** What tells the versions of a file apart. A server may give any of them. */
type Version = [etag?: string, modified?: string, size?: string];

/** The range requests that this process has made for one file. */
interface RangeSession {
  version: Version;
  /** The part that was read first. When that is read again, the reader has started over. */
  first: string;
  at: number;
  /** Whether a part came from the cache. */
  hasHit: boolean;
}

/** A session ends after this long, or after the TTL if that is longer. */
const SESSION_MS = 60_000;
const sessions = new BoundedMap<string, RangeSession>(5000);

/** A HEAD counts too, since it gives the length that the ranges are worked out from. */
export function partOf(request: Outgoing): string | undefined {
  if (request.method === 'HEAD') return 'HEAD';
  return request.method === 'GET' ? headerOf(request, 'range') : undefined;
}

/** The start and the end of a GET's one range. */
export function rangeOf(request: Outgoing): [number, number] | undefined {
  const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(partOf(request) ?? '') ?? [];
  return first && !isConditional(request) ? [Number(first), last ? Number(last) + 1 : Infinity] : undefined;
}

/** The answer for a range, made from that for the whole. Throws if it cannot be. */
export function cutRange(
  [start, end]: [number, number],
  reply: Reply,
  whole: Buffer,
): { reply: Reply; body: Buffer } {
  const body = whole.subarray(start, Math.min(end, whole.length));
  if (body.length === 0 || headerOf(reply, 'content-encoding'))
    throw new Error('The range is not in the stored body');
  const headers: Reply['headers'] = [
    ...reply.headers.filter(([name]) => name !== 'content-length'),
    ['content-length', String(body.length)],
    ['content-range', `bytes ${start}-${start + body.length - 1}/${whole.length}`],
  ];
  return { reply: { ...reply, status: 206, statusText: 'Partial Content', headers }, body };
}

function versionOf(reply: Reply): Version {
  // Servers mark the ETag of a compressed response, which is the same version all the same.
  const etag = headerOf(reply, 'etag')?.replace(/^W\/|-(gzip|br)(?="$)/g, '');
  const length =
    headerOf(reply, 'content-encoding') === undefined ? headerOf(reply, 'content-length') : undefined;
  const size = reply.status === 200 ? length : /\/(\d+)$/.exec(headerOf(reply, 'content-range') ?? '')?.[1];
  return [etag, headerOf(reply, 'last-modified'), size];
}

function differ([etag, modified, size]: Version, other: Version): boolean {
  const differs = (own: string | undefined, index: number): boolean =>
    own !== undefined && (other[index] ?? own) !== own;
  // Servers behind one name may date the same file differently.
  return differs(size, 2) || (etag && other[0] ? differs(etag, 0) : differs(modified, 1));
}

function recordPart(id: string, part: string, version: Version, isHit: boolean): void {
  const { first = part, hasHit = false } = sessions.get(id) ?? {};
  sessions.set(id, { version, first, at: Date.now(), hasHit: hasHit || isHit });
}

/** Whether a stored part fits those that this process was given before. `id` stands for the file. */
export function takeStoredPart(id: string, part: string, reply: Reply): boolean {
  const [known, version] = [sessions.get(id), versionOf(reply)];
  if (known && differ(known.version, version)) return false;
  recordPart(id, part, version, true);
  return true;
}

/** Compares a fetched part's version with the earlier parts'. `mixed` means that the file changed in mid-read. */
export function takeFetchedPart(
  id: string,
  part: string,
  reply: Reply,
  ttl: Ttl,
): 'same' | 'unknown' | 'new' | 'mixed' {
  const [known, version] = [sessions.get(id), versionOf(reply)];
  if (!known || !differ(known.version, version)) {
    recordPart(id, part, version, false);
    return known?.hasHit && part !== known.first && part !== 'HEAD' && !version[0] && !version[1]
      ? 'unknown'
      : 'same';
  }
  sessions.delete(id);
  recordPart(id, part, version, false);
  const isOver = Date.now() - known.at > Math.max(SESSION_MS, Number(ttl) || 0);
  return isOver || part === known.first || part === 'HEAD' ? 'new' : 'mixed';
}
