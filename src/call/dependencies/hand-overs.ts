// A queue, a loader or an emitter may do one call's work in the context of another, or of none, where its reads are
// then recorded. That shows in the promises: one of the call's own is settled from there, or it awaits one that was
// made there. The call then comes to depend on all that has been used in that context.
import { inspect } from 'node:util';
import { attempt } from '../../errors/errors.js';
import { tracer } from '../../identity/load.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import type { AnyFunction } from '../../objects/shapes.js';
import { load } from '../../platform/load.js';
import { callersOf, type Frame } from '../../platform/stack.js';
import type { Computation } from '../run/computation.js';
import { dependenciesOf, outside, recordsFrom, usingNow } from './dependencies.js';
import type { Dependencies } from './run-record.js';

/** How many of a run's promises are looked at for its first call of a limiter. */
const MOST_LOOKS = 500;

interface HandOver {
  /** Unset while the promise that is awaited, which was made before any call, has not been settled. */
  from: Computation | undefined;
  /** The promise whose value came from there. */
  carrier: object;
  /** Whose code has let it cross. Unset if there was none on the stack. */
  by?: Frame;
}

/** Its constructor gives back its argument, so a subclass adds its private fields to that. A WeakMap is much slower. */
const Given = function (object: object): object {
  return object;
} as unknown as new (object: object) => object;

/** Marks a promise with the computation in whose context it was made. */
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

/** By the promise that an `await` or a `then` has made: the hand-over that happens when it is settled. */
const expected = new WeakMap<object, HandOver>();
/** For each run: the promises whose context it has been given already. */
const handed = new WeakMap<Computation, WeakSet<object>>();
let isInReaction = false;

const framesAbove = (hook: AnyFunction): Frame[] =>
  callersOf(hook, 30).filter(({ path }) => !/promise_hooks|task_queues/.test(path));

const isLimiter = (owner: string): boolean =>
  /^package[: ]/.test(owner) && tracer().isLimiter(owner.slice('package:'.length));

/** The hand-over that the stack shows. Node's own promises, fetchkeep's and a socket's reply carry no call's work. */
function handOverAt(hook: AnyFunction, from: Computation | undefined, carrier: object): HandOver | undefined {
  const frames = framesAbove(hook);
  // With no frame, `resolve` itself was given to `then`, or native code has called it.
  if (frames.length === 0) return isInReaction ? { from, carrier } : undefined;
  const by = frames.find(({ owner }) => owner !== 'runtime');
  const isReply = frames.some(({ site }) => /^(TLS)?Socket$/.test(site.getTypeName() ?? ''));
  if (by?.owner === 'fetchkeep' || (isReply && !frames.some(({ owner }) => owner === 'user')))
    return undefined;
  // A writable stream is a queue too.
  return by || frames[0]!.path.endsWith('streams/writable') ? { from, carrier, by } : undefined;
}

function handOver(to: Computation, { carrier, from = Made.by(carrier), by }: HandOver): void {
  const source = dependenciesOf(from);
  getOrCreate(handed, to, () => new WeakSet()).add(carrier);
  if (!source || source.isEmpty) return;
  const shown = inspect(carrier, { depth: 0, customInspect: false, maxStringLength: 0, maxArrayLength: 0 });
  const hasNoValue = /^[^{]*\{\s*(undefined|\[Function)/.test(shown);
  const isPackages = by?.owner.startsWith('package:') === true;
  if (hasNoValue && isPackages && tracer().onlyGivesTurns(by.path)) return;
  for (const [each, record] of recordsFrom(to)) {
    if (each.contains(from)) return;
    record.receive(source, !by || isLimiter(by.owner));
    // A semaphore of the user's wakes each waiter from the one before. What that one was handed is not passed down the line.
    if (source.received && !(hasNoValue && by?.owner === 'user')) record.receive(source.received);
  }
}

/** Finds a run's first call of a limiter, such as p-limit. Until then, it cannot have run another call's task. */
function lookForLimiter(record: Dependencies | undefined): void {
  if (!record?.looksForLimiter) return;
  const isFound = framesAbove(onInit).some(
    ({ owner }, index, all) =>
      isLimiter(owner) && !all.slice(0, index).some((frame) => frame.owner === 'fetchkeep'),
  );
  record.looksForLimiter = isFound ? 0 : record.looksForLimiter - 1;
  record.hasMetLimiter = isFound;
}

function onInit(promise: object, parent: object | undefined): void {
  const computation = usingNow();
  if (!computation) return;
  new Made(promise, computation);
  if (computation === outside.run) return;
  lookForLimiter(dependenciesOf(computation));
  const from = parent && Made.by(parent);
  if (!parent || computation.contains(from) || handed.get(computation)?.has(parent)) return;
  const found = handOverAt(onInit, from, parent);
  if (found) expected.set(promise, found);
}

function onSettled(promise: object): void {
  const [to, from] = [Made.by(promise), usingNow()];
  if (!to && from) new Made(promise, from);
  if (!to || to === outside.run) return;
  const awaited = expected.get(promise);
  if (awaited) handOver(to, awaited);
  if (!from || to.contains(from) || dependenciesOf(from)!.isEmpty) return;
  const found = handOverAt(onSettled, from, promise);
  // The promise has no value yet. This still runs before all that waits for it.
  if (found) queueMicrotask(() => handOver(to, found));
}

let users = 0;
let stop: (() => void) | undefined;

/** Observes until the returned function is called. Bun and Deno have no hooks on promises. */
export function observeHandOvers({ call }: Computation, record: Dependencies): () => void {
  if (Object.keys(call.asFunction!.identity.parts).some(isLimiter)) record.looksForLimiter ??= MOST_LOOKS;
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
