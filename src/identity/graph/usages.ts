// Notes what one mention reads and changes. `rules/state.ts` says what kind of state that makes it.
import { type AnyFunction, isObject } from '../../objects/shapes.js';
import { libraryTypeOf } from '../../values/table.js';
import { watchedSelf } from '../contents/contents.js';
import type { WatchedValue } from '../contents/watched-value.js';
import { analysisWithoutLogging } from '../rules/logging.js';
import { isBuiltInValue } from '../rules/only-written.js';
import type { Usage } from '../rules/state.js';
import { followPath, holderPlace, type Place, startOf } from '../runtime/paths.js';
import { wrappers } from '../runtime/registry.js';
import type { Change } from '../syntax/accesses.js';
import type { Reference } from '../syntax/references.js';
import { addWrite, type FunctionNode, type Graph } from './graph.js';
import { addWatch, type Trace } from './trace.js';

/** One use of a captured path in a function's text, with where it leads. */
export interface Mention {
  node: FunctionNode;
  reference: Reference;
  place: Place;
  /** Each step of the path that can be watched. */
  steps: WatchedValue[];
}

export const isWrite = ({ use }: Reference): boolean => use === 'write' || use === 'set' || use === 'default';

export function usageOf({ usages }: Graph, target: object, label: string): Usage {
  if (!usages.has(target))
    usages.set(target, { target, label, changes: new Set(), roles: new Set(), watched: [] });
  return usages.get(target)!;
}

/** `target` is an object, or the watched variable or property itself. */
function addChange(
  trace: Trace,
  target: object,
  label: string,
  change: Change,
  watched?: WatchedValue,
): void {
  const owner = watched ? undefined : target;
  watched ??= watchedSelf(target);
  if (owner) addWrite(trace.graph, owner);
  addWatch(trace, watched, label, { owner, isState: true, counts: false });
  const usage = usageOf(trace.graph, target, label);
  usage.watched = [watched];
  usage.changes.add(change);
}

/** How a helper of the user's changes the argument that it is given. */
function changeByCallee(
  { program }: Trace,
  { node, place, reference: { passedTo } }: Mention,
): Change | undefined {
  if (!passedTo || !isObject(place.value)) return undefined;
  const [[name, ...keys], index] = passedTo;
  const start = startOf(program, node.fn, node.self, name);
  const found = start && followPath(start, keys, { program, self: node.self });
  const callee = (wrappers.get(found?.value as object)?.fn ?? found?.value) as AnyFunction | undefined;
  if (typeof callee !== 'function' || program.originOf(callee) !== 'user') return undefined;
  return analysisWithoutLogging(program, callee, found?.holder).argumentChanges[index] ?? undefined;
}

export function addUsage(trace: Trace, mention: Mention): void {
  const { graph } = trace;
  const { place, reference, steps } = mention;
  const { value, holder, label } = place;
  const { role, use, change } = reference;
  const holderLabel = holderPlace(place).label;
  if (role) {
    for (const step of steps) usageOf(graph, step, label).roles.add(role);
    for (const target of [value, holder])
      if (typeof target === 'object' && target)
        usageOf(graph, target, target === value ? label : holderLabel).roles.add(role);
  }
  const isMethod = use === 'call' && !place.partial;
  const isAssigned = isWrite(reference) && !place.partial;
  // A table's or a date's `sort` or `set` most often gives a new one. A change is seen when it happens.
  if (isObject(value) && libraryTypeOf(value, 'key') && !isAssigned) return;
  const [changed, changedLabel] = isMethod ? [holder, holderLabel] : [value, label];
  const last = steps.at(-1);
  if (change && isAssigned && last) {
    addChange(trace, last, label, change, last);
    if (isObject(holder))
      addWrite(graph, holder, Array.isArray(holder) ? undefined : place.slots?.at(-1)?.key);
  } else if (change && (isMethod ? isBuiltInValue(holder) : typeof value === 'object' && value)) {
    addChange(trace, changed as object, changedLabel, change);
  } else if (change && place.partial && isObject(holder)) {
    // Through an accessor, as in `url.searchParams.set(…)`.
    graph.deepWrites.add(holder);
  }
  const deepChange = reference.deepChange ?? changeByCallee(trace, mention);
  if (deepChange && isObject(changed)) {
    graph.deepWrites.add(changed);
    addChange(trace, changed, changedLabel, deepChange);
  }
}
