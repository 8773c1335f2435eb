import { BoundedMap } from '../objects/bounded-map.js';
import { describeChange, differingLabels } from '../call/report/differences.js';
import type { Miss } from '../call/report/events.js';
import type { NamedCache } from '../call/notes/named-cache.js';
import {
  type FunctionRecord,
  type IdentityChange,
  readRecord,
  type RecordedIdentity,
  updateRecord,
} from '../call/notes/record.js';
import { statOf } from '../disk/file-state.js';
import { hashParts, type Identity, RULES_VERSION } from '../identity/identity.js';
import { listHeaders, NOT_AMONG_LISTED, QUICKLY_LISTED } from '../call/report/listing.js';
import type { Effort } from '../call/types.js';
import { attempt } from '../errors/errors.js';
import { shortHash } from '../key/arguments.js';
import { type Awaitable, quietly, runEagerly, type Steps, unlessPending, wait } from '../async/steps.js';
import type { EntryHeader } from '../store/header.js';
import { listOfNames } from '../text/text.js';
import { inputHashes, keyOf, type KeyParts } from '../key/parts.js';
import { adoptedBy } from '../releases/index.js';
import { keptHashes, partsBefore } from './earlier-keys.js';

/** For other arguments than this many, a miss is reported as new. */
const MOST_SCANNED = 20_000;

interface Scan {
  /** The function's entries by their arguments, the latest first. */
  byCall: Map<string | undefined, EntryHeader[]>;
  isWhole: boolean;
}

const scans = new WeakMap<NamedCache, Awaitable<Scan>>();
const withChangeNoted = new WeakSet<FunctionRecord>();

function* scan(cache: NamedCache, effort: Effort): Steps<Scan> {
  const byCall = new BoundedMap<string | undefined, EntryHeader[]>(MOST_SCANNED);
  const isWhole = yield* listHeaders(cache, effort === 'quick' ? QUICKLY_LISTED : Infinity, (header) =>
    byCall.obtain(header.meta.call, () => []).push(header),
  );
  for (const headers of byCall.values()) headers.sort((a, b) => b.createdAt - a.createdAt);
  return { byCall, isWhole };
}

/** The parts that earlier rules gave cannot be compared with today's. Those of a `version` can. */
function comparable({ versions }: FunctionRecord, identity: Identity): FunctionRecord['versions'] {
  return versions.filter(
    ({ rules, hash }) => hash !== identity.hash && (rules === RULES_VERSION || !identity.subject),
  );
}

/** The fewest differences first, and among equals the latest. */
function byNearness<T extends RecordedIdentity>(earlier: T[], { parts }: Identity): T[] {
  const distanceOf = (other: RecordedIdentity): number => differingLabels(other.parts, parts).length;
  return earlier.toSorted((a, b) => distanceOf(a) - distanceOf(b));
}

/** Finds an entry for the same arguments, and says how its code, captured values or inputs differ. */
export function* findChange(
  cache: NamedCache,
  identity: Identity,
  parts: KeyParts,
  effort: Effort,
): Steps<Miss | undefined> {
  const { store } = cache.storage;
  const record = yield* readRecord(store, cache.name);
  if (parts.inputs.length === 0) {
    for (const earlier of byNearness(comparable(record, identity), identity)) {
      const hashes = [earlier.hash, ...keptHashes(record, { ...earlier, salt: identity.salt })];
      for (const hash of hashes.flatMap((each) => [each, ...adoptedBy(record, each)])) {
        if (yield* wait(store.header({ name: cache.name, key: keyOf(hash, parts) })))
          return describeChange(earlier.parts, identity.parts, identity.causes, earlier.marks);
      }
    }
    return undefined;
  }
  // The key for a file's earlier content cannot be computed, so the entries are listed: once, or at each `explain`.
  if (effort === 'anew' || !unlessPending(scans.get(cache)))
    scans.set(cache, runEagerly(scan(cache, effort)));
  const { byCall, isWhole } = yield* wait(scans.get(cache)!);
  const metas = byCall.get(shortHash(parts.argsText))?.map(({ meta }) => meta) ?? [];
  const meta = metas.find((other) => identity.hash.startsWith(other.identity ?? '-')) ?? metas[0];
  if (!meta) return isWhole ? undefined : NOT_AMONG_LISTED;
  const earlier: RecordedIdentity =
    comparable(record, identity).find(({ hash }) => hash.startsWith(meta.identity ?? '-')) ?? identity;
  return describeChange(
    { ...earlier.parts, ...meta.inputs },
    { ...identity.parts, ...inputHashes(parts) },
    identity.causes,
    earlier.marks,
  );
}

