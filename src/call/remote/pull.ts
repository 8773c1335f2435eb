// After a local miss: copies the call's entry from the bucket into the local store, if it could serve the call.
import { abortable } from '../../async/abortable.js';
import { runAsync, type Steps, wait } from '../../async/steps.js';
import { codeOf } from '../../errors/errors.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import { bytesOf } from '../../objects/shapes.js';
import { EntryHeader, isDamage, toEntry } from '../../store/header.js';
import { earlierRefs, stateIn } from '../../store/states.js';
import type { Entry, Ref } from '../../store/types.js';
import { checkInnerCalls, checkState } from '../dependencies/check.js';
import { expiryFor, graceOf, isExpired } from '../lookup/expiry.js';
import type { NamedCache } from '../notes/named-cache.js';
import { addToRecord } from '../notes/record.js';
import { reportStoreFailure } from '../report/report.js';
import { enforceBounds } from '../save/save.js';
import type { Call } from '../types.js';
import { openRemote, type Remote } from './remote.js';
import {
  isBuiltOnReplaced,
  isPresent,
  isUnwanted,
  keepLocally,
  takeRecord,
  withOwnMarks,
} from './transfer.js';

interface Shared {
  /** Says whether the bucket knows of kept changes. */
  record?: Promise<boolean>;
  hasRecord?: boolean;
  /** The records of its inner functions. */
  inner: Map<string, Promise<unknown>>;
  /** The pulls under way, by key. */
  pulls: Map<string, Promise<boolean>>;
}

/** An entry of up to this size takes one request. */
const SMALL_BYTES = 256 << 10;

const sharedByCache = new WeakMap<NamedCache, Shared>();

/** `keep` travels in the function's record, which gives the earlier keys to ask for. */
async function pullRecord({ bucket }: Remote, { cache, name }: Call<unknown>): Promise<boolean> {
  const earlier = await runAsync(cache.earlierRecord());
  const incoming = await takeRecord(bucket, cache.storage, name);
  if (incoming) addToRecord(earlier, incoming);
  return incoming !== undefined && incoming.kept.length > 0;
}

/** An entry in the bucket. A large one's body is not there yet, since it may be of no use. */
interface Candidate {
  ref: Ref;
  header: EntryHeader;
  modifiedAt: number;
  entry?: Entry;
}

async function look(remote: Remote, ref: Ref): Promise<Candidate | undefined> {
  const listing = remote.listingOf(ref.name);
  if (!(await listing.mayHave(ref.key)) || remote.isResting('read')) return undefined;
  const found = await remote.bucket.call('head', ref, SMALL_BYTES);
  if (!found) return void listing.noteMiss();
  const bytes = bytesOf(found.bytes);
  const entry = found.size === bytes.length ? toEntry(ref.key, bytes) : undefined;
  return {
    ref,
    header: entry?.header ?? EntryHeader.parse(bytes, ref.key),
    modifiedAt: found.modifiedAt,
    entry,
  };
}

async function keep(
  { bucket }: Remote,
  { cache }: Call<unknown>,
  { ref, header, entry }: Candidate,
): Promise<boolean> {
  entry ??= await bucket.read(ref);
  // It may have been replaced in between.
  return (
    entry?.header.bytes.equals(header.bytes) === true &&
    keepLocally(bucket, cache.storage, ref, withOwnMarks(ref.key, entry))
  );
}

/** The lists of files that it shares with other calls are entries too. */
async function pullBlocks(
  remote: Remote,
  call: Call<unknown>,
  { meta: { blocks = [] } }: EntryHeader,
): Promise<void> {
  const { name, storage } = call.cache;
  for (const key of blocks) {
    const block = (await storage.store.header({ name, key })) ? undefined : await look(remote, { name, key });
    if (!block) continue;
    await pullBlocks(remote, call, block.header);
    await keep(remote, call, block);
  }
}

