// A global that the program has replaced, such as a test's `fetch`, counts where the code or one of its packages names it.
import { randomUUID } from 'node:crypto';
import { types } from 'node:util';
import { unobserved, untwin } from '../../disk/unobserved.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import { type AnyFunction, classOf, type Fields, isObject } from '../../objects/shapes.js';
import { WatchedValue } from '../contents/watched-value.js';
import type { InspectorCache } from '../runtime/inspector-cache.js';
import { MOCK_MARKS, TRANSPARENT_MARKS } from './libraries.js';

/** What is logged, and when something runs, is no part of a result. */
const IRRELEVANT =
  /^(console|process|require|module|exports|(set|clear)(Immediate|Interval|Timeout)|queueMicrotask|_.*)$/;
const CLOCK = /^(Date|Date\.now|performance\.now)$/;
/** Node loads these when they are first read, and tests replace their methods. */
const LAZY_HOLDERS = /^(crypto|performance)$/;
const DISPATCHER = Symbol.for('undici.globalDispatcher.1');

/** A property of the global object, of a built-in class or of its prototype. */
export interface GlobalSlot {
  label: string;
  read(): unknown;
}

/** It runs no getter, since some of those load large modules, but for the one that observes `Date` during a run. */
export function slotAt(label: string, holder: object, key: PropertyKey): GlobalSlot {
  const describe = (): PropertyDescriptor | undefined => Object.getOwnPropertyDescriptor(holder, key);
  const isLazy = describe()?.get !== undefined && label !== 'Date';
  return {
    label,
    read: isLazy ? (): unknown => describe()?.value : (): unknown => (holder as Fields)[key as string],
  };
}

/** The slots along a path such as `Math.random`. */
export function slotsAlong([name = '', member]: string[]): GlobalSlot[] {
  if (!(name in globalThis) || IRRELEVANT.test(name)) return [];
  const slots = [slotAt(name, globalThis, name)];
  const holder: unknown =
    member && (LAZY_HOLDERS.test(name) ? Reflect.get(globalThis, name) : slots[0]!.read());
  if (isObject(holder) && !types.isProxy(holder)) slots.push(slotAt(`${name}.${member}`, holder, member!));
  // undici's MockAgent answers for `fetch` without replacing it.
  const agent = (): unknown => {
    const dispatcher: unknown = Reflect.get(globalThis, DISPATCHER);
    return isObject(dispatcher) && classOf(dispatcher)?.name === 'MockAgent' ? dispatcher : undefined;
  };
  return name === 'fetch' ? [...slots, { label: 'fetch.dispatcher', read: agent }] : slots;
}

/** Changes when any of the slots does. They are read in one loop, since each hit pays for it. */
export function watchedSlots(slots: GlobalSlot[]): WatchedValue {
  const readAll = (): unknown[] => slots.map((slot) => untwin(slot.read()));
  let seen = readAll();
  const isSame = (slot: GlobalSlot, index: number): boolean => {
    const value = slot.read();
    return Object.is(value, seen[index]) || untwin(value) === seen[index];
  };
  const read = (): unknown[] => (slots.every(isSame) ? seen : (seen = readAll()));
  return new WatchedValue('value', () => [unobserved(read)]);
}

/** How a replacement counts: by a text, or else as any function that the code calls. */
interface Replacement {
  text?: string;
  /** Set unless it is a package's, which is most often a polyfill or a tracer and gives the real answers. */
  isFake: boolean;
  /** For a mock: what it does at the moment. */
  behaviour?: WatchedValue;
}

const tokens = new WeakMap<object, string>();

/** What a mock will answer cannot be read, so its results serve only this mock, in this process. */
function tokenOf(value: unknown): string {
  return isObject(value) ? getOrCreate(tokens, value, () => randomUUID()) : '';
}

/** If the function is a mock: gives its present implementation, as far as its library shows that. */
function implementationOf(program: InspectorCache, fn: AnyFunction): (() => unknown) | undefined {
  const { mock, getMockImplementation } = fn as unknown as Fields;
  if (isObject(mock) && classOf(mock)?.name === 'MockFunctionContext')
    return () =>
      program.reader.inspector?.privateMembersOf(mock).find(({ name }) => name === '#implementation')?.value;
  if (!MOCK_MARKS.some((mark) => mark in fn)) return undefined;
  return (): unknown =>
    typeof getMockImplementation === 'function' ? getMockImplementation.call(fn) : undefined;
}

/** The function whose code runs: for a Proxy one of its traps, and for a bound function its target. */
function codeBehind(program: InspectorCache, fn: AnyFunction): AnyFunction {
  const { target, handler = {} } = program.internalsOf(fn);
  const trap: unknown = Object.values(handler).find((member) => typeof member === 'function');
  return target ? codeBehind(program, (trap as AnyFunction | undefined) ?? target) : fn;
}

/** Nothing for what the runtime has put there. */
export function replacementOf(
  program: InspectorCache,
  label: string,
  value: unknown,
): Replacement | undefined {
  if (label === 'fetch.dispatcher') return value ? { text: tokenOf(value), isFake: true } : undefined;
  if (typeof value !== 'function') return undefined;
  const fn = value as AnyFunction;
  if (program.originOf(fn) === 'node' || TRANSPARENT_MARKS.some((mark) => mark in fn)) return undefined;
  const implementation = implementationOf(program, fn);
  const made = program.packageOf(codeBehind(program, fn));
  // The time on a fake clock counts no more than that on the real one.
  if (CLOCK.test(label) && (implementation ?? made)) return { text: 'fake', isFake: true };
  if (implementation) {
    const behaviour = new WatchedValue('value', () => [implementation()]);
    return { text: tokenOf(fn) + tokenOf(behaviour.first[0]), isFake: true, behaviour };
  }
  // What a package keeps behind its `fetch` is the network's side, and changes with each request.
  return { text: label === 'fetch' ? made?.name : undefined, isFake: !made };
}
