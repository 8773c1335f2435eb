import { types } from 'node:util';
import { unobserved } from '../../disk/unobserved.js';
import { isObject } from '../../objects/shapes.js';
import { Cell } from '../contents/watched-value.js';
import { cellsWithin, isPlainData, membersCell } from '../contents/contents.js';
import type { Effects } from './effects.js';
import type { Captures } from '../identity.js';
import { countTurns, lookAtTurnEnd } from '../contents/microtasks.js';
import { inOneLook, isRereadingCostly } from '../contents/variables.js';
import type { Watch } from './watches.js';

const MOST_ADOPTED = 20;

/** A large value that is watched by a sample, and how to check all of it. */
export interface Sampled {
  label: string;
  cell: Cell;
  hashMs: number;
  isUnchanged(): boolean;
}

/** Gives a test of whether a value has changed from now on. An instance may hide its changes, so it always has. */
function growthTest(value: unknown): () => boolean {
  if (!isObject(value) || types.isPromise(value)) return () => false;
  if (!isPlainData(value) && !membersCell(value)) return () => true;
  const seen = cellsWithin(value).map((cell) => ({ cell, contents: cell.latest }));
  return () => seen.some(({ cell, contents }) => (cell.refresh(), cell.latest !== contents));
}

/** The live side of an identity: says whether what it was made from has changed, and who changed it. */
export class WatchedCaptures implements Captures {
  readonly effects: Effects;
  private watches: Watch[];
  private readonly sampled: Sampled[];
  private readonly learnt: WeakSet<Cell>;
  private change?: string;
  private hasDroppedConstants = false;

  /** `learnt` collects the cells that turn out to be state, for the next trace of the same function. */
  constructor(watches: Watch[], effects: Effects, sampled: Sampled[], learnt: WeakSet<Cell>) {
    this.watches = watches;
    this.effects = effects;
    this.sampled = sampled;
    this.learnt = learnt;
  }

  findChange(): string | undefined {
    if (!this.hasDroppedConstants && isRereadingCostly()) {
      this.hasDroppedConstants = true;
      // One that changes had no value yet, or has been assigned to.
      this.watches = this.watches.filter(
        (watch) => watch.isState || !unobserved(() => watch.isConstant?.()) || this.hasChanged(watch),
      );
    }
    if (this.change === undefined) inOneLook(this.lookAtWhatCounts);
    return this.change;
  }

  private readonly lookAtWhatCounts = (): void => {
    for (const watch of this.watches)
      if (watch.counts && this.hasChanged(watch)) return void (this.change = watch.label);
  };

  private hasChanged({ cell, isState, seen }: Watch): boolean {
    cell.refresh();
    return (isState ? cell.first : cell.latest) !== seen;
  }

  private lookAtAll(): void {
    inOneLook(() => {
      for (const watch of this.watches)
        if (this.hasChanged(watch) && watch.counts) this.change ??= watch.label;
    });
  }

  /** What a function changes before its first `await` is its own doing, whatever its text had shown. */
  private start<T>(work: () => T): T {
    const { watches } = this;
    const counts = watches.map(({ cell }) => (cell.starters++, cell.ownChanges));
    try {
      return work();
    } finally {
      inOneLook(() => watches.forEach(({ cell }) => cell.refresh()));
      watches.forEach((watch, index) => {
        const { cell } = watch;
        cell.starters--;
        if (watch.isState || cell.ownChanges === counts[index]) return;
        // If a call before this one has changed it too, the identity has to be taken again.
        watch.isState = true;
        this.learnt.add(cell);
      });
    }
  }

  /** The program may go on to change an object that a call has put in place, such as a lazy configuration. */
  private adoptNewValues(state: Watch[]): void {
    for (const home of state) {
      const { cell, label, counts } = home;
      const [value] = cell.latest;
      if (!counts || cell.first === cell.latest || cell.latest.length !== 1 || !isObject(value)) continue;
      if (this.adopted.has(value) || this.adopted.size >= MOST_ADOPTED) continue;
      this.adopted.add(value);
      const watch = { label, counts: true, isState: true };
      const parts = cellsWithin(value).map((part): Watch => {
        part.home = cell;
        part.isForeign ||= !isPlainData(value) && !membersCell(value);
        return { ...watch, counts: false, cell: part, seen: part.first, home };
      });
      const follower = new Cell('value', () => {
        if (cell.latest[0] === value && parts.some((part) => this.hasChanged(part))) cell.first = cell.latest;
        return [];
      });
      this.watches = [{ ...watch, cell: follower, seen: follower.first }, ...parts, ...this.watches];
    }
  }

  private readonly adopted = new Set<object>();

  /** A counter or a clock says nothing of where a value came from. */
  private filled(): Cell[] {
    const isKept = ({ cell, counts, isState }: Watch): boolean =>
      counts && isState && (cell.isForeign || this.effects.isKeptForUse(cell));
    return this.watches.flatMap((watch) => (isKept(watch.home ?? watch) ? [watch.cell] : []));
  }

  lookAtUnset(): void {
    const unset = this.filled().filter(({ latest, isForeign }) => !isForeign && !latest[0]);
    if (unset.length > 0) inOneLook(() => unset.forEach((cell) => cell.refresh()));
  }

  sources(): { kept: object[]; isPartial: boolean } {
    const cells = this.filled();
    return {
      kept: cells.flatMap(({ sources }) => sources),
      isPartial: cells.some(({ hasLostSources, isForeign }) => hasLostSources && !isForeign),
    };
  }

  observe<T>(work: () => T, onEnd: () => void, used?: (isLive: boolean) => object): T {
    this.lookAtAll();
    const state = this.watches.filter(({ isState }) => isState);
    const stopCounting = state.length > 0 ? countTurns() : undefined;
    const filled = used ? this.filled() : [];
    for (const { cell } of state) cell.writers++;
    /** For each value that was put in place before the end: notes what was used since, if it has been added to. */
    let completions: (() => void)[] | undefined = [];
    const user = (values: unknown[], cell: Cell): object => {
      const hasGrown = completions && !cell.isForeign && values.map(growthTest);
      if (hasGrown)
        completions!.push(() => hasGrown.some((test) => test()) && cell.sources.push(used!(false)));
      return used!(values.some((value) => types.isPromise(value)));
    };
    for (const cell of filled) cell.users.add(user);
    const end = (): void => {
      for (const complete of completions!) complete();
      completions = undefined;
      this.lookAtAll();
      for (const { cell } of state) cell.writers--;
      for (const cell of filled) cell.users.delete(user);
      stopCounting?.();
      this.adoptNewValues(state);
      onEnd();
    };
    let result: T | undefined;
    try {
      return (result = this.start(work));
    } finally {
      if (result instanceof Promise) {
        if (stopCounting) lookAtTurnEnd(() => state.forEach(({ cell }) => cell.refresh()));
        result.then(end, end);
      } else {
        end();
      }
    }
  }

  findChangeSeen(): string | undefined {
    return this.change;
  }

  findUnsampledChange(budgetMs: number): string | undefined {
    const changed = this.sampled.find(
      (item) => item.hashMs < budgetMs && item.cell.ownChanges === 0 && !item.isUnchanged(),
    );
    if (!changed) return undefined;
    changed.cell.first.digest = undefined;
    return (this.change = changed.label);
  }
}