/** The checks that need only its header. The look-up that follows makes all of them again. */
function* isOfUse(call: Call<unknown>, { ref, header, modifiedAt }: Candidate): Steps<boolean> {
  const { cache, settings } = call;
  const bound = Math.min(settings.maxSize ?? Infinity, settings.folderBound?.maxSize ?? Infinity);
  if (header.size > bound || isUnwanted(cache.notes.invalidations, ref, header, modifiedAt)) return false;
  const inner =
    header.dependencies?.inner &&
    (yield* checkInnerCalls(call, withOwnMarks(ref.key, { header, body: Buffer.alloc(0) }).header, 'normal'));
  if (inner?.some(({ isInvalid }) => isInvalid) || call.checkEntry(header)) return false;
  // A `ttl` function may have changed its mind, which only the value tells.
  if (!settings.ttlFor && isExpired(expiryFor(call, header, 'normal', inner), graceOf(settings)))
    return false;
  return !(yield* isPresent(cache.storage, ref, header));
}

/** Takes the newest of a key's entries that is of the present files and surroundings. */
async function pullKey(remote: Remote, call: Call<unknown>, shared: Shared, key: string): Promise<boolean> {
  const ref = { name: call.name, key };
  const first = await look(remote, ref);
  const mayHaveStates = call.asFunction && (!first || stateIn(first.header) !== '');
  const others = mayHaveStates ? await Promise.all(earlierRefs(ref).map((each) => look(remote, each))) : [];
  const found = [first, ...others].flatMap((each) => each ?? []);
  for (const candidate of found.sort((a, b) => b.header.createdAt - a.header.createdAt)) {
    const { header } = candidate;
    await pullBlocks(remote, call, header);
    if (header.dependencies && (await runAsync(checkState(call, header)))) continue;
    if (!(await runAsync(isOfUse(call, candidate)))) return false;
    // With their records, `fetchkeep clear` knows the inner functions by name.
    const records = (header.dependencies?.inner ?? [])
      .filter(({ ttlFrom, dir }) => ttlFrom === 'function' && dir === undefined)
      .map(({ name }) =>
        getOrCreate(shared.inner, name, () => takeRecord(remote.bucket, call.cache.storage, name)),
      );
    const [isOutdated] = await Promise.all([isBuiltOnReplaced(remote.bucket, header), ...records]);
    return !isOutdated && keep(remote, call, candidate);
  }
  return false;
}

async function pullAny(remote: Remote, call: Call<unknown>, shared: Shared): Promise<boolean> {
  try {
    const isEarly = !shared.hasRecord;
    const record = call.asFunction && (shared.record ??= pullRecord(remote, call));
    // The record may say that a file which differs is only scratch.
    const hasKept = await record;
    shared.hasRecord = true;
    let isPulled = await pullKey(remote, call, shared, call.key);
    for (const { key } of isPulled ? [] : await runAsync(call.findAliases()))
      isPulled ||= await pullKey(remote, call, shared, key);
    if (isPulled) await runAsync(enforceBounds(call));
    return isPulled || (isEarly && hasKept === true);
  } catch (error) {
    if (!shared.hasRecord) shared.record = undefined;
    if (isDamage(error))
      remote.warn(
        `${remote.bucket.url} holds a garbled entry of ${call.name}: ${error.found}. \`fetchkeep verify --store ${remote.bucket.url}\` finds all.`,
      );
    else if (
      codeOf(error) === 'MISSING_PACKAGE' ||
      String((error as Error).message).startsWith(remote.bucket.url)
    )
      remote.fail('read', error);
    else reportStoreFailure(call, error);
    return false;
  }
}

/** Says whether the call should look again. It never fails, and gives a promise only if it has to ask. */
export function* pull(call: Call<unknown>, url: string): Steps<boolean> {
  const remote = openRemote(url);
  if (remote.isResting('read') || call.cache.notes.failure) return false;
  const shared = getOrCreate(sharedByCache, call.cache, () => ({ pulls: new Map(), inner: new Map() }));
  const listing = remote.listingOf(call.name);
  const lacks = ({ key }: { key: string }): boolean =>
    listing.lacks(key) &&
    (listing.isEmpty || earlierRefs({ name: call.name, key }).every((ref) => listing.lacks(ref.key)));
  if ((shared.hasRecord ?? !call.asFunction) && lacks(call) && (yield* call.findAliases()).every(lacks))
    return false;
  call.hasAsked = true;
  const start = (): Promise<boolean> =>
    pullAny(remote, call, shared).finally(() => shared.pulls.delete(call.key));
  return yield* wait(abortable(getOrCreate(shared.pulls, call.key, start), call.signal));
}
