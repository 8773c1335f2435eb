import { encode } from '../../codec/encode.js';
import { removeFile } from '../../disk/file-system.js';
import { attempt, messageOf } from '../../errors/errors.js';
import { formatSize } from '../../options/units.js';
import { type Steps, wait } from '../../async/steps.js';
import { EntryHeader, LONGEST_HEADER, type Meta } from '../../store/header.js';
import { removingUnusedFiles } from '../../store/remove.js';
import { noteLeftFiles } from '../dependencies/scratch.js';
import { type Pack, packOutputs, placePack } from '../outputs/pack.js';
import { noteOutputs } from '../outputs/restore.js';
import { watchOf } from '../outputs/watch.js';
import type { Computation } from '../run/computation.js';
import {
  dependenciesOf,
  recordCall,
  markCallersUncacheable,
  UNFINISHED,
} from '../dependencies/dependencies.js';
import { listLocation } from '../dependencies/location.js';
import { listDependencies } from '../dependencies/recording.js';
import { evict } from './evict.js';
import { makeWay, type Occasion } from './replace.js';
import { graceOf, keepingTime, timesFor } from '../lookup/expiry.js';
import { invalidate, invalidatedAt, shortKeysOf } from '../notes/invalidations.js';
import { originsOf } from '../report/origins.js';
import { report, reportStoreFailure } from '../report/report.js';
import { isPushing, remoteOf, sharing } from '../settings/remote.js';
import { isBounded } from '../settings/settings.js';
import type { Call, Computed } from '../types.js';
import { inspectedValue } from '../lookup/validate.js';

// The one path from a result to an entry, for functions, generators and HTTP alike.

/** A result as bytes, whether or not the store took them. */
interface Packed {
  tag: 'packed';
  header: EntryHeader;
  chunks: Uint8Array[];
  outputs?: Pack;
  /** Why a caller's result must not be built on it, if so. */
  whyUncacheable?: string;
}

interface Refused {
  tag: 'refused';
  why: string;
}

const refused = (why: string): Refused => ({ tag: 'refused', why });

function* checkWanted<T>(call: Call<T>, computed: Computed<T>): Steps<Refused | undefined> {
  const { cacheIf } = call.settings;
  if (!cacheIf && computed.isWorthKeeping !== false) return undefined;
  if (!cacheIf) return refused(computed.isUnfinished ? UNFINISHED : 'it is a failed response');
  try {
    if (yield* wait(cacheIf(inspectedValue(call, computed.value)))) return undefined;
  } catch (error) {
    call.cache.warn(
      'CACHE_IF_FAILED',
      `cacheIf threw (${messageOf(error)}), so the result was returned but not stored.`,
    );
  }
  return refused('cacheIf refused it');
}

function* pack<T>(
  call: Call<T>,
  computed: Computed<T>,
  computation: Computation,
  temps: string[],
): Steps<Packed | Refused> {
  const { settings, asFunction, cache } = call;
  const { confirmed } = computed;
  try {
    const objection = asFunction && (yield* asFunction.checkResult(computed.value, computation.computeMs));
    if (objection !== undefined) return refused(objection);
    // First, since to store a file's `Stats` is to read all of it.
    const { codec, chunks } = yield* encode(computed.content, asFunction?.codecOptions);
    const watch = watchOf(computation);
    const outputs = watch && (yield* packOutputs(watch));
    if (outputs?.temp) temps.push(outputs.temp);
    const dependencies = yield* listDependencies(computation, computed.value);
    if ('cause' in dependencies) {
      const { cause, why, advice } = dependencies;
      cache.warn(cause, `${why}, so the result was returned but not stored. ${advice}`.trim());
      return refused(why);
    }
    const origins = originsOf(call);
    const meta: Meta = {
      name: call.name,
      args: settings.preview ? call.preview() : '',
      identity: asFunction?.identity.hash.slice(0, 16),
      code: asFunction?.identity.code,
      grace: graceOf(settings) || undefined,
      ...dependencies,
      from: origins.length > 0 ? origins : undefined,
      location: listLocation(computation, chunks),
      ...call.meta(),
      ...computed.meta,
      ...outputs?.meta,
    };
    const times = timesFor(call, computed.serverExpiresAt, computed.meta?.ttl);
    const computeMs = confirmed?.header.computeMs ?? computation.earlierMs + computation.computeMs;
    const header = EntryHeader.create(call.key, meta, times, computeMs, codec, chunks);
    if (header.bytes.length > LONGEST_HEADER)
      throw new Error(
        outputs
          ? 'it has too many files. Pack its outputs into an archive, or make them in several calls'
          : 'it depends on too many files. Add trackFiles: false, and mark their folder with file()',
      );
    return { tag: 'packed', header, chunks, outputs };
  } catch (error) {
    cache.warn('UNSTORABLE', `the result was returned but not stored: ${messageOf(error)}.`);
    return refused(messageOf(error));
  }
}

/** `delete` and `clear` also apply to a call that is under way. */
function* checkCurrent(call: Call<unknown>, { seen }: Computation): Steps<Refused | undefined> {
  const { notes } = call.cache;
  yield* wait(notes.check());
  const { invalidations } = notes;
  // A long transfer is not thrown away for many writes to other URLs.
  const marks = call.asRequest ? { ...invalidations, all: invalidations.cleared ?? 0 } : invalidations;
  return invalidatedAt(marks, seen, shortKeysOf(call)) === undefined
    ? undefined
    : refused('it was deleted while it ran');
}

