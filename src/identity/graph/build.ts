// Builds the graph of all that a function reaches: works off the queues of functions and values until both are empty.
import { types } from 'node:util';
import { getOrCreate } from '../../objects/bounded-map.js';
import { type AnyFunction, isObject, isPlainPrototype, prototypeOf } from '../../objects/shapes.js';
import { isCredential } from '../../text/credentials.js';
import { ALL_CREDENTIALS } from '../../text/ignored.js';
import type { Subject } from '../identity.js';
import { ignoredValues } from '../rules/ignored-values.js';
import { factoryVariablesOf } from '../rules/package-closures.js';
import { travel } from '../rules/travel.js';
import { expandQueued } from './functions.js';
import type { FunctionNode, Graph } from './graph.js';
import { InitializingStatements } from './initializing-statements.js';
import { follower } from './mentions.js';
import { addSurroundings } from './surroundings.js';
import { readCountersOf } from './text.js';
import { addFunction, isLeftOut, link, type Memory, type Read, startTrace, type Trace } from './trace.js';
import { ValueWalk } from './values.js';

/** Objects that cannot be told apart get a number each, by their name, so that two never share an entry in one run. */
const unseenNumbers = new WeakMap<object, number>();
const unseenCounts = new Map<string, number>();

function numberOfUnseen(value: object, name: string): number {
  return getOrCreate(unseenNumbers, value, () => {
    const number = unseenCounts.get(name) ?? 0;
    unseenCounts.set(name, number + 1);
    return number;
  });
}

/** A value with a part that cannot be read also counts by the statements that made it. */
function hashInitializers(trace: Trace, { from, place, source }: Read, unreadablePath: string): string {
  const value = place.value as object;
  const usage = trace.graph.usages.get(value);
  if (usage?.isDrawnFrom && types.isGeneratorObject(value)) usage.isOpaque = true;
  const statements = new InitializingStatements(trace, (source && trace.nodesOf.get(source.fn)?.[0]) ?? from);
  if (source) statements.addVariable(source);
  if (source && statements.isComplete) return statements.hash();
  trace.graph.unseen.add(isPlainPrototype(prototypeOf(value)) ? unreadablePath : place.label);
  return statements.hash() + numberOfUnseen(value, `${from.code} ${place.label}`);
}

/** A package's object also counts by the calls that set it up, since they may have put data where it cannot be read. */
function hashSetUp(trace: Trace, { from, source }: Read): string {
  const statements = new InitializingStatements(trace, from);
  return source && statements.addSetUp(source) ? statements.hash() : '';
}

/** `hashes` holds those of the objects so far, so that a large table which several helpers read is hashed once. */
function addValue(trace: Trace, read: Read, hashes: Map<unknown, string>): void {
  const { from, place, reason } = read;
  const { label, value, watched } = place;
  const changes = watched && trace.graph.usages.get(watched)?.changes;
  if (changes && isLeftOut(trace, label, (rule) => rule.skipsState?.(value, changes))) return;
  const isReusable =
    isObject(value) &&
    from.ignore.every((name) => name === ALL_CREDENTIALS && !trace.rules.includes(ignoredValues));
  let hash = isReusable ? hashes.get(value) : undefined;
  let walk: ValueWalk | undefined;
  if (hash === undefined) {
    walk = new ValueWalk(trace, read);
    hash = walk.hash();
    if (walk.unreadable.length > 0) hash += hashInitializers(trace, read, walk.unreadable[0]!);
    else if (walk.isPackageInstance) hash += hashSetUp(trace, read);
    if (isReusable) hashes.set(value, hash);
  }
  const node = {
    label,
    hash,
    primitive: isObject(value) ? undefined : value,
    from: from.label,
    reason,
    looksVolatile: walk?.looksVolatile,
    leaves: walk?.leaves,
    isCredential: typeof value === 'string' && (isCredential(label, value) || /(^|\.)token$/i.test(label)),
  };
  from.links.push(node);
  trace.graph.values.push(node);
}

/** Inside a function that Node made at run time, such as `promisify(fn)`, only the functions that it wraps count. */
function linkWrapped(trace: Trace, node: FunctionNode): void {
  for (const { value } of factoryVariablesOf(trace.program, node.fn)) {
    if (typeof value !== 'function') continue;
    const isUsers = trace.program.originOf(value as AnyFunction) === 'user';
    trace.graph.usesThis ||= isUsers;
    link(trace, node, value as AnyFunction, {
      label: (isUsers && value.name) || node.label,
      self: node.self,
    });
  }
}

/** `isOutdated` says that the trace has learnt something on the way that changes what counts. */
export function buildGraph(
  { fn, update, route, program }: Subject,
  rulesVersion: number,
  memory: Memory,
): { graph: Graph; isOutdated: boolean } {
  const { lessons } = memory;
  const countLessons = (): number =>
    [...lessons.ignoredValues.values(), lessons.readCounters].reduce((sum, { size }) => sum + size, 0);
  const [before, swallowedBefore] = [countLessons(), lessons.swallowsErrors];
  const trace = startTrace(program, follower, rulesVersion, memory);
  const hashes = new Map<unknown, string>();
  const settings = new Set<string>();
  addFunction(trace, fn, route);
  if (update) addFunction(trace, update, { ...route, label: 'update' });
  for (let [reads, outsiders] = [0, 0]; ;) {
    expandQueued(trace);
    if (reads < trace.reads.length) {
      addValue(trace, trace.reads[reads++]!, hashes);
    } else if (outsiders < trace.outsiders.length) {
      const from = trace.outsiders[outsiders++]!;
      const place = { label: from.label, value: from.fn };
      const reason = 'is a function that a package made';
      if (from.kind === 'node') linkWrapped(trace, from);
      else addValue(trace, { from, place, reason, source: from.selfFrom }, hashes);
    } else if (!addSurroundings(trace, settings)) {
      break;
    }
  }
  for (const counter of readCountersOf(trace)) lessons.readCounters.add(counter);
  const hasLeftOutTravel =
    trace.hasLeftOutTravel === true || [...trace.graph.leftOut.values()].includes(travel.name);
  return {
    graph: trace.graph,
    isOutdated: countLessons() > before || (lessons.swallowsErrors && !swallowedBefore && hasLeftOutTravel),
  };
}
