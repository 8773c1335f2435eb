// An identity of today's adopts the one that an earlier release gave the same function, and with it that one's entries.
// Earlier rules may overlook an edit, so only the first identity that asks may adopt it.
import { type Awaitable, quietly, type Steps } from '../async/steps.js';
import type { NamedCache } from '../call/notes/named-cache.js';
import { type Adoption, type FunctionRecord, updateRecord } from '../call/notes/record.js';
import { type Identity, RULES_VERSION } from '../identity/identity.js';
import type { PrivateMember } from '../identity/runtime/inspector.js';
import type { KeyContext } from '../key/arguments.js';
import type { KeyParts } from '../key/parts.js';
import { getOrCreate } from '../objects/bounded-map.js';
import type { AnyFunction } from '../objects/shapes.js';

export const MOST_ADOPTIONS = 5000;

export interface ArgumentReader {
  trace(fn: AnyFunction, holder: object | undefined): Identity;
  privateMembersOf(value: object): PrivateMember[] | undefined;
}

/** Keys a call's arguments again, by other rules. `traced` has the identities of the functions among them. */
export type Rekey = (
  overridesFor: (reader: ArgumentReader) => Partial<KeyContext & { asOf(identity: Identity): Identity }>,
  files: Identity['files'],
) => Steps<{ parts: KeyParts; traced: Identity[] } | undefined>;

/** What a release needs to work out its key for a call. */
export interface EarlierCall {
  cache: NamedCache;
  record: FunctionRecord;
  identity: Identity;
  /** The identity's hashes before the changes that were kept. */
  kept: string[];
  /** The hashes that an earlier release's identity had before the changes that were kept in that release. */
  keptBefore(earlier: Pick<Identity, 'hash' | 'parts' | 'salt'>): string[];
  wrapped: { name: string; project: string; settings: { version?: unknown }; firstUse?: 'call' | 'query' };
  rekey: Rekey;
}

/** The adoptions that this process knows of, by the earlier hash, whether or not they could be saved. */
const adoptions = new WeakMap<FunctionRecord, Map<string, Adoption>>();
/** The adoptions that this process has made itself. */
export const newAdoptions = new WeakSet<Adoption>();

export const short = (hash: string): string => hash.slice(0, 16);

export function adoptionsOf(record: FunctionRecord): Map<string, Adoption> {
  return getOrCreate(adoptions, record, () => new Map(Object.entries(record.adopted)));
}

/** The earlier hashes that an identity has adopted, itself or through one of those. `rules` picks those of one version. */
export function adoptedBy(record: FunctionRecord, hash: string, rules?: number): string[] {
  const adoptions = adoptionsOf(record);
  const found = new Set([hash]);
  for (const owner of found)
    for (const [earlier, { by }] of adoptions) if (by === short(owner)) found.add(earlier);
  return [...found]
    .slice(1)
    .filter((earlier) => rules === undefined || (adoptions.get(earlier)!.rules ?? 1) === rules);
}

/** Gives the earlier hash, unless another identity has adopted it. */
export function adopt(
  record: FunctionRecord,
  { hash, code }: Identity,
  earlier: Pick<Identity, 'hash' | 'code'> | undefined,
  details: Pick<Adoption, 'rules' | 'at'> = {},
): string | undefined {
  const adopted = adoptionsOf(record);
  if (earlier && !adopted.has(earlier.hash) && adopted.size < MOST_ADOPTIONS) {
    const adoption = { by: short(hash), byCode: code, code: earlier.code, ...details };
    adopted.set(earlier.hash, adoption);
    newAdoptions.add(adoption);
  }
  return earlier && adoptedBy(record, hash).includes(earlier.hash) ? earlier.hash : undefined;
}

/** Never fails, since a read-only cache serves the entries all the same. */
export function saveAdoptions(cache: NamedCache, record: FunctionRecord, hashes: string[]): Awaitable<void> {
  const adopted = adoptionsOf(record);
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

/** Saves an adoption at a miss too, or `prune` would take the earlier identity's entries for superseded. */
export function* adoptRecorded(cache: NamedCache, identity: Identity): Steps<void> {
  const record = yield* cache.earlierRecord();
  const earlier = record.oldestRules < RULES_VERSION ? adoptedBy(record, identity.hash) : [];
  if (record.versions.some(({ hash }) => earlier.includes(hash))) void saveAdoptions(cache, record, earlier);
}
