// A call for each item of an iterable.
import { Jobs } from '../../async/jobs.js';
import { isBlocking, type Steps, wait } from '../../async/steps.js';
import { FetchkeepError } from '../../errors/errors.js';
import { type Fields, isObject } from '../../objects/shapes.js';
import { parseBoolean, parseCount, parseWith } from '../../options/parse.js';
import { describe } from '../../text/text.js';
import type { FunctionCall } from '../function-call.js';
import { callSteps } from '../send.js';
import type { MapOptions } from '../types.js';
import type { WrappedFunction } from '../wrapped-function.js';
import { Batch } from './batch.js';
import { Failures } from './failures.js';
import { lookAheadOf, Prefetcher, type Source } from './prefetch.js';
import { LoopProgress } from './progress.js';

const DEFAULT_CONCURRENCY = 8;

function iteratorOf(name: string, items: unknown): Source {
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
  const [receiver, opened] = [self(), iteratorOf(wrapped.name, items)];
  const { settings, name } = wrapped;
  if (settings.batch) return yield* mapBatch(wrapped, receiver, opened, options);
  const { concurrency = settings.concurrency ?? DEFAULT_CONCURRENCY, progress: hasBar = !settings.log } =
    options;
  const [jobs, failures, progress] = [
    new Jobs<'call'>(),
    new Failures(),
    new LoopProgress(name, sizeOf(items), hasBar),
  ];
  const values: unknown[] = [];
  const array = Array.isArray(items) ? (items as unknown[]) : undefined;
  // One call at a time may be meant to decide what a generator gives next.
  const mayLookAhead =
    lookAheadOf(wrapped) > 0 && (array ?? (concurrency > 1 && Symbol.iterator in Object(items)));
  const prefetcher = mayLookAhead
    ? new Prefetcher(wrapped, receiver, opened as Iterator<unknown>, array)
    : undefined;
  const source = prefetcher ?? opened;

  function* call(index: number, item: unknown): Steps<void> {
    let made: FunctionCall | undefined;
    try {
      values[index] = yield* callSteps(wrapped, receiver, [item], false, (each) => (made = each));
      if (prefetcher && made?.hasAsked) prefetcher.isWanted = true;
      progress.add(made?.served ? 'hit' : 'miss');
    } catch (error) {
      failures.add(index, item, error);
      progress.add('failure');
    }
  }

  try {
    for (let step; !failures.isFatal && !(step = yield* wait(source.next())).done;) {
      yield* jobs.start('call', call(values.push(undefined) - 1, step.value));
      while (jobs.count('call') >= concurrency) yield* jobs.next();
    }
    if (failures.isFatal) yield* wait(source.return?.());
  } finally {
    // Also when the iterable has thrown, the calls under way get to store their results.
    while (jobs.count('call') > 0) yield* jobs.next();
    progress.stop();
  }
  failures.throwIfAny(wrapped, values.length);
  return values;
}
