// A large value is hashed whole once. After that, the hash is used until a sample, or a `WholeCheck`, shows a change.
import { unobserved } from '../../disk/unobserved.js';
import { uptimeMs } from '../../platform/uptime.js';
import { watchedSelf } from '../contents/contents.js';
import type { Contents, WatchedValue } from '../contents/watched-value.js';
import { WholeCheck } from '../contents/whole-check.js';
import { type Graph, within } from './graph.js';
import type { Trace } from './trace.js';

interface LargeValue {
  label: string;
  value: object;
  watched: WatchedValue;
  /** The sample that counts. It carries the hash of the whole. */
  contents: Contents;
  /** `isCheck` says that the trace is over, so that nothing is to be added to it. */
  hashAll: (isCheck?: boolean) => string | undefined;
  /** Stands for the rules and the `ignore` that `hashAll` goes by. */
  variant: string;
}

function digestOf({ contents, variant }: LargeValue): string | undefined {
  const known = contents.digests?.get(variant);
  return known?.whole.hasChanged ? undefined : known?.digest;
}

function hashWhole(large: LargeValue): void {
  const { contents, hashAll, variant } = large;
  const [start, before, earlier] = [uptimeMs(), digestOf(large), contents.digests?.get(variant)?.whole];
  const digest = hashAll();
  const whole = earlier && digest === before ? earlier : new WholeCheck();
  if (whole !== earlier) earlier?.noteRead(0, true);
  whole.noteRead(uptimeMs() - start);
  (contents.digests ??= new Map()).set(variant, { digest, whole });
}

function addSampled(graph: Graph, large: LargeValue, isExcused = (): boolean => false): string | undefined {
  const { label, value, watched, contents, hashAll, variant } = large;
  const { digest, whole } = contents.digests!.get(variant)!;
  if (digest === undefined || contents.isWhole) return digest;
  whole.checkBy(
    label,
    () => watched.ownChanges > 0 || isExcused() || unobserved(() => hashAll(true)) === digest,
  );
  const mayBeState = (): boolean =>
    watched.isInPackage || graph.writes.has(value) || Boolean(graph.usages.get(value)?.changes.size);
  graph.sampled.push({ label, whole, mayBeState });
  return digest;
}

/** The objects of a value that the walk met after `MOST_WATCHED`. Only a `WholeCheck` reads them again. */
export type Unwatched = { owner: object; watched: WatchedValue; contents: Contents }[];

export function addUnwatched(graph: Graph, label: string, parts: Unwatched): void {
  const whole = new WholeCheck();
  whole.noteRead(0);
  whole.checkBy(label, () =>
    parts.every(({ watched, contents }) => (watched.refresh(), watched.latest === contents)),
  );
  graph.sampled.push({ label, whole, mayBeState: () => parts.some(({ owner }) => graph.writes.has(owner)) });
}

/** For a package's table, whose sample holds no objects. Nothing if it cannot be keyed. */
export function digestOfTable(graph: Graph, large: LargeValue): string | undefined {
  if (digestOf(large) === undefined) hashWhole(large);
  return addSampled(graph, large);
}

/** For an array, a Map, a Set, binary data or plain data. */
export function digestOfCollection(
  { graph, memory: { sampleHashes } }: Trace,
  large: LargeValue,
  sampleHash: string,
): string | undefined {
  const { value, contents, watched } = large;
  const isChangedByCall = (): boolean =>
    [...within(graph, [value])].some((inner) => watchedSelf(inner).ownChanges > 0);
  const known = sampleHashes.get(contents);
  // Once a cached call has changed it, its first value is known only by the hash that was taken before.
  const isOnlyKnownByHash = (contents !== watched.latest || isChangedByCall()) && known === undefined;
  if (digestOf(large) === undefined || (known !== sampleHash && !isOnlyKnownByHash)) hashWhole(large);
  sampleHashes.set(contents, sampleHash);
  return addSampled(graph, large, isChangedByCall);
}
