// Counts the results that a change outdates: those of the function that met it, and of the others that it reaches.
import { type Steps, wait } from '../../async/steps.js';
import type { Cost } from '../../call/confirm/types.js';
import { checkState, checkInnerCalls } from '../../call/dependencies/check.js';
import { liveCaches } from '../../call/dependencies/live.js';
import { expiryFor, isExpired } from '../../call/lookup/expiry.js';
import { identitiesInUse } from '../../call/notes/history.js';
import type { FunctionRecord, IdentityChange, RecordedIdentity } from '../../call/notes/record.js';
import type { Call } from '../../call/types.js';
import { LINKS } from '../../identity/identity.js';
import { adoptedBy } from '../../releases/index.js';
import type { EntryHeader, InnerCall } from '../../store/header.js';
import { keptHashes } from '../earlier-keys.js';
import { WrappedFunction } from '../wrapped-function.js';
import { confirming } from './confirming.js';
import { type Listing, listingOf, type Stored } from './listing.js';
import { ownTimeOf } from './own-time.js';

/** What changed, as one call met it. */
export interface Change {
  /** The entry that the call would have hit. */
  entry: Stored;
  edit: IdentityChange | undefined;
  /** The files and `deps` that changed, as `sourcesOf` gives them. */
  sources: string[];
  /** The hashes whose entries the call's function hits now, and those that only the edit keeps it from. */
  current: string[];
  earlier: string[];
}

/** Makes a call that is never run, to judge another function's entries by that function's options. */
export type ReaderFor = (
  wrapped: WrappedFunction,
) => Call<unknown> & { prepare(): Promise<void> | undefined };

/** The hashes under which an identity finds entries. */
export function hashesOf(
  record: FunctionRecord,
  identity: Omit<RecordedIdentity, 'code'> & { salt?: string },
): string[] {
  return [identity.hash, ...keptHashes(record, identity)].flatMap((hash) => [
    hash,
    ...adoptedBy(record, hash),
  ]);
}

export const isUnder = (hashes: string[], { meta }: EntryHeader): boolean =>
  hashes.some((hash) => hash.startsWith(meta.identity ?? '-'));

/** Whether neither the entry nor an inner call of it has expired or was replaced. */
export function* isFresh(call: Call<unknown>, header: EntryHeader): Steps<boolean> {
  try {
    const inner = header.dependencies?.inner && (yield* checkInnerCalls(call, header, 'normal'));
    return !inner?.some(({ isInvalid }) => isInvalid) && !isExpired(expiryFor(call, header, 'normal', inner));
  } catch {
    return !isExpired(expiryFor(call, header, 'normal'));
  }
}

/** Sorts the identities of a function's last run by whether the edit reaches them. A factory's wrappers have one each. */
function* identitiesOf(
  { cache, name }: Call<unknown>,
  { edit, current, earlier }: Change,
  isOwn: boolean,
): Steps<Pick<Change, 'current' | 'earlier'>> {
  const record = yield* cache.earlierRecord();
  const last = isOwn ? record.versions.find(({ hash }) => hash === edit?.from.hash) : record.versions[0];
  const sorted = isOwn ? { current: [...current], earlier: [...earlier] } : { current: [], earlier: [] };
  for (const version of record.versions.filter(({ run }) => last && run === last.run)) {
    const isReached = Object.entries(edit?.parts ?? {}).some(
      ([label, [before]]) => label !== LINKS && version.parts[label] === before,
    );
    const isKept = !isOwn && record.kept.some(({ from }) => from.hash === version.hash);
    const isOutdated = isReached && !isKept && !identitiesInUse(cache.storage.store, name).has(version.hash);
    if (isOutdated || !isOwn) sorted[isOutdated ? 'earlier' : 'current'].push(...hashesOf(record, version));
  }
  return sorted;
}

function* outdatedIn(
  listing: Listing,
  reader: Call<unknown>,
  change: Change,
  isOwn: boolean,
): Steps<Stored[]> {
  const { current, earlier } = yield* identitiesOf(reader, change, isOwn);
  const withSource = new Set(change.sources.flatMap((source) => listing.withSource(source)));
  const known = [...current, ...earlier];
  // Without a hash of the arguments, their preview has to tell which results have been made again already.
  const redone = new Map<string, number>();
  for (const { header } of earlier.length > 0 ? listing.entries : [])
    if (isOwn && isUnder(current, header))
      redone.set(header.meta.args, (redone.get(header.meta.args) ?? 0) + 1);

  const outdated: Stored[] = [];
  for (const entry of earlier.length > 0 ? listing.entries : withSource) {
    const { header } = entry;
    const { call, args } = header.meta;
    if (!isUnder(withSource.has(entry) ? known : earlier, header)) continue;
    if (call !== undefined) {
      if (listing.withArguments(call).find((other) => isUnder(known, other.header)) !== entry) continue;
    } else if (redone.get(args) && !isUnder(current, header)) {
      redone.set(args, redone.get(args)! - 1);
      continue;
    }
    if (!(yield* isFresh(reader, header))) continue;
    if (withSource.has(entry) || !header.dependencies?.used || !(yield* checkState(reader, header)))
      outdated.push(entry);
  }
  return outdated;
}

export function* findCost(
  call: Call<unknown>,
  change: Change,
  readerFor: ReaderFor,
  isThorough: boolean,
): Steps<Cost> {
  const { folder } = call.cache.storage;
  const isBeside = (other: unknown): other is WrappedFunction =>
    other instanceof WrappedFunction &&
    other.dir === folder.root &&
    other.settings.store === call.settings.store;
  const isHere = (inner: InnerCall): boolean => inner.dir === undefined && inner.store === undefined;
  const others = isThorough ? [...confirming].map((reference) => reference.deref()).filter(isBeside) : [];
  const names = new Set([call.name, ...others.map(({ name }) => name)]);
  const hosts = new Set<string>();
  const listings = new Map<string, Listing>();
  const outdated = new Map([[change.entry.key, change.entry.header]]);

  for (const name of names) {
    const isOwn = name === call.name;
    const wrapped = isOwn || hosts.has(name) ? undefined : liveCaches(folder.root, name).find(isBeside);
    // An inner function that is not wrapped yet cannot be judged, so its time stays in its caller's.
    if (!isOwn && !wrapped && !hosts.has(name)) continue;
    const listing = yield* listingOf(
      call.cache.storage,
      name,
      isThorough,
      isOwn ? change.entry.header.createdAt : 0,
    );
    listings.set(name, listing);
    const other = wrapped && readerFor(wrapped);
    yield* wait(other?.prepare());
    yield* wait(other?.cache.notes.check());
    const reader = isOwn ? call : other;
    for (const { key, header } of reader ? yield* outdatedIn(listing, reader, change, isOwn) : []) {
      outdated.set(key, header);
      for (const inner of header.dependencies?.inner?.filter(isHere) ?? []) {
        names.add(inner.name);
        if (inner.ttlFrom !== 'function') hosts.add(inner.name);
      }
    }
  }

  const listingFor = (inner: InnerCall): Listing | undefined =>
    isHere(inner) ? listings.get(inner.name) : undefined;
  const owners = [...new Set([...outdated.values()].map(({ meta }) => meta.name))];
  return {
    times: new Map([...outdated].map(([key, header]) => [key, ownTimeOf(header, listingFor)])),
    names: owners,
    isPartial: owners.some((name) => listings.get(name)?.isPartial),
  };
}
