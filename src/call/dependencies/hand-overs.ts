// A queue, a loader or an emitter may do one call's work in the context of another, or of none, where its reads are
// then recorded. That shows in the promises: one of the call's own is settled from there, or it awaits one that was
// made there. The call then comes to depend on all that has been used in that context.
import { inspect } from 'node:util';
import { attempt } from '../../errors/errors.js';
import { tracer } from '../../identity/load.js';
import type { AnyFunction } from '../../objects/shapes.js';
import { load } from '../../platform/load.js';
import { callersOf } from '../../platform/stack.js';
import type { Computation } from '../run/computation.js';
import { dependenciesOf, outside, recordsFrom, usingNow } from './dependencies.js';

interface HandOver {
  from: Computation;
  /** The promise whose value came from there. */
  carrier: object;
  /** Whether it came from a limiter which only says that it is the call's turn. */
  isFromLimiter?: boolean;
}

/** Its constructor gives back its argument, so a subclass adds its private fields to that. A WeakMap is much slower. */
const Given = function (object: object): object {
  return object;
} as unknown as new (object: object) => object;

class Made extends Given {
  readonly #by: Computation;

  constructor(promise: object, by: Computation) {
    super(promise);
    this.#by = by;
  }

  static by(promise: object): Computation | undefined {
    return #by in promise ? promise.#by : undefined;
  }
}

const expected = new WeakMap<object, HandOver>();
let isInReaction = false;

function isWithin(inner: Computation | undefined, outer: Computation): boolean {
  while (inner && inner.depth > outer.depth) inner = inner.parent;
  return inner === outer;
}

/** Nothing where no work of the program's can have crossed: in Node itself, in fetchkeep, and for a socket's reply. */
function handOverAt(hook: AnyFunction, from: Computation, carrier: object): HandOver | undefined {
  const frames = callersOf(hook, 30).filter(({ path }) => !/promise_hooks|task_queues/.test(path));
  // With no frame, `resolve` itself was given to `then`, or native code has called it.
  if (frames.length === 0) return isInReaction ? { from, carrier } : undefined;
  const nearest = frames.find(({ owner }) => owner !== 'runtime');
  if (!nearest || nearest.owner === 'fetchkeep') return undefined;
  const isReply = frames.some(({ site }) => /^(TLS)?Socket$/.test(site.getTypeName() ?? ''));
  if (isReply && !frames.some(({ owner }) => owner === 'user')) return undefined;
  return { from, carrier, isFromLimiter: nearest.owner !== 'user' && tracer().onlyGivesTurns(nearest.path) };
}

function handOver(to: Computation, { from, carrier, isFromLimiter }: HandOver): void {
  const source = dependenciesOf(from)!;
  if (source.isEmpty) return;
  const shown = inspect(carrier, { depth: 0, customInspect: false, maxStringLength: 0, maxArrayLength: 0 });
  // A semaphore wakes each waiter from the one before. What that one was handed is not passed down the whole line.
  const isWakeUp = /^[^{]*\{\s*(undefined|\[Function)/.test(shown);
  if (isWakeUp && isFromLimiter) return;
  for (const [each, record] of recordsFrom(to)) {
    if (isWithin(from, each)) return;
    record.receive(source);
    if (!isWakeUp && source.received) record.receive(source.received);
  }
}

function onInit(promise: object, parent: object | undefined): void {
  const computation = usingNow();
  if (!computation) return;
  new Made(promise, computation);
  const from = parent && computation !== outside.run && Made.by(parent);
  const found = from && !isWithin(from, computation) && handOverAt(onInit, from, parent);
  if (found) expected.set(promise, found);
}

function onSettled(promise: object): void {
  const to = Made.by(promise);
  if (!to || to === outside.run) return;
  const awaited = expected.get(promise);
  if (awaited) handOver(to, awaited);
  const from = usingNow();
  if (!from || isWithin(from, to) || dependenciesOf(from)!.isEmpty) return;
  const found = handOverAt(onSettled, from, promise);
  // The promise has no value yet. This still runs before all that waits for it.
  if (found) queueMicrotask(() => handOver(to, found));
}

let users = 0;
let stop: (() => void) | undefined;

/** Observes until the returned function is called. Bun and Deno have no hooks on promises. */
export function observeHandOvers(): () => void {
  if (users++ === 0) {
    const hooks = {
      init: onInit,
      settled: onSettled,
      before: () => void (isInReaction = true),
      after: () => void (isInReaction = false),
    };
    stop = attempt(
      () => (load('node:v8') as typeof import('node:v8')).promiseHooks.createHook(hooks) as () => void,
    );
  }
  return () => void (--users === 0 && attempt(stop!));
}
