import { types } from 'node:util';
import { getOrCreate } from '../../objects/bounded-map.js';
import { classOf, isObject } from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';
import type { WatchedValue } from '../contents/watched-value.js';
import { watchedFields } from '../contents/contents.js';
import type { RecordedEffects, RunEffects } from '../identity.js';
import { isCounter, isKeptForUse, isOrdered, isOutput, type Usage } from '../rules/state.js';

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

const historyOf = ({ target }: Usage): History => getOrCreate(histories, target, () => new History());

/** Grows with each change that a cached call makes. */
function changeCountOf({ watched, isDrawnFrom }: Usage): number {
  return watched.reduce((sum, each) => sum + (isDrawnFrom ? each.numberChanges : each.ownChanges), 0);
}

/** A list of waiting callbacks, as in a limiter, says nothing about a result. */
function holdsCallbacks({ target, watched }: Usage): boolean {
  const isCallback = (item: unknown): boolean =>
    typeof item === 'function' ||
    (isObject(item) &&
      (types.isPromise(item) || watchedFields(item).latest.some((field) => typeof field === 'function')));
  const isTimer = (held: unknown): boolean =>
    isObject(held) && /^(Timeout|Immediate)$/.test(classOf(held)?.name ?? '');
  // It may also be a variable that gets a new list for each batch, or the timer that sends the batch.
  return watched
    .map(({ latest }) => (Array.isArray(target) ? latest : latest[0]))
    .some((held) => (Array.isArray(held) ? isCallback(held.at(-1)) : isTimer(held)));
}

/** Follows the state that a function changes through its runs and its hits, to name an effect that a hit has skipped. */
export class Effects {
  private readonly changed: Usage[];
  private readonly ordered: Usage[];
  /** What it reads and does not change, though another cached function may. */
  private readonly onlyRead: Usage[];
  private readonly keptForUse: Set<WatchedValue>;
  private readonly queues = new Set<Usage>();
  /** Once seen, this holds for later runs too: one that sets the same value again shows no change. */
  private output?: string;

  constructor(usages: Usage[]) {
    this.changed = usages.filter((usage) => isOutput(usage) || isOrdered(usage));
    this.keptForUse = new Set(usages.filter(isKeptForUse).flatMap(({ watched }) => watched));
    this.ordered = usages.filter(isOrdered);
    this.onlyRead = usages.filter((usage) => usage.changes.size === 0 && !usage.isDrawnFrom);
  }

  isKeptForUse(watched: WatchedValue): boolean {
    return this.keptForUse.has(watched);
  }

  has(label: string): boolean {
    return this.changed.some((usage) => usage.label === label);
  }

  get isEmpty(): boolean {
    return this.changed.length === 0;
  }

  /** Names state that is not as it was when an entry was computed. */
  findReordered(key: string, recorded: RecordedEffects): string | undefined {
    return this.ordered.find((usage) => {
      const history = historyOf(usage);
      const after = recorded[usage.label]?.after ?? '';
      return (
        after !== history.position && ![after, history.position].includes(ANY_ORDER) && !history.keys.has(key)
      );
    })?.label;
  }

  /** Notes a hit. Names state that would have given a repeated call another result. */
  skip(key: string, recorded: RecordedEffects): string | undefined {
    let repeated: string | undefined;
    for (const usage of this.changed) {
      const [{ label }, history] = [usage, historyOf(usage)];
      const left = recorded[label]?.left;
      const isRepeat = history.keys.has(key);
      history.remember(key);
      if (left === undefined || (isRepeat && isCounter(usage))) continue;
      if (isRepeat && isOrdered(usage)) repeated = label;
      if (isRepeat) continue;
      history.isBehind = true;
      if (history.position !== ANY_ORDER) history.position = left;
    }
    return repeated;
  }

  /** A queue is empty again by the time that its calls end, so it is also looked at once a call has joined it. */
  findQueues(): void {
    for (const usage of this.changed) if (holdsCallbacks(usage)) this.queues.add(usage);
  }

  /** Notes the start of a run. The returned function notes its end, once the watched values have been read again. */
  begin(key: string): () => RunEffects {
    const skipped = [...this.ordered, ...this.onlyRead].find(
      (usage) => histories.get(usage.target)?.isBehind,
    )?.label;
    const starts = this.changed.map((usage) => {
      const history = historyOf(usage);
      const isAlone = history.running++ === 0;
      return {
        usage,
        count: changeCountOf(usage),
        after: isAlone ? history.position : ANY_ORDER,
        started: ++history.started,
      };
    });
    return () => {
      const recorded: RecordedEffects = {};
      this.findQueues();
      for (const { usage, count, after, started } of starts) {
        const [{ label }, history] = [usage, historyOf(usage)];
        history.running--;
        history.remember(key);
        if (this.queues.has(usage)) continue;
        const hasChanged = usage.isOpaque || changeCountOf(usage) > count;
        const isAlone = after !== ANY_ORDER && history.started === started;
        if (hasChanged) history.position = isAlone ? sha256(after + key).slice(0, 12) : ANY_ORDER;
        if (hasChanged && isOutput(usage)) this.output ??= label;
        if (hasChanged || after !== '')
          recorded[label] = { after, left: hasChanged ? history.position : undefined };
      }
      return { recorded, output: this.output, skipped };
    };
  }
}
