import { isObject } from '../../objects/shapes.js';
import { currentTurn, mayHaveRunSince } from './microtasks.js';

/** What a cell holds, flat: one value, the members of a list, or keys and values in turn. */
export interface Contents extends Array<unknown> {
  /** Set when the members are only a sample, or a checksum. */
  isSample?: boolean;
  /** The hash of all that a sample stands for, once it has been taken. */
  digest?: string;
  /** How long that took. */
  hashMs?: number;
}

const MOST_SOURCES = 64;

export type Shape = 'value' | 'list' | 'keyed';

function isSame(a: Contents, b: Contents, length = Math.max(a.length, b.length)): boolean {
  if (a.length < length || b.length < length) return false;
  for (let index = 0; index < length; index++) if (!Object.is(a[index], b[index])) return false;
  return true;
}

export function pairsOf(contents: Contents): Map<unknown, unknown> {
  const pairs = new Map<unknown, unknown>();
  for (let index = 0; index < contents.length; index += 2) pairs.set(contents[index], contents[index + 1]);
  return pairs;
}

function changedKeys(before: Contents, after: Contents): unknown[] {
  const [a, b] = [pairsOf(before), pairsOf(after)];
  return [...new Set([...a.keys(), ...b.keys()])].filter(
    (key) => a.has(key) !== b.has(key) || !Object.is(a.get(key), b.get(key)),
  );
}

/**
 * One place that captured values live in: a variable, a property, or the members of an object. It tells the changes
 * that cached calls make from those of the rest of the program. All functions that read the place share its cell.
 */
export class Cell {
  /** The contents at the last look. */
  latest: Contents;
  /** What they would be, had no cached call changed them. State counts by this. */
  first: Contents;
  /** How many calls that write to it are under way. */
  writers = 0;
  /** How many calls that read it are in their first, synchronous part. Nothing else can run then. */
  starters = 0;
  /** The keys that those calls write, if they do not write to all of it. */
  writtenKeys: Set<unknown> | 'all' = 'all';
  /** It belongs to something that moves on by itself, as a pool does when a connection has been idle. */
  isSelfMoving = false;
  ownChanges = 0;
  /** Own changes of one number to another, which is how a random generator moves. */
  numberChanges = 0;
  /** Each is told what was put here, and gives what a call under way has used for it. */
  readonly users = new Set<(filled: unknown[], cell: Cell) => object>();
  /** What the calls that filled it had used, such as the file behind a lazy configuration. */
  readonly sources: object[] = [];
  /** Whether there were more of those than are kept. */
  hasLostSources = false;
  /** Whether a package owns it, so that it also fills with that package's work in progress. */
  isForeign = false;
  /** The cell in which a cached call has put the object that this one belongs to. Its writers write here too. */
  home?: Cell;
  private readonly read: () => Contents;
  private readonly shape: Shape;
  private ownKeys?: Set<unknown>;
  private turn = -1;

  constructor(shape: Shape, read: () => Contents, contents = read()) {
    this.shape = shape;
    this.read = read;
    this.first = this.latest = contents;
  }

  /** Looks at the place again, and puts any change down to a cached call or to the program. */
  refresh(now = this.read()): void {
    const { latest } = this;
    const mayHaveRun = this.writers + (this.home?.writers ?? 0) > 0 && mayHaveRunSince(this.turn);
    this.turn = currentTurn();
    if (isSame(now, latest)) return;
    this.latest = now;
    const keys =
      this.shape === 'keyed' && !now.isSample && !latest.isSample ? changedKeys(latest, now) : undefined;
    const isWithin = (allowed: Set<unknown> | 'all' | undefined): boolean =>
      allowed === 'all' || (allowed !== undefined && (keys?.every((key) => allowed.has(key)) ?? true));
    if (
      this.starters > 0 ||
      (mayHaveRun && isWithin(this.writtenKeys)) ||
      (this.isSelfMoving && isWithin(this.ownKeys))
    ) {
      this.ownChanges++;
      if (this.users.size > 0) this.noteFilling(latest, now, keys);
      if (
        now.some(
          (item, at) => typeof item === 'number' && typeof latest[at] === 'number' && item !== latest[at],
        )
      )
        this.numberChanges++;
      if (this.isSelfMoving) this.ownKeys = new Set([...(this.ownKeys ?? []), ...(keys ?? [])]);
    } else {
      this.first = this.first === latest ? now : this.withProgramsChange(latest, now, keys);
    }
  }

  private noteFilling(before: Contents, now: Contents, keys: unknown[] | undefined): void {
    const [old, current] = keys ? [pairsOf(before), pairsOf(now)] : [];
    const added = keys
      ? keys.filter((key) => !old!.get(key)).map((key) => current!.get(key))
      : this.shape === 'value'
        ? before[0]
          ? []
          : now
        : now.slice(before.length);
    const filled = added.filter(
      (value) => value !== undefined && value !== null && (this.isForeign ? isObject(value) : true),
    );
    if (filled.length === 0 || (this.isForeign && this.users.size > 1)) return;
    this.hasLostSources ||= this.sources.length >= MOST_SOURCES;
    if (!this.hasLostSources) for (const user of this.users) this.sources.push(user(filled, this));
  }

  /** Makes the program's change to `first` too, so that the outcome is that of a run in which every call hit. */
  private withProgramsChange(before: Contents, now: Contents, keys: unknown[] | undefined): Contents {
    const { first, shape } = this;
    if (shape === 'value' || first.isSample || before.isSample || now.isSample) return now;
    if (!keys) return isSame(before, now, before.length) ? [...first, ...now.slice(before.length)] : now;
    const [merged, current] = [pairsOf(first), pairsOf(now)];
    for (const key of keys) {
      if (current.has(key)) merged.set(key, current.get(key));
      else merged.delete(key);
    }
    return [...merged].flat();
  }
}

const cells = new WeakMap<object, Map<unknown, Cell>>();

/** The one cell for `key` in `owner`. `make` is called at the first request; later ones get it refreshed. */
export function cellOf(owner: object, key: unknown, make: () => Cell, now?: Contents): Cell {
  const byKey = cells.get(owner) ?? new Map<unknown, Cell>();
  const known = byKey.get(key);
  if (known) known.refresh(now);
  else cells.set(owner, byKey.set(key, make()));
  return byKey.get(key)!;
}
