import { FetchkeepError } from '../errors/errors.js';
import { wrappers } from '../identity/runtime/registry.js';
import { getOrCreate } from '../objects/bounded-map.js';
import { type AnyFunction, isObject, prototypeOf } from '../objects/shapes.js';
import type { WrappedFunction } from './wrapped-function.js';
import { makeWrapper } from './wrapper.js';

type Wrap = (method: AnyFunction, name: string) => WrappedFunction;

const isContext = (value: unknown): value is DecoratorContext =>
  isObject(value) && 'kind' in value && 'addInitializer' in value;

/** A standard decorator gets a context; an experimental one gets the class or its prototype, a key and a descriptor. */
export function isDecoratorCall(args: unknown[]): boolean {
  return (
    isContext(args[1]) ||
    (isObject(args[0]) && args.length === 3 && (typeof args[1] === 'string' || typeof args[1] === 'symbol'))
  );
}

function refuse(kind: string, name: unknown): FetchkeepError {
  const fix =
    kind === 'field'
      ? `Make it a method, or wrap its value: ${String(name)} = cachedFetch(dir)(async () => …).`
      : kind === 'getter'
        ? 'Add sync: true.'
        : 'Put it on a method.';
  return new FetchkeepError(
    'INVALID_TARGET',
    `@cachedFetch is for methods, but ${String(name)} is a ${kind}. ${fix}`,
  );
}

/**
 * In `api.user.has(1)`, `has` cannot see `api`. So the method becomes a getter, which gives each instance a wrapper
 * that knows it. This waits until all decorators have run, because they expect a plain method.
 */
function bindPerInstance(
  receiver: unknown,
  key: PropertyKey,
  wrapper: AnyFunction,
  wrapped: WrappedFunction,
): void {
  let holder = isObject(receiver) ? receiver : null;
  while (holder && Object.getOwnPropertyDescriptor(holder, key)?.value !== wrapper)
    holder = prototypeOf(holder);
  if (!holder) return;
  const views = new WeakMap<object, AnyFunction>();
  function get(this: object): AnyFunction {
    return getOrCreate(views, this, () => makeWrapper(wrapped, this));
  }
  function set(this: object, value: unknown): void {
    Object.defineProperty(this, key, { value, writable: true, configurable: true });
  }
  wrappers.set(get, wrappers.get(wrapper)!);
  Reflect.defineProperty(holder, key, { get, set });
}

export function decorate(args: unknown[], isSync: boolean, wrap: Wrap): unknown {
  const [first, second, third] = args;
  const descriptor = third as PropertyDescriptor | undefined;
  const key = isContext(second) ? second.name! : (second as string | symbol);
  // eslint-disable-next-line @typescript-eslint/unbound-method
  const method: unknown = isContext(second) ? first : (descriptor?.get ?? descriptor?.value);
  const kind = isContext(second)
    ? second.kind
    : descriptor?.get
      ? 'getter'
      : typeof method === 'function'
        ? 'method'
        : 'field';
  if (kind !== 'method' && !(kind === 'getter' && isSync)) throw refuse(kind, key);
  const wrapped = wrap(
    method as AnyFunction,
    typeof key === 'symbol' ? (key.description ?? 'anonymous') : key,
  );
  const wrapper = makeWrapper(wrapped);
  if (kind === 'getter') return isContext(second) ? wrapper : { ...descriptor, get: wrapper };
  let isBound = false;
  const bindOnce = (receiver: unknown): void => {
    if (!isBound) bindPerInstance(receiver, key, wrapper, wrapped);
    isBound = true;
  };
  if (isContext(second)) {
    second.addInitializer(function (this: unknown) {
      bindOnce(this);
    });
    return wrapper;
  }
  // An experimental decorator has no hook for the end of its class.
  wrapped.beforeFirstCall = () => bindOnce(first);
  queueMicrotask(wrapped.beforeFirstCall);
  return { ...descriptor, value: wrapper };
}
