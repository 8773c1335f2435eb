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
}

function hashWhole({ contents, hashAll }: LargeValue): void {
  const start = Date.now();
  contents.digest = hashAll();
  contents.hashMs = Date.now() - start;
}

function addSampled(graph: Graph, large: LargeValue, isExcused = (): boolean => false): string | undefined {
  const { label, watched, contents, hashAll } = large;
  const { digest, hashMs = 0 } = contents;
  if (digest !== undefined)
    graph.sampled.push({ label, watched, hashMs, isUnchanged: () => isExcused() || hashAll() === digest });
  return digest;
}

/** For a package's table, whose sample holds no objects. Nothing if it cannot be keyed. */
export function digestOfTable(graph: Graph, large: LargeValue): string | undefined {
  if (large.contents.digest === undefined) hashWhole(large);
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
  if (contents.digest === undefined || (known !== sampleHash && !isOnlyKnownByHash)) hashWhole(large);
  sampleHashes.set(contents, sampleHash);
  return addSampled(graph, large, isChangedByCall)!;
}
