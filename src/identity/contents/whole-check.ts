// A large value is too slow to read at each call. This file decides when all of it is checked, and undoes what was
// stored while a change went unseen.
import { warnOnce } from '../../errors/errors.js';
import { uptimeMs } from '../../platform/uptime.js';

export interface StoredEntry {
  /** A batch's run stores an entry for each item. */
  keys: string[];
  computeMs: number;
  /** One function for all the entries of a cache. */
  remove: (entries: StoredEntry[]) => void;
  isRemoved?: boolean;
}

/** The checks may take this share of the process's time. */
const SHARE = 0.1;
/** Beyond that share, one value gets no more checks than this for the first calls of all its functions. */
const MOST_EARLY_CHECKS = 30;

let spentMs = 0;
/** The values that calls have used since their last check. */
const owed = new Set<WholeCheck>();
let isListening = false;
let isExiting = false;

function checkOwed(): void {
  for (const each of [...owed]) each.check();
}

function checkAtExit(): void {
  if (isListening) return;
  isListening = true;
  // A store across the network can be reached only at the first of these, and `process.exit` skips that.
  process.on('beforeExit', checkOwed).on('exit', () => ((isExiting = true), checkOwed()));
}

function warn(label: string, removed: number): void {
  const removal = removed > 0 ? `, and the ${removed} stored since then have been removed` : '';
  const message = `the captured value of ${label} has changed in place. It is too large to check at each call, so results since its last check may be wrong${removal}. Pass it as an argument, or change a copy.`;
  // `emitWarning` waits for a tick that no longer comes.
  if (isExiting)
    process.emit(
      'warning',
      Object.assign(new Error(message), { name: 'FetchkeepWarning', code: 'FETCHKEEP_INPUT_CHANGED' }),
    );
  else warnOnce(label, 'INPUT_CHANGED', message);
}

/** One large value, from when it was read whole until it is found to have changed. All functions that use it share this. */
export class WholeCheck {
  hasChanged = false;
  private label = '';
  private isUnchanged = (): boolean => true;
  private costMs = 0;
  private earlyChecks = 0;
  /** Whether the trace for the present call has read all of it. */
  private isFresh = false;
  /** Whether its function changes it. It then counts by its first value, as other state does. */
  private isState = false;
  private stored: StoredEntry[] = [];

  /** The latest trace says how to check it. */
  checkBy(label: string, isUnchanged: () => boolean): void {
    this.label = label;
    this.isUnchanged = isUnchanged;
  }

  /** A trace has just read all of it. */
  noteRead(costMs: number, hasChanged = false): void {
    this.isFresh = true;
    this.settle(costMs, hasChanged);
  }

  check(mayBeOwnChange = false): void {
    const start = uptimeMs();
    let hasChanged = true;
    try {
      hasChanged = !this.isState && !this.isUnchanged();
    } catch {
      // The next trace meets the same failure, and reports it.
    }
    this.isState ||= hasChanged && mayBeOwnChange;
    this.settle(uptimeMs() - start, hasChanged && !this.isState);
  }

  private settle(costMs: number, hasChanged: boolean): void {
    const { stored } = this;
    this.costMs = costMs;
    this.stored = [];
    this.hasChanged ||= hasChanged;
    if (!owed.delete(this) || !hasChanged) return;
    for (const remove of new Set(stored.map((entry) => entry.remove)))
      remove(stored.filter((entry) => entry.remove === remove));
    warn(this.label, stored.length);
  }

  private checkIfAffordable(isEarly: boolean, mayBeOwnChange = false): void {
    if (isEarly && this.earlyChecks++ < MOST_EARLY_CHECKS) return this.check(mayBeOwnChange);
    const start = uptimeMs();
    if (spentMs + this.costMs > start * SHARE) {
      checkAtExit();
      return void owed.add(this);
    }
    this.check(mayBeOwnChange);
    checkOwed();
    spentMs += uptimeMs() - start;
  }

  /** `isEarly` is for the first few calls of a function. */
  beforeCall(isEarly: boolean): void {
    if (!this.isFresh && !this.hasChanged) this.checkIfAffordable(isEarly);
    this.isFresh = false;
  }

  /** A result that took longer than a check is never put at risk. */
  beforeStore(entry: StoredEntry, isEarly: boolean, mayBeOwnChange: boolean): void {
    if (this.hasChanged) return;
    if (entry.computeMs > this.costMs) this.check(mayBeOwnChange);
    else this.checkIfAffordable(isEarly, mayBeOwnChange);
    if (owed.has(this)) this.stored.push(entry);
  }
}
