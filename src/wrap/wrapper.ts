import { existsSync } from 'node:fs';
import { explain, type Explanation } from '../call/report/explain.js';
import { invalidate } from '../call/notes/invalidations.js';
import { describeMiss } from '../call/report/log.js';
import { modeOf } from '../call/settings/mode.js';
import { remoteOf } from '../call/settings/remote.js';
import { noteChanges } from '../call/notes/record.js';
import { asStoreFailure, FetchkeepError } from '../errors/errors.js';
import { wrappers } from '../identity/runtime/registry.js';
import { type AnyFunction, prototypeOf, tagOf } from '../objects/shapes.js';
import { type Awaitable, quietly, runAsync, type Steps, wait } from '../async/steps.js';
import type { OpenStore } from '../store/open.js';
import { removeAll, removingUnusedFiles } from '../store/remove.js';
import { removeStates } from '../store/states.js';
import { FunctionCall } from './function-call.js';
import { GeneratorCall } from './generator-call.js';
import { Batch } from './loops/batch.js';
import { mapSteps } from './loops/map.js';
import { registerConfirming } from './outdated/confirming.js';
import { Origin, type Result } from './result.js';
import { callSteps, send } from './send.js';
import type { WrappedFunction } from './wrapped-function.js';

async function* callGenerator(
  wrapped: WrappedFunction,
  self: unknown,
  args: unknown[],
  isRefresh: boolean,
): AsyncGenerator<unknown, unknown, unknown> {
  const mode = modeOf(wrapped);
  const call = new GeneratorCall(wrapped, self, args, mode);
  await call.prepare();
  return yield* call.stream(() => runAsync(send(call, mode, isRefresh)));
}

/** Finding the receiver may throw. Done within the steps, that becomes a rejection. */
type Receiver = () => unknown;

const isGenerator = (wrapped: WrappedFunction): boolean => tagOf(wrapped.fn) === 'AsyncGeneratorFunction';

function* callBatch(
  wrapped: WrappedFunction,
  self: unknown,
  args: unknown[],
  isRefresh: boolean,
): Steps<unknown> {
  return yield* new Batch(wrapped, self, args).run({ isRefresh });
}

function* callForResult(wrapped: WrappedFunction, self: Receiver, args: unknown[]): Steps<Result<unknown>> {
  const origin = new Origin();
  if (wrapped.settings.batch)
    return origin.resultOf(
      yield* new Batch(wrapped, self(), args).run({ onValue: (call) => origin.add(call) }),
    );
  let made: FunctionCall | undefined;
  const value = yield* callSteps(wrapped, self(), args, false, (call) => (made = call));
  origin.add(made ?? {});
  return origin.resultOf(value);
}

/** The call that these arguments would make, or with `batch` those of the items. */
function* inspectCalls(wrapped: WrappedFunction, self: Receiver, args: unknown[]): Steps<FunctionCall[]> {
  if (wrapped.settings.batch) {
    const [batch, calls] = [new Batch(wrapped, self(), args, false), [] as FunctionCall[]];
    while (calls.length < batch.length) calls.push(yield* batch.callFor(calls.length));
    return calls;
  }
  const Kind = isGenerator(wrapped) ? GeneratorCall : FunctionCall;
  const call = new Kind(wrapped, self(), args, modeOf(wrapped) === 'check' ? 'check' : 'normal', false);
  yield* wait(call.prepare());
  return [call];
}

function* explainCall(call: FunctionCall, wantsReason: boolean): Steps<Explanation> {
  const mode = modeOf(call.wrapped);
  const { untraceable, identities } = call;
  const unseen = {
    untracked: identities.flatMap(({ untracked }) => untracked),
    state: identities.flatMap(({ state }) => state ?? []),
  };
  if (mode !== 'off' && !untraceable) return { ...(yield* explain(call, mode, wantsReason)), ...unseen };
  const kind = mode === 'off' ? 'off' : 'untraceable';
  const reason = mode === 'off' ? describeMiss({ reason: kind, changed: [] }) : untraceable!;
  return { hit: false, kind, reason, changed: [], ...unseen };
}

/** A batch is explained by its first item that would miss. */
function* explainCalls(
  wrapped: WrappedFunction,
  self: Receiver,
  args: unknown[],
  wantsReason: boolean,
): Steps<Explanation> {
  let found: Explanation = {
    hit: true,
    kind: 'hit',
    reason: 'no items',
    changed: [],
    untracked: [],
    state: [],
  };
  for (const call of yield* inspectCalls(wrapped, self, args)) {
    found = yield* explainCall(call, wantsReason);
    if (!found.hit) break;
  }
  return found;
}

function* hasEntry(wrapped: WrappedFunction, self: Receiver, args: unknown[]): Steps<boolean> {
  return (yield* explainCalls(wrapped, self, args, false)).hit;
}

/** Without a cache there is nothing to mark, unless a bucket could bring it back. */
const needsMarks = ({ dir, settings }: WrappedFunction, { store }: OpenStore): boolean =>
  store.shared || remoteOf(settings) !== undefined || existsSync(dir);

