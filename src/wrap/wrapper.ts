import { existsSync } from 'node:fs';
import { explain, type Explanation } from '../call/report/explain.js';
import { invalidate } from '../call/notes/invalidations.js';
import { describeMiss } from '../call/report/log.js';
import { modeOf } from '../call/settings/mode.js';
import { noteChanges } from '../call/notes/record.js';
import { asStoreFailure, FetchkeepError } from '../errors/errors.js';
import { wrappers } from '../identity/runtime/registry.js';
import { type AnyFunction, prototypeOf, tagOf } from '../objects/shapes.js';
import { type Awaitable, quietly, runAsync, type Steps, wait } from '../async/steps.js';
import { removeAll } from '../store/remove.js';
import { removeStates } from '../store/states.js';
import { FunctionCall } from './function-call.js';
import { GeneratorCall } from './generator-call.js';
import { registerConfirming } from './outdated/confirming.js';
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

function* inspectCall(wrapped: WrappedFunction, self: Receiver, args: unknown[]): Steps<FunctionCall> {
  const Kind = isGenerator(wrapped) ? GeneratorCall : FunctionCall;
  const call = new Kind(wrapped, self(), args, modeOf(wrapped) === 'check' ? 'check' : 'normal', false);
  yield* wait(call.prepare());
  return call;
}

function* explainCall(
  wrapped: WrappedFunction,
  self: Receiver,
  args: unknown[],
  wantsReason: boolean,
): Steps<Explanation> {
  const mode = modeOf(wrapped);
  const call = yield* inspectCall(wrapped, self, args);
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

function* hasEntry(wrapped: WrappedFunction, self: Receiver, args: unknown[]): Steps<boolean> {
  return (yield* explainCall(wrapped, self, args, false)).hit;
}

function* deleteEntry(wrapped: WrappedFunction, self: Receiver, args: unknown[]): Steps<boolean> {
  const call = yield* inspectCall(wrapped, self, args);
  const { store } = call.cache.storage;
  let hadEntry = false;
  const keys = [call, ...(call.untraceable ? [] : yield* call.findAliases())].map(({ key }) => key);
  try {
    for (const key of keys) hadEntry = (yield* removeStates(store, { name: call.name, key })) || hadEntry;
    if (store.shared || existsSync(wrapped.dir)) yield* invalidate(store, call.name, keys);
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
  if (storage.store.shared || existsSync(wrapped.dir)) await runAsync(invalidate(storage.store, name));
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
      : wrapped.run(callSteps(wrapped, self, args, isRefresh));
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
      return wrapped.run(explainCall(wrapped, () => receiverOf(this, 'explain'), args, true));
    },
    delete(...args: unknown[]): Awaitable<boolean> {
      return wrapped.run(deleteEntry(wrapped, () => receiverOf(this, 'delete'), args));
    },
    refresh(...args: unknown[]): unknown {
      return invoke(receiverOf(this, 'refresh'), args, true);
    },
    clear: () => clear(wrapped).catch((error: unknown) => Promise.reject(asStoreFailure(error))),
    stats: () => ({ ...wrapped.stats }),
    uncached: fn,
  };

  const properties: PropertyDescriptorMap = Object.getOwnPropertyDescriptors(fn);
  for (const name of ['prototype', 'arguments', 'caller']) delete properties[name];
  // With this property, `promisify(wrapper)` would give a function that bypasses the cache.
  delete properties[Symbol.for('nodejs.util.promisify.custom')];
  for (const [name, value] of Object.entries(methods))
    properties[name] = { value, configurable: true, writable: true };
  Object.defineProperties(wrapper, properties);
  // So that a decorator stacked on top still sees an async generator function.
  if (streams) Object.setPrototypeOf(wrapper, prototypeOf(fn));
  wrappers.set(wrapper, {
    fn,
    name: () => wrapped.name,
    version: wrapped.isRenamed ? undefined : settings.version,
    deps: settings.deps,
    ignore: wrapped.ignore,
  });
  return wrapper;
}
