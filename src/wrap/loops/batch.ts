// One call of a function with `batch`: a call for each item, and a run of the function for each chunk of missing ones.
import { quietly, runAsync, runEagerly, type Steps, wait } from '../../async/steps.js';
import { computing } from '../../call/call.js';
import { reportStart } from '../../call/report/report.js';
import { Computation } from '../../call/run/computation.js';
import { modeOf } from '../../call/settings/mode.js';
import type { Mode } from '../../call/settings/settings.js';
import { FetchkeepError } from '../../errors/errors.js';
import { describe } from '../../text/text.js';
import { argsAsPassed } from '../argument-guard.js';
import { send } from '../send.js';
import type { MapOptions } from '../types.js';
import type { WrappedFunction } from '../wrapped-function.js';
import { ChunkCall } from './chunk-call.js';
import type { Failures } from './failures.js';
import { ItemCall, RestCall, type Share, type Waiting } from './item-call.js';
import { lookAheadOf } from './prefetch.js';
import { LoopProgress } from './progress.js';
import { Scheduler } from './scheduler.js';

interface RunOptions extends MapOptions {
  isRefresh?: boolean;
  /** With this, it goes on after a failure. */
  failures?: Failures;
  onValue?: (call: ItemCall) => void;
}

export class Batch {
  /** How many items have been started. */
  started = 0;
  private readonly wrapped: WrappedFunction;
  private readonly self: unknown;
  private readonly items: unknown[];
  private readonly others: unknown[];
  private readonly mode: Mode;
  private readonly isCall: boolean;
  private rest?: RestCall;
  private isRestCurrent = false;
  private readonly refreshes = new Map<string, Steps<void>>();

  /** Without `isCall`, it is for a query such as `has`. */
  constructor(wrapped: WrappedFunction, self: unknown, [items, ...others]: unknown[], isCall = true) {
    if (!Array.isArray(items))
      throw new FetchkeepError(
        'BAD_BATCH',
        `${wrapped.name} has \`batch\`, so its first argument must be an array, and not ${describe(items)}. For one item, pass [item].`,
      );
    const mode = modeOf(wrapped);
    this.wrapped = wrapped;
    this.self = self;
    this.items = [...(items as unknown[])];
    this.others = others;
    this.mode = isCall || mode === 'check' ? mode : 'normal';
    this.isCall = isCall;
  }

  get length(): number {
    return this.items.length;
  }

  /** The identity and the other arguments are read again after each chunk, since the program has run meanwhile. */
  private *currentRest(): Steps<RestCall> {
    if (this.isRestCurrent) return this.rest!;
    const others = (this.rest && argsAsPassed(this.rest)?.slice(1)) ?? this.others;
    const rest = new RestCall(this.wrapped, this.self, others, this.mode, this.isCall);
    yield* wait(rest.prepare());
    this.isRestCurrent = true;
    return (this.rest = rest);
  }

  *callFor(index: number): Steps<ItemCall> {
    const rest = this.isRestCurrent ? this.rest! : yield* this.currentRest();
    const call = new ItemCall(this.items[index], rest, this.mode, this);
    const preparing = call.prepare();
    if (preparing) yield preparing;
    return call;
  }

  refreshLater(key: string, steps: Steps<void>): void {
    this.refreshes.set(key, steps);
  }

  private *sendChunk(waiting: Waiting[], caller: Computation | undefined): Steps<Share[]> {
    const items = waiting.map(({ item }) => item);
    const chunk = new ChunkCall(items, items.at(-1)!.rest, this.mode);
    yield* wait(chunk.prepare());
    reportStart(chunk);
    const run = new Computation(chunk, caller);
    for (const { computation } of waiting) computation.awaits.add(run);
    void waiting.at(-1)!.computation.outcome.then(run.settle);
    try {
      const { value } = yield* computing().computeWithoutLock(run);
      return Array.from(value as unknown[], (each) => ({ value: each, chunk, run, count: items.length }));
    } finally {
      this.isRestCurrent = false;
    }
  }

  private schedule(
    next: () => Steps<Steps<void> | undefined>,
    caller: Computation | undefined,
    concurrency?: number,
  ): Steps<void> {
    const { settings } = this.wrapped;
    return new Scheduler<Waiting>({
      size: settings.batch!,
      ahead: lookAheadOf(this.wrapped),
      concurrency: concurrency ?? settings.concurrency ?? 1,
      next,
      canShareChunk: (a, b) => a.item.rest.key === b.item.rest.key,
      send: (waiting) => this.sendChunk(waiting, caller),
    }).run();
  }

  /** After a failure, no further item is started, and those under way are stored before it is thrown. */
  *run({
    isRefresh = false,
    failures,
    concurrency,
    progress: hasBar,
    onValue,
  }: RunOptions): Steps<unknown[]> {
    const { items, wrapped, mode, refreshes } = this;
    const values = items.map((): unknown => undefined);
    const progress = new LoopProgress(wrapped.name, items.length, hasBar ?? !wrapped.settings.log);
    let failure: { error: unknown } | undefined;
    // By key, for an item that comes again after its chunk has ended.
    const [failed, refreshed] = [new Map<string, unknown>(), new Set<string>()];
    function* stepsOf(index: number, making: Steps<ItemCall>): Steps<void> {
      let call: ItemCall | undefined;
      try {
        call = yield* making;
        if (failed.has(call.key)) throw failed.get(call.key);
        values[index] = yield* send(call, mode, isRefresh && !refreshed.has(call.key));
        if (isRefresh) refreshed.add(call.key);
        progress.add(call.served ? 'hit' : 'miss');
        onValue?.(call);
      } catch (error) {
        progress.add('failure');
        if (call) failed.set(call.key, error);
        if (failures) failures.add(index, items[index], error);
        else failure ??= { error };
      }
    }
    const next = function* (this: Batch): Steps<Steps<void> | undefined> {
      if (this.started === items.length || failure || failures?.isFatal) return undefined;
      // If it fails, the item meets the same failure. Thrown here, that would leave the other items' locks held.
      if (!this.isRestCurrent) yield* wait(quietly(() => runEagerly(this.currentRest())));
      return stepsOf(this.started, this.callFor(this.started++));
    };
    try {
      yield* this.schedule(next.bind(this), Computation.current(), concurrency);
    } finally {
      progress.stop();
    }
    const waiting = refreshes.values();
    if (refreshes.size > 0) void runAsync(this.schedule(() => wait(waiting.next().value), undefined));
    if (failure) throw failure.error;
    return values;
  }
}