function* deleteEntries(wrapped: WrappedFunction, self: Receiver, args: unknown[]): Steps<boolean> {
  const calls = yield* inspectCalls(wrapped, self, args);
  if (!calls[0]) return false;
  const { name, storage } = calls[0].cache;
  const keys: string[] = [];
  for (const call of calls)
    keys.push(...[call, ...(call.untraceable ? [] : yield* call.findAliases())].map(({ key }) => key));
  let hadEntry = false;
  try {
    for (const ref of keys.map((key) => ({ name, key })))
      hadEntry = (yield* removingUnusedFiles(storage, ref, removeStates(storage.store, ref))) || hadEntry;
    if (needsMarks(wrapped, storage)) yield* invalidate(storage.store, name, keys);
  } catch (error) {
    throw asStoreFailure(error);
  }
  return hadEntry;
}

async function clear(wrapped: WrappedFunction): Promise<number> {
  const cache = await wrapped.open();
  const { storage, name } = modeOf(wrapped) === 'check' ? cache.readOnly() : cache;
  let entries = 0;
  await storage.store.list(name, async (page) => {
    // Also before the removal, which may be interrupted.
    if (entries === 0 && page.length > 0) await quietly(() => runAsync(invalidate(storage.store, name)));
    entries += (await removeAll(storage, page)).length;
  });
  await storage.store.compact();
  if (needsMarks(wrapped, storage)) await runAsync(invalidate(storage.store, name));
  noteChanges.count++;
  return entries;
}

/** `instance` is the receiver that `has`, `explain`, `delete` and `refresh` use for a decorated method. */
export function makeWrapper(wrapped: WrappedFunction, instance?: object): AnyFunction {
  const { fn, settings } = wrapped;
  const streams = isGenerator(wrapped);
  if (!instance) registerConfirming(wrapped);
  const invoke = (self: unknown, args: unknown[], isRefresh: boolean): unknown =>
    streams
      ? callGenerator(wrapped, self, args, isRefresh)
      : wrapped.run((settings.batch ? callBatch : callSteps)(wrapped, self, args, isRefresh));
  // A method, so that it has a `this` of its own but is no constructor.
  // eslint-disable-next-line @typescript-eslint/unbound-method
  const { wrapper } = {
    wrapper(this: unknown, ...args: unknown[]): unknown {
      return invoke(this, args, false);
    },
  };

  /** `wrapper.has.call(object, …)` names a receiver; `wrapper.has(…)` names none. */
  const receiverOf = (self: unknown, method: string): unknown => {
    if (self !== wrapper && self !== undefined) return self;
    if (instance || !wrapped.identityFor(undefined, false).needsThis) return instance;
    throw new FetchkeepError(
      'INVALID_TARGET',
      `${wrapped.name} reads \`this\`, so ${method}() needs the object: write ${wrapped.name}.${method}.call(object, …).`,
    );
  };
  const methods = {
    has(...args: unknown[]): Awaitable<boolean> {
      return wrapped.run(hasEntry(wrapped, () => receiverOf(this, 'has'), args));
    },
    explain(...args: unknown[]): Awaitable<Explanation> {
      return wrapped.run(explainCalls(wrapped, () => receiverOf(this, 'explain'), args, true));
    },
    delete(...args: unknown[]): Awaitable<boolean> {
      return wrapped.run(deleteEntries(wrapped, () => receiverOf(this, 'delete'), args));
    },
    refresh(...args: unknown[]): unknown {
      return invoke(receiverOf(this, 'refresh'), args, true);
    },
    clear: () => clear(wrapped).catch((error: unknown) => Promise.reject(asStoreFailure(error))),
    stats: () => ({ ...wrapped.stats }),
    uncached: fn,
  };
  // A generator has no one value. These names are common, so a function's own property keeps its place.
  const later = {
    map(items: unknown, options?: unknown): Awaitable<unknown[]> {
      return wrapped.run(mapSteps(wrapped, () => receiverOf(this, 'map'), items, options));
    },
    result(...args: unknown[]): Awaitable<Result<unknown>> {
      return wrapped.run(callForResult(wrapped, () => receiverOf(this, 'result'), args));
    },
  };
  const added = streams ? [] : Object.entries(later).filter(([name]) => !Object.hasOwn(fn, name));

  const properties: PropertyDescriptorMap = Object.getOwnPropertyDescriptors(fn);
  for (const name of ['prototype', 'arguments', 'caller']) delete properties[name];
  // With this property, `promisify(wrapper)` would give a function that bypasses the cache.
  delete properties[Symbol.for('nodejs.util.promisify.custom')];
  for (const [name, value] of [...Object.entries(methods), ...added])
    properties[name] = { value, configurable: true, writable: true };
  Object.defineProperties(wrapper, properties);
  // So that a decorator stacked on top still sees an async generator function.
  if (streams) Object.setPrototypeOf(wrapper, prototypeOf(fn));
  wrappers.set(wrapper, {
    fn,
    name: () => wrapped.name,
    version: wrapped.isRenamed ? undefined : settings.version,
    deps: settings.deps,
    update: settings.update,
    ignore: wrapped.ignore,
  });
  return wrapper;
}
