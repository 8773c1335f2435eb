import { types } from 'node:util';
import { isObject } from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';
import { Cell } from '../contents/watched-value.js';
import { fieldsCell } from '../contents/contents.js';
import type { RecordedEffects } from '../identity.js';
import type { Change, Role } from '../syntax/accesses.js';

/** How many keys are remembered as having been called in this process. */
const MOST_KEYS = 10_000;
/** Calls overlapped, so the order of their changes is not known. */
const ANY_ORDER = '*';

/** What cached calls have done to one piece of state in this process, or would have done had they not hit. */
class History {
  /** A hash over the keys of the calls that changed it, in order. */
  position = '';
  /** Whether a hit has left out a change. */
  isBehind = false;
  running = 0;
  started = 0;
  readonly keys = new Set<string>();

  remember(key: string): void {
    if (this.keys.size < MOST_KEYS) this.keys.add(key);
  }
}

const histories = new WeakMap<object, History>();

/** A variable, a property or an object, with all that one function does to it. */
export class Usage {
  readonly label: string;
  readonly changes = new Set<Change>();
  readonly roles = new Set<Role>();
  /** Where a change to it shows. */
  cells: Cell[] = [];
  /** An object of a package's that is drawn from, as a random generator is. */
  isDrawnFrom = false;
  /** Its changes cannot be seen, so each run is taken to make one. */
  isOpaque = false;
  private readonly target: object;

  constructor(target: object, label: string) {
    this.target = target;
    this.label = label;
  }

  get history(): History {
    if (!histories.has(this.target)) histories.set(this.target, new History());
    return histories.get(this.target)!;
  }

  /** The history, if any function changes this. */
  get isBehind(): boolean {
    return histories.get(this.target)?.isBehind ?? false;
  }

  private get isUsed(): boolean {
    return this.roles.has('data') || this.roles.has('keyed');
  }

  /** Whether one call's result builds on what earlier calls did. A memo, a lazy value or a clock does not. */
  get isOrdered(): boolean {
    const { changes } = this;
    if (this.isDrawnFrom) return true;
    if (changes.has('clock')) return false;
    const isCollected =
      changes.has('replace') &&
      !(this.target instanceof Cell) &&
      this.roles.has('data') &&
      !this.roles.has('keyed');
    return (
      (this.isUsed && (changes.has('accumulate') || changes.has('count'))) ||
      (isCollected && this.isCollection)
    );
  }

  private get isCollection(): boolean {
    return types.isMap(this.target) || types.isSet(this.target);
  }

  /** Whether it is changed for others to see. A counter, a clock, a memo or a lazy value is the function's own affair. */
  get isOutput(): boolean {
    const { changes } = this;
    if (changes.has('clock')) return false;
    const isKeptForItself =
      this.roles.has('keyed') ||
      (this.roles.has('data') && (this.roles.has('test') || changes.has('default')));
    return (
      changes.has('accumulate') || ((changes.has('replace') || changes.has('default')) && !isKeptForItself)
    );
  }

  get isCounter(): boolean {
    return this.changes.size === 1 && this.changes.has('count');
  }

  /** Grows with each change that a cached call makes. */
  changeCount(): number {
    return this.cells.reduce(
      (sum, cell) => sum + (this.isDrawnFrom ? cell.numberChanges : cell.ownChanges),
      0,
    );
  }

  /** A list of waiting callbacks, as in a limiter, says nothing about a result. */
  holdsCallbacks(): boolean {
    const isCallback = (item: unknown): boolean =>
      typeof item === 'function' ||
      (isObject(item) &&
        (types.isPromise(item) || fieldsCell(item).latest.some((field) => typeof field === 'function')));
    return Array.isArray(this.target) && this.cells.some(({ latest }) => isCallback(latest.at(-1)));
  }
}

/** Follows the state that a function changes through its runs and its hits, to name an effect that a hit has skipped. */
export class Effects {
  private readonly changed: Usage[];
  private readonly ordered: Usage[];
  /** What it reads and does not change, though another cached function may. */
  private readonly onlyRead: Usage[];
  private readonly keptForUse: Set<Cell>;
  private readonly queues = new Set<Usage>();
  /** Once seen, this holds for later runs too: one that sets the same value again shows no change. */
  private output?: string;

  constructor(usages: Usage[]) {
    this.changed = usages.filter((usage) => usage.isOutput || usage.isOrdered);
    const isKept = ({ changes, roles }: Usage): boolean =>
      !changes.has('clock') &&
      (changes.has('default') || changes.has('replace')) &&
      (roles.has('data') || roles.has('keyed'));
    this.keptForUse = new Set(usages.filter(isKept).flatMap(({ cells }) => cells));
    this.ordered = usages.filter((usage) => usage.isOrdered);
    this.onlyRead = usages.filter((usage) => usage.changes.size === 0 && !usage.isDrawnFrom);
  }

  /** Whether the function puts something there to use it later, as in a memo or a lazy value. */
  isKeptForUse(cell: Cell): boolean {
    return this.keptForUse.has(cell);
  }

  get isEmpty(): boolean {
    return this.changed.length === 0;
  }

  /** Names state that is not as it was when an entry was computed. */
  findReordered(key: string, recorded: RecordedEffects): string | undefined {
    return this.ordered.find(({ label, history }) => {
      const after = recorded[label]?.after ?? '';
      return (
        after !== history.position && ![after, history.position].includes(ANY_ORDER) && !history.keys.has(key)
      );
    })?.label;
  }

  /** Notes a hit. Names state that would have given a repeated call another result. */
  skip(key: string, recorded: RecordedEffects): string | undefined {
    let repeated: string | undefined;
    for (const usage of this.changed) {
      const { label, history } = usage;
      const left = recorded[label]?.left;
      const isRepeat = history.keys.has(key);
      history.remember(key);
      if (left === undefined || (isRepeat && usage.isCounter)) continue;
      if (isRepeat && usage.isOrdered) repeated = label;
      if (isRepeat) continue;
      history.isBehind = true;
      if (history.position !== ANY_ORDER) history.position = left;
    }
    return repeated;
  }

  /** Notes the start of a run. The returned function notes its end, once the cells have been refreshed. */
  begin(key: string): () => { recorded: RecordedEffects; output?: string; skipped?: string } {
    const skipped = [...this.ordered, ...this.onlyRead].find((usage) => usage.isBehind)?.label;
    const starts = this.changed.map((usage) => {
      const { history } = usage;
      const isAlone = history.running++ === 0;
      return {
        usage,
        count: usage.changeCount(),
        after: isAlone ? history.position : ANY_ORDER,
        started: ++history.started,
      };
    });
    return () => {
      const recorded: RecordedEffects = {};
      for (const { usage, count, after, started } of starts) {
        const { history, label } = usage;
        history.running--;
        history.remember(key);
        if (usage.holdsCallbacks()) this.queues.add(usage);
        if (this.queues.has(usage)) continue;
        const hasChanged = usage.isOpaque || usage.changeCount() > count;
        const isAlone = after !== ANY_ORDER && history.started === started;
        if (hasChanged) history.position = isAlone ? sha256(after + key).slice(0, 12) : ANY_ORDER;
        if (hasChanged && usage.isOutput) this.output ??= label;
        if (hasChanged || after !== '')
          recorded[label] = { after, left: hasChanged ? history.position : undefined };
      }
      return { recorded, output: this.output, skipped };
    };
  }
}
