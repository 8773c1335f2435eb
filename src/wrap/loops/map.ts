// A call for each item of an iterable.
import { Jobs } from '../../async/jobs.js';
import { Semaphore } from '../../async/semaphore.js';
import { type Awaitable, isBlocking, type Steps, wait } from '../../async/steps.js';
import { FetchkeepError } from '../../errors/errors.js';
import { type Fields, isObject } from '../../objects/shapes.js';
import { parseBoolean, parseCount, parseWith } from '../../options/parse.js';
import { describe } from '../../text/text.js';
import type { FunctionCall } from '../function-call.js';
import { callSteps } from '../send.js';
import type { MapOptions } from '../types.js';
import type { WrappedFunction } from '../wrapped-function.js';
import { Batch, lookAheadOf } from './batch.js';
import { Failures } from './failures.js';
import { LoopProgress } from './progress.js';

const DEFAULT_CONCURRENCY = 8;
const STOPPED = new Error('The map has stopped');

interface Source {
  next(): Awaitable<IteratorResult<unknown>>;
  return?(): unknown;
}

function sourceOf(name: string, items: unknown): Source {
  const iterable = Object(items) as Partial<Iterable<unknown> & AsyncIterable<unknown>>;
  const open = iterable[Symbol.iterator] ?? (isBlocking() ? undefined : iterable[Symbol.asyncIterator]);
  if (open) return (open as () => Source).call(items);
  const fix =
    items instanceof Promise
      ? 'Await it first.'
      : Symbol.asyncIterator in iterable
        ? 'With sync: true, it cannot be an async one.'
        : 'For the values of an object, pass Object.values(object).';
  throw new FetchkeepError(
    'INVALID_TARGET',
    `${name}.map() takes an iterable, such as an array, and not ${describe(items)}. ${fix}`,
  );
}

function sizeOf(items: unknown): number | undefined {
  const { length, size = length } = isObject(items) ? (items as Fields) : {};
  return typeof size === 'number' ? size : undefined;
}

/** The items are all read first, since it takes many to fill a chunk. */
function* mapBatch(
  wrapped: WrappedFunction,
  self: unknown,
  source: Source,
  options: MapOptions,
): Steps<unknown[]> {
  const items: unknown[] = [];
  for (let step; !(step = yield* wait(source.next())).done;) items.push(step.value);
  const failures = new Failures(wrapped.settings.batch);
  const batch = new Batch(wrapped, self, [items]);
  const values = yield* batch.run({ ...options, failures });
  failures.throwIfAny(wrapped, batch.started);
  return values;
}

/** It holds nothing for an item but its result, and reads the next item only when there is room for it. */
export function* mapSteps(
  wrapped: WrappedFunction,
  self: () => unknown,
  items: unknown,
  given: unknown,
): Steps<unknown[]> {
  const options = parseWith<MapOptions>({ concurrency: parseCount, progress: parseBoolean }, given);
  const [receiver, source] = [self(), sourceOf(wrapped.name, items)];
  const { settings, name } = wrapped;
  if (settings.batch) return yield* mapBatch(wrapped, receiver, source, options);
  const { concurrency = settings.concurrency ?? DEFAULT_CONCURRENCY, progress: hasBar = !settings.log } =
    options;
  const [jobs, failures, progress] = [
    new Jobs<'call'>(),
    new Failures(),
    new LoopProgress(name, sizeOf(items), hasBar),
  ];
  const values: unknown[] = [];

  // Items that only wait for a bucket do not count for `concurrency`.
  const ahead = lookAheadOf(wrapped);
  const turns = ahead > 0 ? new Semaphore(concurrency) : undefined;
  let dropped = 0;

  function* call(index: number, item: unknown): Steps<void> {
    let made: FunctionCall | undefined;
    let hasTurn = false;
    async function waitForTurn(): Promise<void> {
      await turns!.acquire();
      hasTurn = true;
      if (failures.isFatal) throw STOPPED;
    }
    try {
      values[index] = yield* callSteps(wrapped, receiver, [item], false, (each) => {
        made = Object.assign(each, turns && { waitForTurn });
      });
      progress.add(made?.served ? 'hit' : 'miss');
    } catch (error) {
      if (error === STOPPED) return void dropped++;
      failures.add(index, item, error);
      progress.add('failure');
    } finally {
      if (hasTurn) turns!.release();
    }
  }

  try {
    for (let step; !failures.isFatal && !(step = yield* wait(source.next())).done;) {
      yield* jobs.start('call', call(values.push(undefined) - 1, step.value));
      while (jobs.count('call') >= concurrency + ahead) yield* jobs.next();
    }
    if (failures.isFatal) yield* wait(source.return?.());
  } finally {
    // Also when the iterable has thrown, the calls under way get to store their results.
    while (jobs.count('call') > 0) yield* jobs.next();
    progress.stop();
  }
  failures.throwIfAny(wrapped, values.length - dropped);
  return values;
}
