import { types } from 'node:util';
import { unobserved } from '../../disk/unobserved.js';
import { isObject } from '../../objects/shapes.js';
import { isPlainData, watchedMembers, watchedWithin } from '../contents/contents.js';
import { atMicrotaskEnd, countMicrotasks } from '../contents/microtasks.js';
import { isRereadingCostly, withScopeSnapshot } from '../contents/variables.js';
import { type FillListener, WatchedValue } from '../contents/watched-value.js';
import type { StoredEntry } from '../contents/whole-check.js';
import type { Graph, Sampled, Watch } from '../graph/graph.js';
import type { Captures } from '../identity.js';
import { Effects } from './effects.js';

/** How many objects that calls have put in place are watched. */
const MOST_NEW_VALUES = 20;
/** For this many calls, large values are checked whole whatever that costs. */
const EARLY_CALLS = 4;

/** An instance may hide its changes, where a plain object or a collection cannot. */
const mayHideChanges = (value: object): boolean => !isPlainData(value) && !watchedMembers(value);

/** Gives a test of whether a value has changed from now on. */
function changeTest(value: unknown): () => boolean {
  if (!isObject(value) || types.isPromise(value)) return () => false;
  if (mayHideChanges(value)) return () => true;
  const seen = watchedWithin(value).map((watched) => ({ watched, contents: watched.latest }));
  return () => seen.some(({ watched, contents }) => (watched.refresh(), watched.latest !== contents));
}

function hasChanged({ watched, isState, seen }: Watch): boolean {
  watched.refresh();
  return (isState ? watched.first : watched.latest) !== seen;
}

/** The live side of an identity: says whether what it was made from has changed, and who changed it. */
export class WatchedCaptures implements Captures {
  readonly effects: Effects;
  private watches: Watch[];
  /** Another call's context is no change for the calls that are under way, so these are read only when a call begins. */
  private readonly contexts: Watch[];
  private readonly sampled: Sampled[];
  private readonly learnt: WeakSet<WatchedValue>;
  private readonly newValues = new Set<object>();
  private change?: string;
  private calls = 0;
  private hasDroppedConstants = false;

  /** `learnt` collects the places that turn out to be state, for the next trace of the same function. */
  constructor({ watches, usages, sampled }: Graph, learnt: WeakSet<WatchedValue>) {
    this.watches = [...watches.values()].filter(({ isContextual }) => !isContextual);
    this.contexts = [...watches.values()].filter(({ isContextual }) => isContextual);
    this.effects = new Effects([...usages.values()]);
    this.sampled = sampled;
    this.learnt = learnt;
  }

  findChange(): string | undefined {
    if (!this.hasDroppedConstants && isRereadingCostly()) {
      this.hasDroppedConstants = true;
      // A constant that has changed had no value yet when it was first read.
      this.watches = withScopeSnapshot(() =>
        this.watches.filter((watch) => !unobserved(() => watch.isConstant?.()) || hasChanged(watch)),
      );
    }
    if (this.change === undefined) withScopeSnapshot(this.readWhatCounts);
    return (
      this.change ??
      this.contexts.find(({ watched, seen }) => (watched.refresh(), !Object.is(watched.latest[0], seen[0])))
        ?.label
    );
  }

  private readonly readWhatCounts = (): void => {
    for (const watch of this.watches)
      if (watch.counts && hasChanged(watch)) return void (this.change = watch.label);
  };

  private readAll(): void {
    withScopeSnapshot(() => {
      for (const watch of this.watches) if (hasChanged(watch) && watch.counts) this.change ??= watch.label;
    });
  }

  /** What a function changes before its first `await` is its own doing, whatever its text had shown. */
  private start<T>(work: () => T): T {
    const { watches } = this;
    const counts = watches.map(({ watched }) => (watched.countStarter(1), watched.ownChanges));
    try {
      return work();
    } finally {
      withScopeSnapshot(() => watches.forEach(({ watched }) => watched.refresh()));
      this.effects.findQueues();
      watches.forEach((watch, index) => {
        const { watched } = watch;
        watched.countStarter(-1);
        if (watch.isState || watched.ownChanges === counts[index]) return;
        // If a call before this one has changed it too, the identity has to be taken again.
        watch.isState = true;
        this.learnt.add(watched);
      });
    }
  }

