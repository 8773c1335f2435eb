// Once the graph is whole, it is known what the function writes. This file marks those places as state.
import { isObject } from '../../objects/shapes.js';
import type { WatchedValue } from '../contents/watched-value.js';
import { addWrite, type Graph, within } from '../graph/graph.js';
import { isCounter } from '../rules/state.js';

/**
 * `learnt` holds the places that earlier calls were seen to change, though the text does not show it.
 * Gives the places that were hashed by their first value and are no state after all.
 */
export function markState(graph: Graph, learnt: WeakSet<WatchedValue>): WatchedValue[] {
  for (const owner of within(graph, graph.deepWrites)) addWrite(graph, owner);
  const mistaken: WatchedValue[] = [];
  for (const watch of graph.watches.values()) {
    const { watched, owner } = watch;
    const keys = owner && graph.writes.get(owner);
    watch.isState ||= keys === 'all' || (keys !== undefined && watch.isWhole === true) || learnt.has(watched);
    if (keys && watch.isWhole) watched.limitWritesTo(keys);
    if (watch.counts && !watch.isState && watch.seen !== watched.latest) mistaken.push(watched);
  }
  for (const [target, usage] of graph.usages) {
    if (graph.nested.has(target) && !isCounter(usage)) usage.roles.add('data');
    if (!usage.isDrawnFrom) continue;
    const inside = within(graph, [target]);
    usage.watched = [...graph.watches.values()].flatMap(({ watched, owner }) =>
      owner && inside.has(owner) ? [watched] : [],
    );
  }
  return mistaken;
}

/** Whether anything counts that only the program changes. A step on the way to an object does not: the object is watched itself. */
export function readsSettings(graph: Graph): boolean {
  const ownLists = within(
    graph,
    [...graph.writes.keys()].filter((owner) => Array.isArray(owner)),
  );
  return [...graph.watches.values()].some(
    ({ counts, isState, owner, seen }) =>
      counts && (owner ? !ownLists.has(owner) : !isState) && (seen.length !== 1 || !isObject(seen[0])),
  );
}
