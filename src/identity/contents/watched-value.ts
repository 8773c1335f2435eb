import { isObject } from '../../objects/shapes.js';
import { currentMicrotask, mayHaveRunSince } from './microtasks.js';
import type { WholeCheck } from './whole-check.js';

/** What a place holds, as a flat list: one value, the members of a list, or keys and values in turn. */
export interface Contents extends Array<unknown> {
  /** Set when the members are only a sample, or a checksum. */
  isSample?: boolean;
  /** Set when that checksum covers all of it. */
  isWhole?: boolean;
  /** The hashes of all that a sample stands for, by the rules and the `ignore` that it was taken under. */
  digests?: Map<string, { digest: string | undefined; whole: WholeCheck }>;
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

/** Gets the values that a call has just put in a place, and gives what that call has used so far, such as files. */
export type FillListener = (filled: unknown[], watched: WatchedValue) => object;

/**
 * One place that captured values live in: a variable, a property, or the members of an object. It tells the changes
 * that cached calls make from those of the rest of the program. All functions that read the place share this object.
 * Only its own methods set its fields.
 */
export class WatchedValue {
  /** The contents when they were last read. */
  latest: Contents;
  /** What they would be, had no cached call changed them. State counts by this. */
  first: Contents;
  /** How often cached calls have changed it. */
  ownChanges = 0;
  /** How many of those changes were from one number to another, which is how a random generator moves. */
  numberChanges = 0;
  /** Whether it lies in a package's object, so that it also fills with that package's work in progress. */
  isInPackage = false;
  private readonly read: () => Contents;
  /** Says that the place holds these contents, without making a copy of them. It may say no when in doubt. */
  private readonly holds: ((contents: Contents) => boolean) | undefined;
  readonly shape: Shape;
  /** How many calls that write to it are under way, and which keys they write. */
  private writers = 0;
  private writtenKeys: Set<unknown> | 'all' = 'all';
  /** How many calls that read it are in their first, synchronous part. Nothing else can run then. */
  private starters = 0;
  /** For a part of something that changes by itself, as a pool does: the keys that calls were seen to change. */
  private selfChangingKeys?: Set<unknown>;
  private changesByItself = false;
  /** Where a cached call has put the object that this is a part of. The calls that write there write here too. */
  private parent?: WatchedValue;
  private fills?: { listeners: Set<FillListener>; sources: object[]; isPartial: boolean };
  private microtask = -1;

  constructor(
    shape: Shape,
    read: () => Contents,
    contents = read(),
    holds?: (contents: Contents) => boolean,
  ) {
    this.holds = holds;
    this.shape = shape;
    this.read = read;
    this.first = this.latest = contents;
  }

  markInPackage(changesByItself = false): void {
    this.isInPackage = true;
    this.changesByItself ||= changesByItself;
  }

  markPartOf(parent: WatchedValue): void {
    this.parent = parent;
  }

  /** The function's text shows that it writes only these keys, so a change to another is the program's. */
  limitWritesTo(keys: Set<unknown> | 'all'): void {
    this.writtenKeys = keys;
  }

  /** A call that writes to it has begun (1) or ended (-1). */
  countWriter(step: 1 | -1): void {
    this.writers += step;
  }

  /** A call that reads it has begun (1), or has reached its first `await` (-1). */
  countStarter(step: 1 | -1): void {
    this.starters += step;
  }

  /** From now on it counts by these contents, whoever made them. */
  reset(contents = this.latest): void {
    this.first = this.latest = contents;
  }

  /** Listens until the returned function is called. */
  onFill(listener: FillListener): () => void {
    const { listeners } = (this.fills ??= { listeners: new Set(), sources: [], isPartial: false });
    listeners.add(listener);
    return () => void listeners.delete(listener);
  }

  addSource(source: object): void {
    this.fills!.sources.push(source);
  }

  /** What the calls that filled it had used, such as the file behind a lazy configuration. Only so many are kept. */
  sources(): { sources: object[]; isPartial: boolean } {
    return this.fills ?? { sources: [], isPartial: false };
  }

  /** Reads the place again, and puts any change down to a cached call or to the program. */
  refresh(now = this.holds?.(this.latest) ? this.latest : this.read()): void {
    const { latest } = this;
    const mayHaveRun = this.writers + (this.parent?.writers ?? 0) > 0 && mayHaveRunSince(this.microtask);
    this.microtask = currentMicrotask();
    if (now === latest || isSame(now, latest)) return;
    this.latest = now;
    const keys =
      this.shape === 'keyed' && !now.isSample && !latest.isSample ? changedKeys(latest, now) : undefined;
    const isWithin = (allowed: Set<unknown> | 'all' | undefined): boolean =>
      allowed === 'all' || (allowed !== undefined && (keys?.every((key) => allowed.has(key)) ?? true));
    if (this.starters > 0 || (mayHaveRun && isWithin(this.writtenKeys)) || isWithin(this.selfChangingKeys))
      this.noteOwnChange(latest, now, keys);
    else this.first = this.first === latest ? now : this.withProgramsChange(latest, now, keys);
  }

  private noteOwnChange(before: Contents, now: Contents, keys: unknown[] | undefined): void {
    this.ownChanges++;
    if (
      now.some(
        (item, at) => typeof item === 'number' && typeof before[at] === 'number' && item !== before[at],
      )
    )
      this.numberChanges++;
    if (this.changesByItself)
      this.selfChangingKeys = new Set([...(this.selfChangingKeys ?? []), ...(keys ?? [])]);
    const { fills } = this;
    if (!fills?.listeners.size || (this.isInPackage && fills.listeners.size > 1)) return;
    const filled = this.addedValues(before, now, keys).filter((value) =>
      this.isInPackage ? isObject(value) : value !== undefined && value !== null,
    );
    if (filled.length === 0) return;
    fills.isPartial ||= fills.sources.length >= MOST_SOURCES;
    if (!fills.isPartial) for (const listener of fills.listeners) fills.sources.push(listener(filled, this));
  }

  /** The values that stand where there was none. */
  private addedValues(before: Contents, now: Contents, keys: unknown[] | undefined): unknown[] {
    if (!keys) return this.shape !== 'value' ? now.slice(before.length) : before[0] ? [] : now;
    const [old, current] = [pairsOf(before), pairsOf(now)];
    return keys.filter((key) => !old.get(key)).map((key) => current.get(key));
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

const byOwner = new WeakMap<object, Map<unknown, WatchedValue>>();

/** The one `WatchedValue` for `key` in `owner`. `make` is called at the first request; later ones get it refreshed. */
export function watchedAt(
  owner: object,
  key: unknown,
  make: () => WatchedValue,
  now?: Contents,
): WatchedValue {
  const byKey = byOwner.get(owner) ?? new Map<unknown, WatchedValue>();
  const known = byKey.get(key);
  if (known) known.refresh(now);
  else byOwner.set(owner, byKey.set(key, make()));
  return byKey.get(key)!;
}
