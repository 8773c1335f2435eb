import type { EntryHeader, InnerCall } from '../../store/header.js';
import type { Listing } from './listing.js';

/**
 * An entry's time without that of the cached calls that were computed inside it. Those will hit, or are counted
 * themselves. They are known by when they were made, and may have run side by side.
 */
export function ownTimeOf(
  { createdAt, computeMs, dependencies }: EntryHeader,
  listingFor: (inner: InnerCall) => Listing | undefined,
): number {
  const start = createdAt - computeMs;
  const spans = (dependencies?.inner ?? [])
    .flatMap((inner) => {
      const listing = listingFor(inner);
      return listing ? (inner.keys?.flatMap((key) => listing.withShortKey(key)) ?? listing.entries) : [];
    })
    .filter(
      ({ header }) =>
        header.createdAt > start && header.createdAt <= createdAt && header.computeMs < computeMs,
    )
    .map(({ header }) => [header.createdAt - header.computeMs, header.createdAt] as const)
    .sort(([a], [b]) => a - b);
  let [own, reached] = [computeMs, start];
  for (const [from, to] of spans) {
    own -= Math.max(0, to - Math.max(from, reached));
    reached = Math.max(reached, to);
  }
  return Math.max(0, own);
}
