import { type Awaitable, runAsync, type Steps } from '../async/steps.js';
import type { Explanation } from '../call/report/explain.js';
import { modeOf } from '../call/settings/mode.js';
import { asStoreFailure, FetchkeepError } from '../errors/errors.js';
import { wrappers } from '../identity/runtime/registry.js';
import { type AnyFunction, prototypeOf } from '../objects/shapes.js';
import { clear, deleteEntries, explainCalls, hasEntry, type Receiver } from './entry-methods.js';
import type { FunctionCall } from './function-call.js';
import { GeneratorCall } from './generator-call.js';
import { Batch } from './loops/batch.js';
import { mapSteps } from './loops/map.js';
import { registerConfirming } from './outdated/confirming.js';
import { ResultFacts, type Result } from './result.js';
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

/** A generator, so that a first argument which is no array gives a rejection. */
function* callBatch(
  wrapped: WrappedFunction,
  self: unknown,
  args: unknown[],
  isRefresh: boolean,
): Steps<unknown> {
  return yield* new Batch(wrapped, self, args).run({ isRefresh });
}

function* callForResult(wrapped: WrappedFunction, self: Receiver, args: unknown[]): Steps<Result<unknown>> {
  const facts = new ResultFacts();
  if (wrapped.settings.batch)
    return facts.resultOf(
      yield* new Batch(wrapped, self(), args).run({ onValue: (call) => facts.add(call) }),
    );
  let made: FunctionCall | undefined;
  const value = yield* callSteps(wrapped, self(), args, false, (call) => (made = call));
  facts.add(made ?? {});
  return facts.resultOf(value);
}

/** `instance` is the receiver that `has`, `explain`, `delete` and `refresh` use for a decorated method. */
export function makeWrapper(wrapped: WrappedFunction, instance?: object): AnyFunction {
  const { fn, settings, isGenerator } = wrapped;
  if (!instance) registerConfirming(wrapped);
  const invoke = (self: unknown, args: unknown[], isRefresh: boolean): unknown =>
    isGenerator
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
  const optional = {
    map(items: unknown, options?: unknown): Awaitable<unknown[]> {
      return wrapped.run(mapSteps(wrapped, () => receiverOf(this, 'map'), items, options));
    },
    result(...args: unknown[]): Awaitable<Result<unknown>> {
      return wrapped.run(callForResult(wrapped, () => receiverOf(this, 'result'), args));
    },
  };
  const added = isGenerator ? [] : Object.entries(optional).filter(([name]) => !Object.hasOwn(fn, name));

  const properties: PropertyDescriptorMap = Object.getOwnPropertyDescriptors(fn);
  for (const name of ['prototype', 'arguments', 'caller']) delete properties[name];
  // With this property, `promisify(wrapper)` would give a function that bypasses the cache.
  delete properties[Symbol.for('nodejs.util.promisify.custom')];
  for (const [name, value] of [...Object.entries(methods), ...added])
    properties[name] = { value, configurable: true, writable: true };
  Object.defineProperties(wrapper, properties);
  // So that a decorator stacked on top still sees an async generator function.
  if (isGenerator) Object.setPrototypeOf(wrapper, prototypeOf(fn));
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
