// What the calls of this process have left at each path, or would have left had they not hit.
import { BoundedMap } from '../../objects/bounded-map.js';
import type { NamedCache } from '../notes/named-cache.js';

const MOST_STATES = 10_000;

export interface Left {
  /** The latest call that left it. */
  cache: NamedCache;
  key: string;
  state: string;
  isHit: boolean;
  isAppended?: boolean;
  /** Whether a run or a hit has really written it anew, so that what other calls had appended is gone. */
  isRewritten: boolean;
  /** Set while it is not as the latest call would have left it. */
  isStale?: boolean;
  /** Each function that has left it undeclared, with whether its record says that it is scratch. */
  caches: Map<NamedCache, boolean>;
  isScratch?: boolean;
  /** The states that the calls before the latest have left. */
  earlier: Set<string>;
}

export const leftFiles = new BoundedMap<string, Left>(50_000);

export function noteLeft(
  path: string,
  latest: Pick<Left, 'cache' | 'key' | 'state' | 'isHit'>,
  isRewritten: boolean,
): Left {
  const left = leftFiles.obtain(path, () => ({
    ...latest,
    isRewritten,
    caches: new Map(),
    earlier: new Set(),
  }));
  if (left.state !== latest.state && left.earlier.size < MOST_STATES) left.earlier.add(left.state);
  left.isRewritten ||= isRewritten;
  return Object.assign(left, latest);
}
