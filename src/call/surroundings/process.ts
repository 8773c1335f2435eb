// Sees when the environment, the working folder or a request's context is used.
import { AsyncLocalStorage } from 'node:async_hooks';
import { isObserved, originals, unobserved } from '../../disk/unobserved.js';
import { tracer } from '../../identity/load.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import type { AnyFunction } from '../../objects/shapes.js';
import { isSettingVariable } from '../../platform/environment.js';
import { callersOf } from '../../platform/stack.js';
import { listOfNames } from '../../text/text.js';
import { dependenciesOf, recordsFrom, usingNow } from '../dependencies/dependencies.js';
import { Computation } from '../run/computation.js';
import { hookMethods, hookProperty } from './hook.js';
import { lacking, note, noteFrom } from './note.js';
import { CONTEXT, FOLDER, VARIABLE } from './state.js';

/** For each run: the variables and the storages that need no further look. */
const settled = new WeakMap<object, Set<unknown>>();
const settledFor = (computation: Computation): Set<unknown> =>
  getOrCreate(settled, dependenciesOf(computation)!, () => new Set());

/** The names that a copy of the whole environment is about to ask for. To copy a variable is not to use it. */
let listed = new Set<string | symbol>();

function onVariable(name: string | symbol, trap: AnyFunction): void {
  if (typeof name !== 'string' || listed.delete(name) || name in Object.prototype) return;
  const computation = lacking(VARIABLE + name);
  if (!computation || settledFor(computation).has(name) || !isSettingVariable(name)) return;
  const frames = callersOf(trap, 30);
  const owner = frames[0]?.owner ?? 'runtime';
  if (owner === 'runtime' || owner === 'fetchkeep') return;
  settledFor(computation).add(name);
  // The identity has the variables that the user's code names, and leaves out those that it only logs.
  const isCovered = owner === 'user' && !('value process.env' in computation.call.asFunction!.identity.parts);
  if (!isCovered) noteFrom(frames, VARIABLE + name, computation);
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
    listed = new Set(names);
    queueMicrotask(() => listed.clear());
    return names;
  },
  // What a run has set itself, it does not take from outside.
  set(target, name, value) {
    const computation = lacking(VARIABLE + String(name));
    if (computation) settledFor(computation).add(name);
    return Reflect.set(target, name, value);
  },
};

const views = new WeakMap<object, object>();

function readEnvironment(real: object): object {
  if (!isObserved() || originals.has(real)) return real;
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
  const frames = callersOf(trap, 30);
  const owner = frames[0]?.owner ?? '';
  if (!owner.startsWith('package:')) return;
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
