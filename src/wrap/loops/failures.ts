import { attempt, codeOf, messageOf } from '../../errors/errors.js';
import { preview } from '../../key/preview.js';
import { redactText } from '../../text/redact.js';
import { printable } from '../../text/text.js';
import type { WrappedFunction } from '../wrapped-function.js';

const MOST_IN_A_ROW = 10;
const MOST_NAMED = 10;

/** The items of a `map` that have failed. */
export class Failures {
  /** Whether to start no further item. */
  isFatal = false;
  private readonly byIndex = new Map<number, { item: unknown; error: unknown }>();
  /** The length of each streak of neighbouring failures, under the indices of its two ends. */
  private readonly streaks = new Map<number, number>();
  /** An error that is about the whole run, and not about its item. */
  private refusal?: Error;
  private readonly mostInRow: number;

  /** The items of a chunk fail as one. */
  constructor(chunkSize = 1) {
    this.mostInRow = MOST_IN_A_ROW * chunkSize;
  }

  /** A streak goes by the order of the items, since failures that come at once would overtake slow successes. */
  add(index: number, item: unknown, error: unknown): void {
    if (codeOf(error) === 'NOT_CONFIRMED') this.refusal ??= error as Error;
    this.byIndex.set(index, { item, error });
    const [before, after] = [this.streaks.get(index - 1) ?? 0, this.streaks.get(index + 1) ?? 0];
    const length = before + 1 + after;
    this.streaks.set(index - before, length).set(index + after, length);
    this.isFatal ||= length >= this.mostInRow || this.refusal !== undefined;
  }

  /** `tried` counts the items that were started. */
  throwIfAny({ name, parameterNames }: WrappedFunction, tried: number): void {
    if (this.refusal) throw this.refusal;
    const failed = [...this.byIndex].sort(([a], [b]) => a - b).map(([, failure]) => failure);
    if (failed.length === 0) return;
    const lines = failed.slice(0, MOST_NAMED).map(({ item, error }) => {
      const shown = attempt(() => preview([item], parameterNames)) ?? '…';
      return `\n  ${printable(`${name}(${shown}): ${redactText(messageOf(error)).slice(0, 200)}`)}`;
    });
    const more = failed.length > MOST_NAMED ? `\n  and ${failed.length - MOST_NAMED} more` : '';
    const stop = this.isFatal ? `, and stopped since ${this.mostInRow} in a row had failed` : '';
    const message = `${printable(name)} failed for ${failed.length} of ${tried} items${stop}. The others keep their entries.${this.isFatal ? ' To go on past such items, set `fallback`.' : ''}${lines.join('')}${more}`;
    const errors = failed.map(({ error }) => error);
    throw Object.assign(new AggregateError(errors, message), { items: failed.map(({ item }) => item) });
  }
}
