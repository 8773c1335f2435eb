// Sees when the environment, the working folder or a request's context is used.
import { AsyncLocalStorage } from 'node:async_hooks';
import { isObserved, originals, unobserved } from '../../disk/unobserved.js';
import { tracer } from '../../identity/load.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import type { AnyFunction } from '../../objects/shapes.js';
import { isSettingVariable } from '../../platform/environment.js';
import { callersOf } from '../../platform/stack.js';
import { listOfNames } from '../../text/text.js';
import { dependenciesOf, inherit, recordsFrom, usingNow } from '../dependencies/dependencies.js';
import type { Dependencies } from '../dependencies/run-record.js';
import { Computation } from '../run/computation.js';
import { hookMethods, hookProperty } from './hook.js';
import { lacking, note, noteFrom } from './note.js';
import { Looks, siteReader } from './sites.js';
import { CONTEXT, FOLDER, setInRun, VARIABLE } from './state.js';

/** For each run: the variables and the storages that need no further look. */
const settled = new WeakMap<object, Set<unknown>>();
const settledFor = (computation: Computation): Set<unknown> =>
  getOrCreate(settled, dependenciesOf(computation)!, () => new Set());

/** The names that a copy of the whole environment would ask for next, the first at the end. To copy is not to use. */
let listed: (string | symbol)[] = [];

/** By name: what the run had used that set a variable, as dotenv does. */
const setters = new Map<string, Dependencies>();

function onVariable(name: string | symbol, trap: AnyFunction): void {
  if (listed.at(-1) === name) return void listed.pop();
  listed = [];
  if (typeof name !== 'string' || name in Object.prototype) return;
  const computation = lacking(VARIABLE + name);
  if (!computation || settledFor(computation).has(name) || !isSettingVariable(name)) return;
  const frames = callersOf(trap, 30);
  const owner = frames[0]?.owner ?? 'runtime';
  if (owner === 'runtime' || owner === 'fetchkeep') return;
  settledFor(computation).add(name);
  // The identity has the variables that the user's code names, and leaves out those that it only logs.
  if (owner === 'user' && !('value process.env' in computation.call.asFunction!.identity.parts)) return;
  noteFrom(frames, VARIABLE + name, computation);
  if (setters.has(name)) inherit(computation, [setters.get(name)!]);
}

function get(target: object, name: string | symbol): unknown {
  onVariable(name, get);
  return Reflect.get(target, name);
}

function has(target: object, name: string | symbol): boolean {
  onVariable(name, has);
  return Reflect.has(target, name);
}

const ENVIRONMENT: ProxyHandler<object> = {
  get,
  has,
  ownKeys(target) {
    const names = Reflect.ownKeys(target);
    listed = names.toReversed();
    return names;
  },
  // A hit does not set it. So it counts as it was before, together with what the run had made the new value from.
  set(target, name, value) {
    const record = isObserved() && dependenciesOf(usingNow());
    if (!record || typeof name !== 'string') return Reflect.set(target, name, value);
    setters.set(name, record.frozen());
    return unobserved(() => setInRun(name, () => Reflect.set(target, name, value)));
  },
};

const views = new WeakMap<object, object>();
const looks = new Looks();
const takesOneVariable = siteReader((source, site) => {
  const rest = source.slice(site.getPosition(), site.getPosition() + 1000);
  return /^\s*(\??\.|\[)/.test(rest.split(/\benv\b/, 2)[1] ?? '');
});

/** A Proxy cannot be cloned or sent to a worker, so the user's code gets one only to read or set a variable. */
function readEnvironment(real: object, getter: AnyFunction): object {
  const computation = isObserved() && !originals.has(real) ? usingNow() : undefined;
  if (!computation) return real;
  const [frame] = looks.take(computation) ? callersOf(getter, 1) : [];
  if (
    frame &&
    !frame.owner.startsWith('package:') &&
    (frame.owner !== 'user' || !takesOneVariable(frame, computation))
  )
    return real;
  if (!views.has(real)) originals.set(views.set(real, new Proxy(real, ENVIRONMENT)).get(real)!, real);
  return views.get(real)!;
}

function onFolder(_: unknown[], __: unknown, trap: AnyFunction): void {
  const computation = lacking(FOLDER);
  const frames = computation ? callersOf(trap, 6) : [];
  const owner = frames.find(({ path }) => !/^node:(internal\/)?(path|url)$/.test(path))?.owner ?? 'runtime';
  if (owner !== 'runtime' && owner !== 'fetchkeep') note(FOLDER, computation);
}

/** Runs work in the context in which a computation began. */
export const startingContexts = new WeakMap<Computation, <T>(work: () => T) => T>();

/** The identity covers a storage that the user's code reads. A package's cannot be found again before a hit. */
function onStore(_: unknown[], self: unknown, trap: AnyFunction): void {
  const storage = self as AsyncLocalStorage<unknown>;
  const computation = isObserved() ? Computation.current() : undefined;
  if (!computation || computation !== usingNow() || settledFor(computation).has(storage)) return;
  const owner = callersOf(trap, 1)[0]?.owner ?? '';
  if (!owner.startsWith('package:')) return void settledFor(computation).add(storage);
  const frames = callersOf(trap, 30);
  const { ignore } = computation.call.settings;
  if (frames.some((frame) => ignore.includes(frame.owner)) || tracer().keepsOnlyTraces(frames[0]!.path))
    return void settledFor(computation).add(storage);
  const read = (): unknown => unobserved(() => storage.getStore());
  const store = read();
  // With no context now, the result does not hold inside one.
  if (store === undefined) return note(CONTEXT);
  for (const [each, dependencies] of recordsFrom(computation)) {
    if (startingContexts.get(each)?.(read) !== store) continue;
    dependencies.objection ??= {
      cause: 'READS_CONTEXT',
      why: `it reads the context that ${owner.slice('package:'.length)} keeps for each request`,
      advice: `Read that outside, and pass what matters as an argument. If it does not affect the result, add ignore: ${listOfNames([owner])}.`,
    };
  }
}

export const PROCESS_HOOKS = [
  hookProperty(process, 'env', readEnvironment),
  hookMethods(process, ['cwd'], onFolder),
  hookMethods(AsyncLocalStorage.prototype, ['getStore'], onStore),
];
