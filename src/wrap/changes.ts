import type { Miss } from '../call/events.js';
import type { NamedCache } from '../call/named-cache.js';
import { readRecord, type RecordedIdentity } from '../call/record.js';
import { shortHash } from '../key/arguments.js';
import type { Meta } from '../store/header.js';
import { inputHashes, keyOf, type KeyParts } from './call-key.js';

type Hashes = Record<string, string>;

const scans = new WeakMap<NamedCache, Promise<Map<string | undefined, Meta[]>>>();

/** Labels are `kind name`, or a bare `deps[n]`. */
function compare(before: Hashes, after: Hashes): Miss | undefined {
  const labels = [...new Set([...Object.keys(after), ...Object.keys(before)])].filter(
    (label) => before[label] !== after[label],
  );
  if (labels.length === 0) return undefined;
  const has = (kind: string): boolean => labels.some((label) => label.startsWith(kind));
  const reason = has('code ') ? 'code' : has('value ') ? 'captured' : has('file ') ? 'file' : 'deps';
  // If a helper was edited, the names that it has started or stopped using are not listed as changes too.
  const edited = labels.filter((label) => label in before && label in after);
  const named = reason === 'code' && edited.some((label) => label.startsWith('code ')) ? edited : labels;
  return { reason, changed: [...new Set(named.map((label) => label.replace(/^(code|value|file) /, '')))] };
}

/** The function's entries by their arguments, the latest first. */
async function scan({ storage, name }: NamedCache): Promise<Map<string | undefined, Meta[]>> {
  const headers = (await storage.store.list(name))
    .flatMap(({ header }) => header ?? [])
    .sort((a, b) => b.createdAt - a.createdAt);
  const byCall = new Map<string | undefined, Meta[]>();
  for (const { meta } of headers) {
    if (!byCall.has(meta.call)) byCall.set(meta.call, []);
    byCall.get(meta.call)!.push(meta);
  }
  return byCall;
}

/** Finds an entry for the same arguments, and says how its code, captured values or inputs differ. */
export async function findChange(
  cache: NamedCache,
  identity: RecordedIdentity,
  parts: KeyParts,
  isAsked: boolean,
): Promise<Miss | undefined> {
  const { store } = cache.storage;
  const { versions } = await readRecord(store, cache.name);
  if (parts.inputs.length === 0) {
    let nearest: Miss | undefined;
    for (const earlier of versions) {
      if (
        earlier.hash === identity.hash ||
        !(await store.header({ name: cache.name, key: keyOf(earlier.hash, parts) }))
      )
        continue;
      const change = compare(earlier.parts, identity.parts);
      if (change && (!nearest || change.changed.length < nearest.changed.length)) nearest = change;
    }
    return nearest;
  }
  // The key for a file's earlier content cannot be computed, so the entries are listed: once, or at each `explain`.
  if (isAsked || !scans.has(cache)) scans.set(cache, scan(cache));
  const metas = (await scans.get(cache)!).get(shortHash(parts.argsText)) ?? [];
  const meta = metas.find((other) => identity.hash.startsWith(other.identity ?? '-')) ?? metas[0];
  if (!meta) return undefined;
  const earlier = versions.find(({ hash }) => hash.startsWith(meta.identity ?? '-')) ?? identity;
  return compare({ ...earlier.parts, ...meta.inputs }, { ...identity.parts, ...inputHashes(parts) });
}
