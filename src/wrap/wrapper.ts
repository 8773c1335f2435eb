import { callCached, callUncached, offlineMiss } from '../call/call.js';
import { explain, type Explanation } from '../call/explain.js';
import { describeMiss } from '../call/log.js';
import { modeOf } from '../call/look-up.js';
import { noteChanges } from '../call/record.js';
import type { Mode } from '../call/settings.js';
import { FetchkeepError } from '../errors.js';
import { wrappers } from '../identity/registry.js';
import { type AnyFunction, prototypeOf, tagOf } from '../shapes.js';
import { FunctionCall } from './function-call.js';
import { GeneratorCall } from './generator-call.js';
import type { Target } from './wrapped-function.js';

function send(call: FunctionCall, mode: Mode, isRefresh: boolean): Promise<unknown> {
  const { doubt } = call.version;
  if (mode === 'off') return callUncached(call, 'off');
  if (!doubt) return callCached(call, mode, isRefresh);
  call.owner.warn('UNTRACEABLE', `not cached, because ${doubt}.`);
  return mode === 'offline' ? Promise.reject(offlineMiss(call)) : callUncached(call, 'untraceable');
}

function callFunction(target: Target, self: unknown, args: unknown[], isRefresh: boolean): Promise<unknown> {
  try {
    const mode = modeOf(target.settings);
    const call = new FunctionCall(target, self, args, mode);
    return call.prepare()?.then(() => send(call, mode, isRefresh)) ?? send(call, mode, isRefresh);
  } catch (error) {
    return Promise.reject(error);
  }
}

async function* callGenerator(
  target: Target,
  self: unknown,
  args: unknown[],
  isRefresh: boolean,
): AsyncGenerator<unknown, unknown, unknown> {
  const mode = modeOf(target.settings);
  const call = new GeneratorCall(target, self, args, mode);
  await call.prepare();
  return yield* call.stream(() => send(call, mode, isRefresh), mode !== 'off' && !call.version.doubt);
}

const isGenerator = (target: Target): boolean => tagOf(target.fn) === 'AsyncGeneratorFunction';

async function inspectCall(target: Target, self: unknown, args: unknown[]): Promise<FunctionCall> {
  const call = new (isGenerator(target) ? GeneratorCall : FunctionCall)(target, self, args, 'normal');
  await call.prepare();
  return call;
}

async function explainCall(
  target: Target,
  self: unknown,
  args: unknown[],
  wantsReason: boolean,
): Promise<Explanation> {
  const mode = modeOf(target.settings);
  const call = await inspectCall(target, self, args);
  const { untracked, state = [], doubt } = call.version;
  const unseen = { untracked: [...untracked], state: [...state] };
  if (mode !== 'off' && !doubt) return { ...(await explain(call, mode, wantsReason)), ...unseen };
  const kind = mode === 'off' ? 'off' : 'untraceable';
  return {
    hit: false,
    kind,
    reason: mode === 'off' ? describeMiss({ reason: kind, changed: [] }) : doubt!,
    changed: [],
    ...unseen,
  };
}

async function deleteEntry(target: Target, self: unknown, args: unknown[]): Promise<boolean> {
  const call = await inspectCall(target, self, args);
  const { store } = call.owner.shelf;
  const head = await store.head(call);
  await store.remove(call);
  return head !== undefined;
}

async function clear(target: Target): Promise<number> {
  const { shelf, name } = await target.open();
  const { removeAll } = await import('../store/remove.js');
  const { entries } = await removeAll(shelf, await shelf.store.list(name));
  noteChanges.count++;
  return entries;
}

/** `instance` is the receiver that `has` and its kin use for a decorated method. */
export function makeWrapper(target: Target, instance?: object): AnyFunction {
  const { fn, settings } = target;
  const invoke = isGenerator(target) ? callGenerator : callFunction;
  // A method, so that it has a `this` of its own but is no constructor.
  // eslint-disable-next-line @typescript-eslint/unbound-method
  const { wrapper } = {
    wrapper(this: unknown, ...args: unknown[]): unknown {
      return invoke(target, this, args, false);
    },
  };

  /** `wrapper.has.call(object, …)` names a receiver; `wrapper.has(…)` names none. */
  const receiverOf = (self: unknown, method: string): unknown => {
    if (self !== wrapper && self !== undefined) return self;
    if (instance || !target.identityFor(undefined).needsThis) return instance;
    throw new FetchkeepError(
      'INVALID_TARGET',
      `${target.name} reads \`this\`, so ${method}() needs the object: write ${target.name}.${method}.call(object, …).`,
    );
  };
  const methods = {
    async has(...args: unknown[]): Promise<boolean> {
      return (await explainCall(target, receiverOf(this, 'has'), args, false)).hit;
    },
    async explain(...args: unknown[]): Promise<Explanation> {
      return explainCall(target, receiverOf(this, 'explain'), args, true);
    },
    async delete(...args: unknown[]): Promise<boolean> {
      return deleteEntry(target, receiverOf(this, 'delete'), args);
    },
    refresh(...args: unknown[]): unknown {
      return invoke(target, receiverOf(this, 'refresh'), args, true);
    },
    clear: () => clear(target),
    stats: () => ({ ...target.stats }),
    uncached: fn,
  };

  const properties: PropertyDescriptorMap = Object.getOwnPropertyDescriptors(fn);
  for (const name of ['prototype', 'arguments', 'caller']) delete properties[name];
  // `promisify(wrapper)` must not lead round the cache.
  delete properties[Symbol.for('nodejs.util.promisify.custom')];
  for (const [name, value] of Object.entries(methods))
    properties[name] = { value, configurable: true, writable: true };
  Object.defineProperties(wrapper, properties);
  // So that a decorator stacked on top still sees an async generator function.
  if (isGenerator(target)) Object.setPrototypeOf(wrapper, prototypeOf(fn));
  wrappers.set(wrapper, { fn, version: settings.version, deps: settings.deps, ignore: settings.ignore });
  return wrapper;
}
