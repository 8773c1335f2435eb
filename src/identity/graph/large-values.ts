// A large value is hashed whole once. After that, the hash is used for as long as a sample of the value stays the same.
import { watchedSelf } from '../contents/contents.js';
import type { Contents, WatchedValue } from '../contents/watched-value.js';
import { type Graph, within } from './graph.js';
import type { Trace } from './trace.js';

export interface LargeValue {
  label: string;
  watched: WatchedValue;
  /** The sample that counts. It carries the hash of the whole. */
  contents: Contents;
  hashAll: () => string | undefined;
  /** Stands for the rules and the `ignore` that `hashAll` goes by. */
  variant: string;
}

const digestOf = ({ contents, variant }: LargeValue): string | undefined =>
  contents.digests?.get(variant)?.digest;

function hashWhole({ contents, hashAll, variant }: LargeValue): void {
  const start = Date.now();
  (contents.digests ??= new Map()).set(variant, { digest: hashAll(), hashMs: Date.now() - start });
}

function addSampled(graph: Graph, large: LargeValue, isExcused = (): boolean => false): string | undefined {
  const { label, watched, contents, hashAll, variant } = large;
  const { digest, hashMs = 0 } = contents.digests?.get(variant) ?? {};
  if (digest !== undefined)
    graph.sampled.push({ label, watched, hashMs, isUnchanged: () => isExcused() || hashAll() === digest });
  return digest;
}

/** For a package's table, whose sample holds no objects. Nothing if it cannot be keyed. */
export function digestOfTable(graph: Graph, large: LargeValue): string | undefined {
  if (digestOf(large) === undefined) hashWhole(large);
  return addSampled(graph, large);
}

/** For an array, a Map, a Set or binary data. */
export function digestOfCollection(
  { graph, memory: { sampleHashes } }: Trace,
  large: LargeValue,
  value: object,
  sampleHash: string,
): string {
  const { contents, watched } = large;
  const isChangedByCall = (): boolean =>
    [...within(graph, [value])].some((inner) => watchedSelf(inner).ownChanges > 0);
  const known = sampleHashes.get(contents);
  // Once a cached call has changed it, its first value is known only by the hash that was taken before.
  const isOnlyKnownByHash = (contents !== watched.latest || isChangedByCall()) && known === undefined;
  if (digestOf(large) === undefined || (known !== sampleHash && !isOnlyKnownByHash)) hashWhole(large);
  sampleHashes.set(contents, sampleHash);
  return addSampled(graph, large, isChangedByCall)!;
}
