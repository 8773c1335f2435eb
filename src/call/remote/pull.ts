// After a local miss: copies the call's entry from the bucket into the local store, if it could serve the call.
import { abortable } from '../../async/abortable.js';
import { runAsync, type Steps, wait } from '../../async/steps.js';
import { codeOf } from '../../errors/errors.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import { type EntryHeader, isDamage } from '../../store/header.js';
import { earlierRefs, stateIn } from '../../store/states.js';
import type { Entry, Ref } from '../../store/types.js';
import { checkInnerCalls, checkState } from '../dependencies/check.js';
import { expiryFor, graceOf, isExpired } from '../lookup/expiry.js';
import type { NamedCache } from '../notes/named-cache.js';
import { addToRecord, mergeRecord, parseRecord } from '../notes/record.js';
import { reportStoreFailure } from '../report/report.js';
import { enforceBounds } from '../save/save.js';
import type { Call } from '../types.js';
import { openRemote, type Remote } from './remote.js';
import { fetchRecord, isPresent, isUnwanted, keepLocally } from './transfer.js';

interface Shared {
  /** Says whether the bucket knows of kept changes. */
  record?: Promise<boolean>;
  hasRecord?: boolean;
  /** The pulls under way, by key. */
  pulls: Map<string, Promise<boolean>>;
}

const sharedByCache = new WeakMap<NamedCache, Shared>();

/** `keep` travels in the function's record, which gives the earlier keys to ask for. */
async function pullRecord({ bucket }: Remote, { cache, name }: Call<unknown>): Promise<boolean> {
  const text = await fetchRecord(bucket, name);
  const incoming = parseRecord(text);
  if (!incoming) return false;
  addToRecord(await runAsync(cache.earlierRecord()), incoming);
  await mergeRecord(cache.storage.store, name, text!);
  return incoming.kept.length > 0;
}

async function read(remote: Remote, ref: Ref): Promise<(Entry & { modifiedAt: number }) | undefined> {
  const listing = remote.listingOf(ref.name);
  if (!(await listing.mayHave(ref.key)) || remote.isResting('read')) return undefined;
  const entry = await remote.bucket.read(ref);
  if (!entry) listing.noteMiss();
  return entry;
}

/** The lists of files that it shares with other calls are entries too. */
async function pullBlocks(
  remote: Remote,
  call: Call<unknown>,
  { meta: { blocks = [] } }: EntryHeader,
): Promise<void> {
  const { name, storage } = call.cache;
  for (const key of blocks) {
    const block = (await storage.store.header({ name, key })) ? undefined : await read(remote, { name, key });
    if (!block) continue;
    await pullBlocks(remote, call, block.header);
    await keepLocally(remote.bucket, storage, { name, key }, block);
  }
}

/** The checks that need only its header. The look-up that follows makes all of them again. */
function* isOfUse(call: Call<unknown>, ref: Ref, header: EntryHeader, modifiedAt: number): Steps<boolean> {
  const { cache, settings } = call;
  const bound = Math.min(settings.maxSize ?? Infinity, settings.folderBound?.maxSize ?? Infinity);
  if (header.size > bound || isUnwanted(cache.notes.invalidations, ref, header, modifiedAt)) return false;
  const inner = header.dependencies?.inner && (yield* checkInnerCalls(call, header, 'normal'));
  if (inner?.some(({ isInvalid }) => isInvalid) || call.checkEntry(header)) return false;
  // A `ttl` function may have changed its mind, which only the value tells.
  if (!settings.ttlFor && isExpired(expiryFor(call, header, 'normal', inner), graceOf(settings)))
    return false;
  return !(yield* isPresent(cache.storage, ref, header));
}

/** Looks under a key, and if the entry there is of other files or surroundings, under those of its other states. */
async function pullKey(remote: Remote, call: Call<unknown>, key: string): Promise<boolean> {
  const first = { name: call.name, key };
  for (const ref of [first, ...earlierRefs(first)]) {
    const entry = await read(remote, ref);
    if (!entry) return false;
    const { header, modifiedAt } = entry;
    await pullBlocks(remote, call, header);
    const isCurrent = !header.dependencies || !(await runAsync(checkState(call, header)));
    if (isCurrent && (await runAsync(isOfUse(call, ref, header, modifiedAt))))
      return keepLocally(remote.bucket, call.cache.storage, ref, entry);
    if (stateIn(header) === '' && ref === first) break;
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
    let isPulled = await pullKey(remote, call, call.key);
    for (const { key } of isPulled ? [] : await runAsync(call.findAliases()))
      isPulled ||= await pullKey(remote, call, key);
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
  const shared = getOrCreate(sharedByCache, call.cache, () => ({ pulls: new Map() }));
  const listing = remote.listingOf(call.name);
  const isKnown = (shared.hasRecord ?? !call.asFunction) && listing.lacks(call.key);
  if (isKnown && (yield* call.findAliases()).every(({ key }) => listing.lacks(key))) return false;
  const start = (): Promise<boolean> =>
    pullAny(remote, call, shared).finally(() => shared.pulls.delete(call.key));
  return yield* wait(abortable(getOrCreate(shared.pulls, call.key, start), call.signal));
}
