import { isObject } from '../../objects/shapes.js';
import type { Cell, Contents } from '../contents/watched-value.js';

/** One cell, as one identity depends on it. */
export interface Watch {
  cell: Cell;
  /** The captured name that leads to it. */
  label: string;
  /** The object that it is a part of. A variable has none. */
  owner?: object;
  /** Whether it holds all properties of its owner, rather than one. */
  isWhole?: boolean;
  /** Whether it goes into the hash. A place that is only written does not. */
  counts: boolean;
  /** Whether the function changes it, so that it counts by its first value. */
  isState: boolean;
  /** The contents that were hashed. */
  seen: Contents;
  /** For a part of an object that a cached call has made: the watch on the place where it put that. */
  home?: Watch;
  /** For a variable: whether the source shows that it cannot change. */
  isConstant?: () => boolean;
}

/** The cells that one trace has read. */
export class Watches {
  readonly byCell = new Map<Cell, Watch>();
  /** The objects that the function changes in ways that are not known, with all inside them. */
  private readonly changedDeeply = new Set<object>();
  private readonly changed = new Map<object, Set<unknown> | 'all'>();
  private readonly inside = new Map<object, object[]>();
  private readonly notState: ReadonlySet<Cell>;

  /** Until the trace ends it is not known what the function writes, so any cell but these is taken for state. */
  constructor(notState: ReadonlySet<Cell>) {
    this.notState = notState;
  }

  /** Gives the contents that count. */
  watch(cell: Cell, label: string, details: Partial<Watch> = {}): Contents {
    const known = this.byCell.get(cell);
    if (known) {
      known.counts ||= details.counts ?? true;
      known.isState ||= details.isState ?? false;
      return known.seen;
    }
    const seen = this.notState.has(cell) ? cell.latest : cell.first;
    this.byCell.set(cell, { cell, label, counts: true, isState: false, seen, ...details });
    return seen;
  }

  noteInside(outer: object, inner: object): void {
    if (this.inside.has(outer)) this.inside.get(outer)!.push(inner);
    else this.inside.set(outer, [inner]);
  }

  /** The function changes an object: one property of it, or else any. */
  noteChange(owner: object, key?: unknown): void {
    const keys = this.changed.get(owner) ?? new Set();
    this.changed.set(owner, keys === 'all' || key === undefined ? 'all' : keys.add(key));
  }

  noteDeepChange(owner: object): void {
    this.changedDeeply.add(owner);
  }

  /** An object, and all that the trace found inside it. */
  within(...owners: object[]): Set<object> {
    const reached = new Set(owners);
    for (const owner of reached) for (const inner of this.inside.get(owner) ?? []) reached.add(inner);
    return reached;
  }

  /** Whether anything counts that only the program changes. A step on the way to an object does not: the object has cells of its own. */
  hasSettings(): boolean {
    const own = this.within(...[...this.changed.keys()].filter((owner) => Array.isArray(owner)));
    return [...this.byCell.values()].some(
      ({ counts, isState, owner, seen }) =>
        counts && (owner ? !own.has(owner) : !isState) && (seen.length !== 1 || !isObject(seen[0])),
    );
  }

  /** Marks the state, and gives the cells that were taken for state by mistake. `learnt` were seen to be state. */
  findState(learnt: WeakSet<Cell>): Cell[] {
    for (const owner of this.within(...this.changedDeeply)) this.noteChange(owner);
    const mistaken: Cell[] = [];
    for (const watch of this.byCell.values()) {
      const { cell, owner } = watch;
      const keys = owner && this.changed.get(owner);
      const isWritten = keys === 'all' || (keys !== undefined && watch.isWhole === true);
      watch.isState ||= isWritten || learnt.has(cell);
      if (keys && watch.isWhole) cell.writtenKeys = keys;
      if (watch.counts && !watch.isState && watch.seen !== cell.latest) mistaken.push(cell);
    }
    return mistaken;
  }
}
