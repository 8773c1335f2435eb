import { quietly, runEagerly } from '../async/steps.js';
import { invalidate } from '../call/notes/invalidations.js';
import type { NamedCache } from '../call/notes/named-cache.js';
import { Computation } from '../call/run/computation.js';
import {
  dependenciesOf,
  inherit,
  recordFile,
  markCallersUncacheable,
} from '../call/dependencies/dependencies.js';
import { Dependencies } from '../call/dependencies/run-record.js';
import type { Objection } from '../call/types.js';
import type { StoredEntry } from '../identity/contents/whole-check.js';
import type { Identity, RecordedEffects } from '../identity/identity.js';
import { getOrCreate } from '../objects/bounded-map.js';
import { listOfNames } from '../text/text.js';

/** Lazy values are checked at only this many of a run's files and inner calls: a check is slow, and they fill early. */
const MOST_LAZY_CHECKS = 20;

const removers = new WeakMap<NamedCache, StoredEntry['remove']>();

/** Removes entries, and outdates the callers that have used them. It waits for nothing, since the process may be exiting. */
function removerOf(cache: NamedCache): StoredEntry['remove'] {
  const { name } = cache;
  const { store } = cache.storage;
  return getOrCreate(removers, cache, () => (entries) => {
    for (const entry of entries) entry.isRemoved = true;
    const keys = entries.flatMap((entry) => entry.keys);
    for (const key of keys) void quietly(() => store.remove({ name, key }));
    void quietly(() => runEagerly(invalidate(store, name, keys)));
  });
}

/** Watches what a call's function, and the functions among its arguments, capture while it runs. */
export class ObservedRun {
  readonly effects: RecordedEffects = {};
  private readonly identities: Identity[];
  private readonly key: string;
  private readonly entryKeys: string[];
  private readonly computation = Computation.current();
  private lazyChecks = 0;
  /** Whether the run has filled a lazy value itself. */
  private hasFilled = false;
  private changed?: string;
  private output?: string;
  private skipped?: string;

  constructor(identities: Identity[], key: string, entryKeys: string[]) {
    this.entryKeys = entryKeys;
    this.identities = identities.filter(({ captures }) => captures);
    this.key = key;
  }

  /** Runs the function, or one step of a generator. */
  during<T>(work: () => T, index = 0): T {
    const identity = this.identities[index];
    if (!identity) return work();
    const captures = identity.captures!;
    const end = captures.effects.begin(this.key);
    return captures.observe(
      () => this.during(work, index + 1),
      () => {
        const { recorded, output, skipped } = end();
        for (const [label, { after, left }] of Object.entries(recorded))
          this.effects[label] = {
            after: this.effects[label]?.after ?? after,
            left: left ?? this.effects[label]?.left,
          };
        this.output ??= output;
        this.skipped ??= skipped;
        // A value may have been swapped for an equal one.
        const change = captures.findChangeSeen();
        if (change !== undefined && (identity.isReplaced || identity.retake!().hash !== identity.hash))
          this.changed ??= change;
      },
      this.used,
    );
  }

  /** What the run has used, for a lazy value that it fills: later users of the value depend on that too. */
  private readonly used = (isLive: boolean): Dependencies => {
    const dependencies = dependenciesOf(this.computation) ?? new Dependencies();
    this.hasFilled = true;
    return isLive ? dependencies : dependencies.frozen();
  };

  /** Called before the run uses a file or an inner call. */
  beforeUse(): void {
    if (this.lazyChecks++ < MOST_LAZY_CHECKS)
      for (const { captures } of this.identities) captures!.lookAtUnset();
  }

  /** A run also depends on the files that earlier runs read to fill its lazy values, and on modules that were already loaded. */
  addUnobserved(): void {
    const { computation } = this;
    for (const identity of computation ? this.identities : []) {
      const { kept, isPartial } = identity.captures!.sources();
      const earlier = (kept as Dependencies[]).filter(({ isEmpty }) => !isEmpty);
      inherit(computation!, earlier);
      if (isPartial && earlier.length > 0 && !this.hasFilled)
        markCallersUncacheable(
          computation!.call,
          'whose memo holds more than can be traced to its sources',
          computation,
        );
      for (const path of identity.loadedCode?.() ?? []) recordFile(path, false, computation);
    }
  }

  private findChangeOfLargeValue(computeMs: number): string | undefined {
    const { computation, entryKeys: keys } = this;
    const large = this.identities.filter(({ captures }) => captures!.hasLargeValues);
    if (!computation || large.length === 0) return undefined;
    const entry: StoredEntry = { keys, computeMs, remove: removerOf(computation.call.cache) };
    // The change may be found while the entry is still being written.
    void computation.outcome.then(() => entry.isRemoved && entry.remove([entry]));
    return large.map(({ captures }) => captures!.findChangeBefore(entry)).find(Boolean);
  }

  findObjection(result: unknown, computeMs: number): Objection | undefined {
    const { output, skipped } = this;
    const changed = this.changed ?? this.findChangeOfLargeValue(computeMs);
    const unless = (name: string): string =>
      `If ${name} does not affect any result, add ignore: ${listOfNames([name])}.`;
    if (changed !== undefined) {
      const why = `the captured value of ${changed} changed during the call`;
      return { cause: 'INPUT_CHANGED', why, advice: `Pass it as an argument. ${unless(changed)}` };
    }
    if (skipped !== undefined) {
      const why = `it read ${skipped}, which lacks a change that an earlier hit has skipped`;
      const advice = `The result may be wrong. Pass ${skipped} in, and change it outside cached functions. ${unless(skipped)}`;
      return { cause: 'SKIPPED_EFFECT', why, advice };
    }
    if (output === undefined || result !== undefined) return undefined;
    const why = `it returns nothing and changes ${output}, which a hit would not do`;
    const advice = `Return the value, and change ${output} outside. ${unless(output)}`;
    return { cause: 'ONLY_EFFECT', why, advice };
  }
}
