// Adds the globals that the program has replaced, and watches those that it may yet replace.
import { untwin } from '../../disk/unobserved.js';
import type { AnyFunction } from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';
import { isIgnored } from '../rules/ignored.js';
import { methodsNamed } from '../rules/patches.js';
import {
  type GlobalSlot,
  replacementOf,
  slotAt,
  slotsAlong,
  watchedSlots,
} from '../rules/replaced-globals.js';
import { SHARED_GLOBALS } from '../runtime/package-content.js';
import { globalPlace } from '../runtime/paths.js';
import type { Analysis } from '../syntax/analyze.js';
import type { FunctionNode } from './graph.js';
import { addWatch, link, type Trace } from './trace.js';

/** Notes the runtime's globals and the methods that a function names. A global of the user's own is followed as a variable is. */
export function noteGlobals(
  { program, named }: Trace,
  { fn, ignore }: FunctionNode,
  analysis: Analysis,
): void {
  for (const method of analysis.called) named.methods.add(method);
  for (const { path } of analysis.references) {
    const start = Number(/^global(This)?$/.test(path[0]!));
    const [name = '', label] = [path[start], path.slice(start, start + 2).join('.')];
    if (
      name in globalThis &&
      !globalPlace(name) &&
      !program.variableOf(fn, path[0]!) &&
      !isIgnored(label, ignore)
    )
      named.globals.add(label);
  }
}

function addReplacement(trace: Trace, slot: GlobalSlot, isUsed: () => boolean): void {
  const { graph, program } = trace;
  const [root, { label }, value] = [graph.functions[0]!, slot, untwin(slot.read())];
  const found = replacementOf(program, label, value);
  if (!found || !isUsed()) return;
  // A patch that is in the graph already also counted under the earlier rules, so their entries for it are right.
  graph.usesFakes ||= found.isFake && !trace.nodesOf.has(value as object);
  root.shape.push(label);
  if (found.behaviour) addWatch(trace, found.behaviour, label, { isContextual: true });
  if (found.text === undefined) link(trace, root, value as AnyFunction, { label, self: undefined });
  else graph.values.push({ label, hash: sha256(found.text), from: root.label, reason: 'is read' });
}

/** `added` holds the globals that are in the graph already. */
export function addGlobals(trace: Trace, added: Set<string>): void {
  const { graph, named, program } = trace;
  const watched: GlobalSlot[] = [];
  function add(slots: GlobalSlot[], by: string, isUsed = (): boolean => true): void {
    for (const slot of slots) {
      const ids = [`code ${slot.label}`, `${by} ${slot.label}`];
      if (isIgnored(slot.label, graph.functions[0]!.ignore)) graph.leftOut.set(slot.label, 'ignored');
      if (ids.some((id) => added.has(id)) || graph.leftOut.get(slot.label) === 'ignored') continue;
      added.add(ids[1]!);
      watched.push(slot);
      addReplacement(trace, slot, isUsed);
    }
  }
  for (const path of named.globals) add(slotsAlong(path.split('.')), 'code');
  add(
    methodsNamed(named.methods).map((method) => slotAt(...method)),
    'code',
  );
  for (const name of graph.packages.size > 0 ? SHARED_GLOBALS : []) {
    const isUsed = (): boolean =>
      [...graph.packages].some((found) =>
        [...found.withDependencies()].some((each) => program.reader.contentOf(each).globals.includes(name)),
      );
    add(slotsAlong(name === 'Date' ? [name, 'now'] : name.split('.')), 'package', isUsed);
  }
  if (watched.length > 0) addWatch(trace, watchedSlots(watched), 'a global');
}