function invocationOf(): string {
  const changedAt = String(statOf(process.argv[1] ?? '')?.mtimeMs);
  return shortHash(JSON.stringify([changedAt, process.argv.slice(2)]));
}

/** The captured values that have been the only change twice in a row, and that look as if they will be again. */
function findUnstable(
  change: IdentityChange,
  { change: before }: FunctionRecord,
  { volatile, credentials }: Identity,
): string[] {
  const labels = Object.keys(change.parts);
  if (before?.to.hash !== change.from.hash || Object.keys(before.parts).join() !== labels.join()) return [];
  const names = labels.map((label) => label.replace(/^value /, ''));
  const isByItself = (name: string): boolean =>
    credentials?.includes(name) === true ||
    (volatile?.includes(name) === true &&
      !name.startsWith('process.') &&
      before.invocation === change.invocation);
  return labels.every((label) => label.startsWith('value ')) && names.every(isByItself) ? names : [];
}

export function changeTo(identity: Identity, record: FunctionRecord): IdentityChange | undefined {
  const { salt, parts } = identity;
  const [nearest] = byNearness(comparable(record, identity), identity);
  const from = nearest ?? record.versions[0];
  if (!from || adoptedBy(record, identity.hash).includes(from.hash)) return undefined;
  const differing = nearest ? differingLabels(from.parts, parts) : [];
  // What differed within one run, such as a factory's parameter, tells two wrappers apart. It is no edit.
  const siblings = record.versions.filter(({ run, code }) => run === from.run && code === from.code);
  const labels = differing.filter((label) =>
    siblings.every((other) => other.parts[label] === from.parts[label]),
  );
  const isSibling = labels.length < differing.length;
  if (isSibling && (labels.length === 0 || salt === undefined)) return undefined;
  const changes: IdentityChange['parts'] = {};
  for (const label of labels) changes[label] = [from.parts[label] ?? null, parts[label] ?? null];
  return {
    from: { hash: isSibling ? hashParts(salt!, partsBefore(parts, changes)) : from.hash, code: from.code },
    to: { hash: identity.hash, code: identity.code },
    parts: changes,
    invocation: invocationOf(),
  };
}

export function* findEdit(cache: NamedCache, identity: Identity): Steps<Miss | undefined> {
  const record = yield* cache.earlierRecord();
  if (record.versions.some(({ hash }) => hash === identity.hash)) return undefined;
  const from = changeTo(identity, record)?.from.hash;
  const earlier = comparable(record, identity).find(({ hash }) => hash === from);
  return (
    earlier && attempt(() => describeChange(earlier.parts, identity.parts, identity.causes, earlier.marks))
  );
}

/**
 * Records how the first new identity of this process differs from that of an earlier run, for `fetchkeep keep`.
 * That is done before the function runs, so that the script can be stopped and the change kept.
 */
export function* noteChange(cache: NamedCache, identity: Identity): Steps<void> {
  const record = yield* cache.earlierRecord();
  if (withChangeNoted.has(record) || record.versions.some(({ hash }) => hash === identity.hash)) return;
  const change = changeTo(identity, record);
  if (!change) return;
  withChangeNoted.add(record);
  const changing = findUnstable(change, record, identity);
  if (changing.length > 0) {
    cache.warn(
      'ALWAYS_MISSES',
      `it has missed in two runs in a row only because ${changing.join(' and ')} changed. If that does not affect the result, add ignore: ${listOfNames(changing)}.`,
    );
  }
  // Not awaited: the function must not start later for this, and `save`'s update is queued after it.
  void quietly(() =>
    updateRecord(cache.storage.store, cache.name, (stored) => Boolean((stored.change = change))),
  );
}
