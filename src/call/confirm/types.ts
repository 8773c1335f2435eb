import type { Steps } from '../../async/steps.js';
import type { IdentityChange } from '../notes/record.js';
import type { Miss } from '../report/events.js';

/** The stored results that a change outdates. */
export interface Cost {
  /** By each entry's key: the time that it took, without that of the cached calls in it. */
  times: Map<string, number>;
  /** The functions that they belong to. */
  names: string[];
  /** Whether there may be more. */
  isPartial: boolean;
}

/** The change without which a call would have hit. */
export interface Outdating {
  miss: Miss;
  /** A hash for each helper, value or file that changed. It is the same in all functions that use the thing. */
  marks: string[];
  /** What `keep` has to record. Unset if keeping would not bring the result back. */
  keepable?: IdentityChange;
  /** `isThorough` reads any number of entries, and those of the other functions that have `confirm`. */
  findCost(isThorough: boolean): Steps<Cost>;
}
