import type { NamedCache } from '../call/notes/named-cache.js';
import {
  type Adoption,
  type FunctionRecord,
  type IdentityChange,
  updateRecord,
} from '../call/notes/record.js';
import type { Alias } from '../call/types.js';
import { hashParts, type Identity } from '../identity/identity.js';
import { type Awaitable, quietly, type Steps } from '../async/steps.js';
import type { FileRef } from '../values/file.js';
import { keyOf, type KeyParts, materialOf } from './call-key.js';

// An entry may lie under the key of an earlier identity that this one stands for: one from before a change that was
// declared harmless, or the one that release 8313d9c gave the same function.

const MOST_KEPT_IDENTITIES = 16;
const MOST_ADOPTIONS = 5000;

/** The call, as far as its keys are concerned. */
export interface Keyed {
  cache: NamedCache;
  identity: Identity;
  parts: KeyParts;
  /** The parts as the release made them, with the identities of the functions among the arguments. */
  format1Parts(files: FileRef[]): Steps<{ parts: KeyParts; traced: Identity[] } | undefined>;
}

/** What this process has settled about one name, whether or not the store could be told. */
interface Claims {
  adopted: Map<string, Adoption>;
  /** The identities of the release that this process was the first to take over. */
  fresh: Set<string>;
  /** Which identity has asked for each of their keys. */
  askedBy: Map<string, string>;
}

const claimsByRecord = new WeakMap<FunctionRecord, Claims>();
const short = (hash: string): string => hash.slice(0, 16);

function claimsOf(record: FunctionRecord): Claims {
  if (!claimsByRecord.has(record))
    claimsByRecord.set(record, {
      adopted: new Map(Object.entries(record.adopted)),
      fresh: new Set(),
      askedBy: new Map(),
    });
  return claimsByRecord.get(record)!;
}

export function partsBefore(parts: Identity['parts'], changes: IdentityChange['parts']): Identity['parts'] {
  const before = { ...parts };
  for (const [label, [hash]] of Object.entries(changes)) {
    if (hash === null) delete before[label];
    else before[label] = hash;
  }
  return before;
}

/** The hashes that an identity had before the changes that were kept. A change applies to each wrapper of a factory. */
export function keptHashes(
  { kept }: FunctionRecord,
  { hash, parts, salt }: Pick<Identity, 'hash' | 'parts' | 'salt'>,
): string[] {
  const found = new Map<string, Identity['parts']>([[hash, parts]]);
  for (const [current, currentParts] of found) {
    for (const change of found.size < MOST_KEPT_IDENTITIES ? kept : []) {
      const changes = Object.entries(change.parts);
      const applies =
        changes.length > 0 && changes.every(([label, [, after]]) => (currentParts[label] ?? null) === after);
      const earlier = partsBefore(currentParts, change.parts);
      if (change.to.hash === current) found.set(change.from.hash, earlier);
      else if (applies && salt !== undefined) found.set(hashParts(salt, earlier), earlier);
    }
  }
  return [...found.keys()].slice(1);
}

export function adoptedBy(record: FunctionRecord, hash: string): string | undefined {
  for (const [earlier, { by }] of claimsOf(record).adopted) if (by === short(hash)) return earlier;
  return undefined;
}

/** An identity of the release goes to the first of today's that asks for it, so that a later edit misses. */
function claim(record: FunctionRecord, identity: Identity): string | undefined {
  const { adopted, fresh } = claimsOf(record);
  const earlier = identity.format1?.();
  if (!earlier) return undefined;
  if (!adopted.has(earlier.hash) && adopted.size < MOST_ADOPTIONS) {
    adopted.set(earlier.hash, { by: short(identity.hash), byCode: identity.code, code: earlier.code });
    fresh.add(earlier.hash);
  }
  return adopted.get(earlier.hash)?.by === short(identity.hash) ? earlier.hash : undefined;
}