  /** The program may go on to change an object that a call has put in place, such as a lazy configuration. */
  private watchNewValues(state: Watch[]): void {
    for (const home of state) {
      const { watched, label, counts } = home;
      const [value] = watched.latest;
      if (!counts || watched.first === watched.latest || watched.latest.length !== 1 || !isObject(value))
        continue;
      if (this.newValues.has(value) || this.newValues.size >= MOST_NEW_VALUES) continue;
      this.newValues.add(value);
      const parts = watchedWithin(value).map((part): Watch => {
        part.markPartOf(watched);
        if (mayHideChanges(value)) part.markInPackage();
        return { label, isState: true, counts: false, watched: part, seen: part.first, home };
      });
      // Once the program has changed the object, that counts, and no longer the empty place where it was put.
      const trigger = new WatchedValue('value', () => {
        if (watched.latest[0] === value && parts.some(hasChanged)) watched.reset();
        return [];
      });
      const watch = { label, isState: true, counts: true, watched: trigger, seen: trigger.first };
      this.watches = [watch, ...parts, ...this.watches];
    }
  }

  /** The memos and lazy values. What fills a counter or a clock is no input to a later call. */
  private fillable(): WatchedValue[] {
    const isKept = ({ watched, counts, isState }: Watch): boolean =>
      counts && isState && (watched.isInPackage || this.effects.isKeptForUse(watched));
    return this.watches.flatMap((watch) => (isKept(watch.home ?? watch) ? [watch.watched] : []));
  }

  lookAtUnset(): void {
    const unset = this.fillable().filter(({ latest, isInPackage }) => !isInPackage && !latest[0]);
    if (unset.length > 0) withScopeSnapshot(() => unset.forEach((watched) => watched.refresh()));
  }

  sources(): { kept: object[]; isPartial: boolean } {
    const fillable = this.fillable();
    return {
      kept: fillable.flatMap((watched) => watched.sources().sources),
      isPartial: fillable.some((watched) => !watched.isInPackage && watched.sources().isPartial),
    };
  }

  /**
   * When this call fills a lazy value, notes what it had used, so that later users of the value depend on that too.
   * The returned function ends that: it adds what was used since to each value that has grown, and reads all again.
   */
  private noteFills(used: (isLive: boolean) => object): () => void {
    let checks: (() => void)[] | undefined = [];
    const listener: FillListener = (values, watched) => {
      const tests = checks && !watched.isInPackage && values.map(changeTest);
      if (tests) checks!.push(() => tests.some((test) => test()) && watched.addSource(used(false)));
      return used(values.some((value) => types.isPromise(value)));
    };
    const stops = this.fillable().map((watched) => watched.onFill(listener));
    return () => {
      for (const check of checks!) check();
      checks = undefined;
      this.readAll();
      for (const stop of stops) stop();
    };
  }

  observe<T>(work: () => T, onEnd: () => void, used: (isLive: boolean) => object): T {
    this.readAll();
    const state = this.watches.filter(({ isState }) => isState);
    const stopCounting = state.length > 0 ? countMicrotasks() : undefined;
    for (const { watched } of state) watched.countWriter(1);
    const endFills = this.noteFills(used);
    const end = (): void => {
      endFills();
      for (const { watched } of state) watched.countWriter(-1);
      stopCounting?.();
      this.watchNewValues(state);
      onEnd();
    };
    let result: T | undefined;
    try {
      return (result = this.start(work));
    } finally {
      if (result instanceof Promise) {
        if (stopCounting) atMicrotaskEnd(() => state.forEach(({ watched }) => watched.refresh()));
        result.then(end, end);
      } else {
        end();
      }
    }
  }

  findChangeSeen(): string | undefined {
    return this.change;
  }

  get hasLargeValues(): boolean {
    return this.sampled.length > 0;
  }

  findUnsampledChange(): string | undefined {
    const isEarly = ++this.calls <= EARLY_CALLS;
    for (const { whole } of this.sampled) whole.beforeCall(isEarly);
    return this.findChangedWhole();
  }

  findChangeBefore(entry: StoredEntry): string | undefined {
    for (const each of this.sampled)
      each.whole.beforeStore(entry, this.calls <= EARLY_CALLS, each.mayBeState());
    return this.findChangedWhole();
  }

  private findChangedWhole(): string | undefined {
    const label = this.sampled.find(({ whole }) => whole.hasChanged)?.label;
    this.change ??= label;
    return label;
  }
}
