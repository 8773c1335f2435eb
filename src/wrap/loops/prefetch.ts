// A `map` would wait a round trip for each few items that a bucket has. So once one has missed locally, the entries of
// the next ones are pulled early. Each call is still made in its turn, and checks its entry then.
import { type Awaitable, quietly, runEagerly, type Steps, wait } from '../../async/steps.js';
import { modeOf } from '../../call/settings/mode.js';
import { remoteOf, sharing } from '../../call/settings/remote.js';
import { FunctionCall } from '../function-call.js';
import type { WrappedFunction } from '../wrapped-function.js';

export interface Source {
  next(): Awaitable<IteratorResult<unknown>>;
  return?(): unknown;
}

/** How many items are looked at early, so that their requests to a bucket overlap. */
export const lookAheadOf = (wrapped: WrappedFunction): number =>
  !wrapped.settings.sync && modeOf(wrapped) === 'normal' && remoteOf(wrapped.settings) ? 96 : 0;

/** Gives the items of a source that does not wait. */
export class Prefetcher implements Source {
  /** Set by a call that has asked the bucket, and unset by an item that need not. */
  isWanted = false;
  private readonly read: IteratorResult<unknown>[] = [];
  private given = 0;
  private fetched = 0;

  /** An `array` is looked into rather than read ahead, since the calls may add to it. */
  constructor(
    private readonly wrapped: WrappedFunction,
    private readonly self: unknown,
    private readonly source: Iterator<unknown>,
    private readonly array: unknown[] | undefined,
  ) {}

  private peek(index: number): IteratorResult<unknown, unknown> {
    const { array, read } = this;
    if (array) return { done: index >= array.length, value: array[index] };
    while (read.length <= index - this.given) read.push(this.source.next());
    return read[index - this.given]!;
  }

  private *fetch(item: unknown): Steps<void> {
    const call = new FunctionCall(this.wrapped, this.self, [item], 'normal', false);
    yield* wait(call.prepare());
    if (!call.untraceable && !(yield* wait(call.cache.storage.store.header(call))))
      yield* sharing().pull(call, remoteOf(call.settings)!);
    if (!call.hasAsked) this.isWanted = false;
  }

  next(): IteratorResult<unknown> {
    const step = this.read.shift() ?? this.source.next();
    this.fetched = Math.max(this.fetched, ++this.given);
    for (; this.isWanted && this.fetched < this.given + lookAheadOf(this.wrapped); this.fetched++) {
      const { done, value } = this.peek(this.fetched);
      if (done) break;
      void quietly(() => runEagerly(this.fetch(value)));
    }
    return step;
  }

  return(): unknown {
    return this.source.return?.();
  }
}