/** Tells the store of these claims. A cache that is read-only serves the entries all the same. */
function saveClaims(cache: NamedCache, record: FunctionRecord, hashes: string[]): Awaitable<void> {
  const { adopted } = claimsOf(record);
  const unsaved = hashes.filter(
    (hash) => JSON.stringify(record.adopted[hash]) !== JSON.stringify(adopted.get(hash)),
  );
  if (unsaved.length === 0) return undefined;
  for (const hash of unsaved) record.adopted[hash] = structuredClone(adopted.get(hash)!);
  return quietly(() =>
    updateRecord(cache.storage.store, cache.name, (stored) => {
      for (const hash of unsaved) stored.adopted[hash] = adopted.get(hash)!;
      return true;
    }),
  );
}

/**
 * The release read captured values only at the first call, so what it stored after a change lies under the first
 * identity too. Each such entry goes to the identity that asks for it first, in the run that adopts them.
 */
function mayUse(record: FunctionRecord, earlier: string, key: string, identity: Identity): boolean {
  const { adopted, fresh, askedBy } = claimsOf(record);
  const adoption = adopted.get(earlier)!;
  const isFresh = fresh.has(earlier) && askedBy.size < MOST_ADOPTIONS;
  if (isFresh && !askedBy.has(short(key))) askedBy.set(short(key), short(identity.hash));
  return (adoption.later?.[short(key)] ?? askedBy.get(short(key)) ?? adoption.by) === short(identity.hash);
}

function* format1Aliases(call: Keyed, record: FunctionRecord, kept: string[]): Steps<Alias[]> {
  const { cache, identity } = call;
  const first = identity.first ?? identity;
  const adopted = adoptedBy(record, first.hash) ?? claim(record, first);
  const files = identity.files.length > 0 ? (identity.format1?.()?.files ?? identity.files) : [];
  const old = yield* call.format1Parts(files);
  const ofArguments = old?.traced.map((traced) => claim(record, traced)) ?? [];
  if (!old || !ofArguments.every((hash) => hash !== undefined)) return [];

  const aliases = kept
    .flatMap((hash) => adoptedBy(record, hash) ?? [])
    .map((hash) => aliasOf(hash, old.parts));
  // A function with a `version` has the identity that it had, but a function among its arguments does not.
  if (!identity.format1)
    aliases.push({
      ...aliasOf(identity.hash, old.parts),
      onHit: () => saveClaims(cache, record, ofArguments),
    });
  const alias = adopted && aliasOf(adopted, old.parts);
  if (!alias || !mayUse(record, adopted, alias.key, identity)) return aliases;
  const onHit = (): Awaitable<void> => {
    const adoption = claimsOf(record).adopted.get(adopted)!;
    if (adoption.by !== short(identity.hash))
      (adoption.later ??= {})[short(alias.key)] = short(identity.hash);
    return saveClaims(cache, record, [adopted, ...ofArguments]);
  };
  return [...aliases, { ...alias, onHit }];
}

function aliasOf(hash: string, parts: KeyParts): Alias {
  return { key: keyOf(hash, parts), secret: () => materialOf(hash, parts) };
}

/** At a miss, a function whose earlier identity is on record takes that over, so that its entries are not superseded. */
export function* adoptRecorded(cache: NamedCache, identity: Identity): Steps<void> {
  const record = yield* cache.earlierRecord();
  const earlier = record.hasFormat1 ? adoptedBy(record, identity.hash) : undefined;
  if (record.versions.some(({ hash }) => hash === earlier)) void saveClaims(cache, record, [earlier!]);
}

export function* findAliases(call: Keyed): Steps<Alias[]> {
  const record = yield* call.cache.earlierRecord();
  if (record.kept.length === 0 && !record.hasFormat1) return [];
  const kept = keptHashes(record, call.identity);
  const aliases = kept.map((hash) => aliasOf(hash, call.parts));
  return record.hasFormat1 ? [...aliases, ...(yield* format1Aliases(call, record, kept))] : aliases;
}
