// How a request travels does not count: timeouts, retries, concurrency and pauses, unless the code may swallow an error.
import { load } from '../../platform/load.js';
import { type AnyFunction, classOf, isObject } from '../../objects/shapes.js';
import type { InspectorCache } from '../runtime/inspector-cache.js';
import { calleeAt } from '../runtime/paths.js';
import { internalParts } from '../runtime/registry.js';
import { isSwallowingOption, LIMITER_MAKERS, type Transport, TRANSPORTS } from './libraries.js';
import type { PackageSetting } from './package-settings.js';
import { type Position, type Rule, type Site, SKIPPED } from './rule.js';

/** In any package, an object with one of these is a client, whose `timeout` and `maxRetries` are about travel. */
const ADDRESSES = ['baseURL', 'baseUrl', 'prefixUrl', 'apiKey'];

/** What lies under one of these is sent, whatever it is called. */
const PAYLOADS = /(params|query|json|data|form|body|headers|context)$/i;

const transportOf = (name = ''): Transport | undefined =>
  TRANSPORTS.find(({ packages }) => packages.test(name));

/** The package that a call leads into, going by the function, or else by the last object on the way to it. */
function packageAt(program: InspectorCache, { fn, self }: Site, path: string[]): string | undefined {
  if (path.join() === 'fetch' && !program.variableOf(fn, 'fetch')) return 'fetch';
  for (let length = path.length; length > 0; length--) {
    const { value } = calleeAt(program, fn, self, path.slice(0, length));
    if (!isObject(value)) continue;
    if (internalParts.has(value)) return length > 1 ? 'fetchkeep' : undefined;
    const code = typeof value === 'function' ? (value as AnyFunction) : classOf(value);
    return code && program.packageOf(code)?.name;
  }
  return undefined;
}

function isPause(program: InspectorCache, { fn, self }: Site, path: string[]): boolean {
  const { value } = calleeAt(program, fn, self, path);
  if (typeof value !== 'function' || !/^(setTimeout|delay|sleep|)$/.test(value.name)) return false;
  const timers = load('node:timers/promises') as typeof import('node:timers/promises');
  return (
    value === timers.setTimeout ||
    /^(delay|sleep-promise)$/.test(program.packageOf(value as AnyFunction)?.name ?? '')
  );
}

function isTravelField(value: unknown, { key, holder, packageName }: Position): boolean {
  const name = typeof key === 'string' ? key.replace(/^[#_]+/, '') : '';
  const transport = transportOf(packageName);
  if (transport?.isLimiter && typeof value === 'number')
    return !/timeout|expiration|highWater|strategy/i.test(name);
  if (transport) return name !== '' && transport.options.test(name);
  return /^(timeout|maxRetries)$/.test(name) && ADDRESSES.some((address) => Object.hasOwn(holder!, address));
}

/** A statement such as `axios.defaults.timeout = 5000`. */
export function isTravelSetting({ named, setting }: PackageSetting): boolean {
  return (
    setting.isAssignment === true &&
    setting.target.length > 1 &&
    transportOf(named.name)?.options.test(setting.target.at(-1)!) === true
  );
}

export const travel: Rule = {
  name: 'travel',
  since: 3,
  harmlessIn({ possibleOptions, possibleLogs, mayWait }, site, { program, lessons }) {
    if (lessons.swallowsErrors) return undefined;
    const options = possibleOptions.filter(({ callee, position, key }) => {
      const transport = transportOf(packageAt(program, site, callee));
      const { value } = calleeAt(program, site.fn, site.self, callee);
      // What a limiter is given after it was made goes to its task.
      const isMaker =
        typeof value === 'function' &&
        LIMITER_MAKERS.test(value.name || callee.at(-1)!) &&
        position.startsWith(`${callee.at(-1)}:`);
      return (
        transport?.options.test(key) && !transport.bodies?.test(position) && (!transport.isLimiter || isMaker)
      );
    });
    const awaited = possibleLogs.filter(({ isAwaited }) => isAwaited);
    const pauses = possibleLogs.flatMap(({ target }) =>
      isPause(program, site, target) ? target.join('.') : [],
    );
    return options.length + awaited.length + pauses.length > 0 || mayWait ? { options, pauses } : undefined;
  },
  replacesField(value, position) {
    const { isInPackage, key, lessons } = position;
    if (!isInPackage) return value;
    lessons.swallowsErrors ||= typeof key === 'string' && isSwallowingOption(key, value);
    if (lessons.swallowsErrors || !isTravelField(value, position)) return value;
    return position.keysAbove().some((above) => typeof above === 'string' && PAYLOADS.test(above))
      ? value
      : SKIPPED;
  },
};