export function checkSize({ settings, cache }: Call<unknown>, header: EntryHeader): Refused | undefined {
  const { maxBytes } = cache.storage.store;
  const bound = Math.min(settings.maxSize ?? Infinity, settings.folderBound?.maxSize ?? Infinity);
  if (header.size <= bound && header.bodyLength <= maxBytes) return undefined;
  const limit =
    header.size > bound ? `maxSize (${formatSize(bound)})` : `the store's limit (${formatSize(maxBytes)})`;
  cache.warn(
    'TOO_LARGE',
    `a result of ${formatSize(header.size)} was returned but not stored: it is larger than ${limit}. ${header.size > bound ? 'Raise maxSize' : 'Return it in parts, from several calls'}.`,
  );
  return refused(`larger than ${limit}`);
}

function* write<T>(
  call: Call<T>,
  computed: Computed<T>,
  packed: Packed,
  occasion: Occasion,
): Steps<Packed | Refused> {
  const { store } = call.cache.storage;
  const { header, chunks, outputs } = packed;
  const grace = Math.max(graceOf(call.settings), computed.keepExpiredMs ?? 0);
  const keepMs = keepingTime({ expiresAt: header.expiresAt, grace });
  function* replace(): Steps<void> {
    yield* makeWay(call, occasion);
    yield* wait(store.write(call, header, chunks, keepMs));
  }
  try {
    const placed = outputs && placePack(call, outputs);
    const hasFiles = outputs ?? occasion.found.entry?.header.dependencies?.outputs;
    yield* hasFiles ? removingUnusedFiles(call.cache.storage, call, replace(), placed) : replace();
    if (outputs) noteOutputs(call, outputs.meta.outputs);
    if (header.dependencies?.wrote) yield* noteLeftFiles(call, header, false);
    yield* wait(call.cache.record(call.asFunction?.identity));
    if (occasion.force === 'always') {
      yield* invalidate(store, call.name, [call.key]);
      yield* wait(call.cache.notes.check());
    }
    const url = !call.cache.storage.isReadOnly && isPushing(call.settings) && remoteOf(call.settings);
    if (url) sharing().pushLater(call, header, url);
    return packed;
  } catch (error) {
    reportStoreFailure(call, error);
    return refused('the cache failed');
  }
}

export function* enforceBounds(call: Call<unknown>): Steps<void> {
  const { settings } = call;
  for (const [name, bound] of [
    [call.name, settings],
    [undefined, settings.folderBound],
  ] as const) {
    if (!bound || !isBounded(bound)) continue;
    try {
      for (const entry of yield* wait(evict(call, name, bound))) report(call, { type: 'evicted', entry });
    } catch (error) {
      reportStoreFailure(call, error);
    }
  }
}

/** Stores a result if it may and can be stored, and never fails. Gives its bytes, if it was turned into any. */
export function* save<T>(
  call: Call<T>,
  begun: Computed<T>,
  computation: Computation,
  occasion: Occasion,
): Steps<Packed | undefined> {
  const computed = begun.rest
    ? yield* wait(begun.rest((whole) => save(call, whole, computation, occasion)))
    : begun;
  if (call.settings.ttlFor && computed.refusal === undefined)
    computed.meta = { ...computed.meta, ttl: call.asFunction!.ttlOf(computed.value) };
  const forbidden = computed.refusal === undefined ? undefined : refused(computed.refusal);
  const unwanted =
    forbidden ?? (yield* checkWanted(call, computed)) ?? (yield* checkCurrent(call, computation));
  // Calls that wait for this one get their copies from the bytes, also of a result that is not wanted in the store.
  const temps: string[] = [];
  const packed =
    forbidden ??
    (unwanted && computation.joiners === 0 ? unwanted : yield* pack(call, computed, computation, temps));
  const inherited = dependenciesOf(computation)?.whyUncacheable;
  const outcome =
    unwanted ??
    (inherited === undefined ? undefined : refused(inherited)) ??
    (packed.tag === 'refused'
      ? packed
      : (checkSize(call, packed.header) ?? (yield* write(call, computed, packed, occasion))));
  for (const temp of temps) attempt(() => removeFile(temp));
  const flaw = inherited ?? (forbidden || computed.isDefinite ? undefined : unwanted?.why);
  const whyUncacheable = flaw && `which was not stored: ${flaw}`;
  const { parent } = computation;
  if (whyUncacheable) markCallersUncacheable(call, whyUncacheable, parent, call.asRequest && call.key);
  else recordCall(call, call.key, timesFor(call, computed.serverExpiresAt, computed.meta?.ttl), parent);

  try {
    yield* wait(computed.afterSave?.(outcome.tag === 'packed'));
  } catch (error) {
    reportStoreFailure(call, error);
  }
  const { computeMs } = computation;
  if (outcome.tag === 'refused') {
    yield* wait(call.asRequest?.onUnstored(outcome.why));
    report(call, { type: 'skipped', computeMs, why: outcome.why });
  } else {
    const renewed = computed.confirmed !== undefined;
    call.isUnchanged =
      renewed || (call.asFunction && occasion.found.entry?.header.bodyCrc === outcome.header.bodyCrc);
    report(call, { type: 'stored', computeMs, size: outcome.header.size, renewed });
    yield* enforceBounds(call);
  }
  return packed.tag === 'packed' ? { ...packed, whyUncacheable } : undefined;
}
