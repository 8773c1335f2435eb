// A trace under way: the graph so far, the work that is queued, and the steps that add to either.
import type { AnyFunction } from '../../objects/shapes.js';
import type { Contents, WatchedValue } from '../contents/watched-value.js';
import { rulesOf } from '../rules/index.js';
import type { Context, Lessons, Rule } from '../rules/rule.js';
import type { InspectorCache } from '../runtime/inspector-cache.js';
import type { Origin } from '../runtime/origin.js';
import type { InstalledPackage } from '../runtime/packages.js';
import type { Place } from '../runtime/paths.js';
import type { Wrapped } from '../runtime/registry.js';
import type { Analysis } from '../syntax/analyze.js';
import type { Reference } from '../syntax/references.js';
import {
  emptyGraph,
  type FunctionNode,
  type Graph,
  type Reason,
  type Route,
  type Source,
  type Watch,
} from './graph.js';

const MOST_FUNCTIONS = 5000;

export interface WatchedPlace extends Place {
  watched?: WatchedValue;
  isConstant?: () => boolean;
}

/** A value that is yet to be hashed. */
export interface Read {
  from: FunctionNode;
  place: WatchedPlace;
  reason: Reason;
  source?: Source;
}

/** What becomes of the names in a function. `mentions.ts` has today's; release 8313d9c differed too much for rules. */
export interface Follower {
  originOf(trace: Trace, fn: AnyFunction): Origin;
  analysisOf(trace: Trace, node: FunctionNode): Analysis;
  /** Where a free name leads. Nothing if it never counts. */
  startOf(trace: Trace, node: FunctionNode, name: string): WatchedPlace | undefined;
  /** One mention of a free name or of `this`. */
  use(trace: Trace, node: FunctionNode, start: WatchedPlace, reference: Reference): void;
  /** A function from a package or from Node. */
  expandOutsider(trace: Trace, node: FunctionNode): void;
  /** The code of a wrapper that has a `version`. */
  pinnedCode(wrapped: Wrapped): string;
  /** Whether a method of this name is known to be called. */
  isCalled(method: string): boolean;
}

/** What earlier traces of the same function have found. */
export interface Memory {
  /** What the code writes is known only at the end of a trace. Until then, any place but these is taken for state. */
  notState: ReadonlySet<WatchedValue>;
  /** For each sample of a large value: its hash, with all that its members hold, when the whole was last hashed. */
  sampleHashes: WeakMap<Contents, string>;
  lessons: Lessons;
}

export const noLessons = (): Lessons => ({
  swallowsErrors: false,
  readCounters: new Set(),
  ignoredValues: new Map(),
});

export interface Trace {
  readonly graph: Graph;
  readonly program: InspectorCache;
  readonly rulesVersion: number;
  readonly rules: Rule[];
  readonly follower: Follower;
  readonly reads: Read[];
  /** Functions of packages and of Node that are yet to be looked into. */
  readonly outsiders: FunctionNode[];
  readonly memory: Memory;
  readonly nodesOf: Map<object, FunctionNode[]>;
  /** The `this` of each arrow function. */
  readonly arrowOwners: Map<object, unknown>;
  /** What the user's code names of the runtime: paths such as `Math.random`, and methods that it calls on anything. */
  readonly named: { globals: Set<string>; methods: Set<string> };
  /** How many of the graph's functions have been expanded. */
  expanded: number;
  /** Whether something was left out that counts after all if the code swallows errors. */
  hasLeftOutTravel?: boolean;
}

export function startTrace(
  program: InspectorCache,
  follower: Follower,
  rulesVersion: number,
  memory: Memory = { notState: new Set(), sampleHashes: new WeakMap(), lessons: noLessons() },
): Trace {
  const queues = { reads: [], outsiders: [], nodesOf: new Map(), arrowOwners: new Map(), expanded: 0 };
  const named = { globals: new Set<string>(), methods: new Set<string>() };
  return {
    graph: emptyGraph(),
    named,
    program,
    rulesVersion,
    rules: rulesOf(rulesVersion),
    follower,
    memory,
    ...queues,
  };
}

export function contextOf({ program, memory, graph }: Trace, { ignore }: Route): Context {
  return { program, ignore, lessons: memory.lessons, paths: graph.paths };
}

/** Whether any rule says yes. The graph notes which, so that a maintainer can see why something does not count. */
export function isLeftOut(
  { rules, graph }: Trace,
  label: string | (() => string),
  ask: (rule: Rule) => unknown,
): boolean {
  const rule = rules.find(ask);
  if (rule) graph.leftOut.set(typeof label === 'string' ? label : label(), rule.name);
  return rule !== undefined;
}

/** Queues a function, once for each receiver, and gives its number. */
export function addFunction({ graph, nodesOf }: Trace, fn: AnyFunction, route: Route): number {
  const earlier = nodesOf.get(fn) ?? [];
  const same = earlier.find((node) => node.self === route.self && (node.runs || !route.runs));
  if (same) return same.number;
  if (graph.functions.length === MOST_FUNCTIONS) {
    graph.untraceable = `it reaches more than ${MOST_FUNCTIONS} functions. Give it a \`version\``;
    return -1;
  }
  const node: FunctionNode = {
    ...route,
    fn,
    number: graph.functions.length,
    kind: 'wrapper',
    code: '',
    links: [],
    shape: [],
  };
  nodesOf.set(fn, [...earlier, node]);
  return graph.functions.push(node) - 1;
}

export function link(trace: Trace, from: FunctionNode, fn: AnyFunction, route: Partial<Route>): void {
  const { label, runs, ignore } = from;
  from.links.push(`#${addFunction(trace, fn, { label, runs, ignore, ...route })}`);
}

/** Links the function that a path leads to. An arrow function is taken to have been made by the object that holds it. */
export function linkCallee(
  trace: Trace,
  from: FunctionNode,
  { value, holder, label }: Place,
  { use }: Reference,
  route: Partial<Route>,
): void {
  const isForwarded = use === 'forward';
  const self = isForwarded ? from.self : holder;
  link(trace, from, value as AnyFunction, { label, self, isEntry: isForwarded && from.isEntry, ...route });
}

/** Queues a value that a function holds without naming it, such as its bound arguments. */
export function addHeldValue({ reads }: Trace, from: FunctionNode, label: string, value: unknown): void {
  reads.push({ from, place: { label, value }, reason: 'is held by a function', source: from.selfFrom });
}

export function isPackageLeftOut(trace: Trace, name: string, node: FunctionNode): boolean {
  const context = contextOf(trace, node);
  return isLeftOut(trace, `package:${name}`, (rule) => rule.skipsPackage?.(name, context));
}

export function addPackage(trace: Trace, from: FunctionNode, found: InstalledPackage | undefined): void {
  if (found && !isPackageLeftOut(trace, found.name, from)) trace.graph.packages.add(found);
}

/** Has a place read again at each call, and gives the contents that count. */
export function addWatch(
  { graph, memory }: Trace,
  watched: WatchedValue,
  label: string,
  details: Partial<Watch> = {},
): Contents {
  const known = graph.watches.get(watched);
  if (known) {
    known.counts ||= details.counts ?? true;
    known.isState ||= details.isState ?? false;
    return known.seen;
  }
  const seen = memory.notState.has(watched) ? watched.latest : watched.first;
  graph.watches.set(watched, { watched, label, counts: true, isState: false, seen, ...details });
  return seen;
}
