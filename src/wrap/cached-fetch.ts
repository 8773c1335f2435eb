import { defaultSettings, factorySettings } from '../call/settings/options.js';
import type { Settings } from '../call/settings/settings.js';
import { FetchkeepError } from '../errors/errors.js';
import { type CallSite, captureCallSite } from '../identity/runtime/call-site.js';
import { markInternal } from '../identity/runtime/registry.js';
import { resolveDir } from '../options/dir.js';
import { parseWith } from '../options/parse.js';
import { type AnyFunction, isObject, sourceOf } from '../objects/shapes.js';
import { describe } from '../text/text.js';
import { decorate, isDecoratorCall } from './decorator.js';
import { FUNCTION_PARSERS, withDerived } from './options.js';
import type { CachedFetch } from './types.js';
import { WrappedFunction } from './wrapped-function.js';
import { makeWrapper } from './wrapper.js';

type Site = () => CallSite | undefined;

function apply(dir: string, defaults: Settings, args: unknown[], site: Site): unknown {
  if (isDecoratorCall(args))
    return decorate(
      args,
      defaults.sync === true,
      (method, name) => new WrappedFunction(method, dir, defaults, site, name),
    );
  const [fn, options] = args;
  if (typeof fn !== 'function' || /^class\b(?!\s*\()/.test(sourceOf(fn))) {
    const fix =
      fn instanceof Promise
        ? 'Pass the function itself, not its result: cached(load), not cached(load()).'
        : 'Pass a function, or decorate a method.';
    throw new FetchkeepError('INVALID_TARGET', `fetchkeep cannot wrap ${describe(fn)}. ${fix}`);
  }
  const own = parseWith<Settings>(FUNCTION_PARSERS, options);
  const settings = withDerived({ ...defaults, ...own }, options);
  if (own.ignore) settings.ownIgnore = settings.ignore;
  return makeWrapper(new WrappedFunction(fn as AnyFunction, dir, settings, site));
}

function entry(...args: unknown[]): unknown {
  const [first, second] = args;
  const site = captureCallSite(entry);
  if (typeof first === 'function' || first instanceof Promise || isDecoratorCall(args))
    return apply(resolveDir(undefined), defaultSettings(), args, site);

  const hasOnlyOptions = isObject(first) && !(first instanceof URL) && second === undefined;
  const dir = resolveDir(hasOnlyOptions ? undefined : first);
  if (typeof second === 'function') {
    throw new FetchkeepError(
      'INVALID_TARGET',
      'The function goes into a second call: cachedFetch(dir, options)(fn).',
    );
  }
  const options = hasOnlyOptions ? first : second;
  const defaults = withDerived(factorySettings(defaultSettings(), FUNCTION_PARSERS, options), options);
  // A decorator is called by a compiler's helper, so its call site is taken to be that of the factory.
  const factory = (...inner: unknown[]): unknown =>
    apply(dir, defaults, inner, isDecoratorCall(inner) ? site : captureCallSite(factory));
  return markInternal(factory);
}

/**
 * Caches the results of slow functions in the folder `dir`.
 *
 * @example
 * const load = cachedFetch('cache', { ttl: '1d' })(async (url) => (await fetch(url)).json());
 */
export const cachedFetch = markInternal(
  Object.defineProperty(entry, 'name', { value: 'cachedFetch' }),
) as CachedFetch;
