// Adds what acts on a function though its text does not lead there: patched built-ins, and the set-up and environment of packages.
import { isObject, sourceOf } from '../../objects/shapes.js';
import { isIgnored } from '../rules/ignored.js';
import { loadTimeVariablesOf } from '../rules/load-time-variables.js';
import { findSettings, type PackageSetting, targetOf } from '../rules/package-settings.js';
import { findPatches } from '../rules/patches.js';
import { isTravelSetting, travel } from '../rules/travel.js';
import { follow } from './functions.js';
import { addGlobals } from './globals.js';
import type { FunctionNode } from './graph.js';
import { InitializingStatements } from './initializing-statements.js';
import { isPackageLeftOut, link, type Trace } from './trace.js';

function addSetting(trace: Trace, node: FunctionNode, found: PackageSetting): void {
  const { graph, program } = trace;
  const { script, setting, named } = found;
  const label = `the settings of ${named.name}`;
  const statements = new InitializingStatements(trace, node);
  statements.addExcerpt(script, setting);
  graph.values.push({ label, hash: statements.hash(), from: node.label, reason: 'sets a package up' });
  if (statements.isComplete && !found.mayVary) return;
  // The text does not say which value is in force, so the places that the statement writes to are read.
  const { holder, key = '', setter } = targetOf(program, node.fn, found) ?? {};
  const written = setter
    ? program.reader.analysisOf(sourceOf(setter)).references.filter((item) => item.change ?? item.deepChange)
    : [{ path: ['this', key] }];
  if (!isObject(holder) || written.length === 0) return void graph.unseen.add(`package:${named.name}`);
  const from = { ...node, fn: setter ?? node.fn, self: holder, label, isEntry: false };
  for (const { path } of written) follow(trace, from, { path, use: 'read', role: 'data' });
}

function addVariables({ graph, program, reads }: Trace, added: Set<string>): void {
  const root = graph.functions[0]!;
  for (const found of graph.packages) {
    const variables = [...found.withDependencies()].flatMap((each) =>
      loadTimeVariablesOf(program.reader, each),
    );
    for (const [name, values] of variables) {
      const label = `process.env.${name}`;
      if (added.has(label)) continue;
      added.add(label);
      if (isIgnored(label, root.ignore)) {
        graph.leftOut.set(label, 'ignored');
        continue;
      }
      // No text of the user's says which variable it is.
      root.shape.push(label);
      for (const value of values)
        reads.push({ from: root, place: { label, value }, reason: 'is read by a package as it loads' });
    }
  }
}

/** Says whether it found anything new. `added` holds what is in the graph already. */
export function addSurroundings(trace: Trace, added: Set<string>): boolean {
  const { graph, program } = trace;
  const { functions, packages } = graph;
  const root = functions[0]!;
  const size = (): number => functions.length + trace.reads.length + packages.size;
  const before = size();
  const users = functions.filter(({ kind }) => kind === 'user');
  for (const [label, fn] of findPatches(users.map((node) => sourceOf(node.fn)))) {
    if (trace.nodesOf.has(fn)) continue;
    link(trace, root, fn, { label, self: undefined });
    root.shape.push(label);
  }
  for (const found of packages.size > 0 ? findSettings(program, new Set(packages), functions) : []) {
    const id = `${found.script.path} ${found.setting.at}`;
    if (added.has(id) || isPackageLeftOut(trace, found.named.name, root)) continue;
    added.add(id);
    if (trace.rules.includes(travel) && !trace.memory.lessons.swallowsErrors && isTravelSetting(found)) {
      graph.leftOut.set(found.setting.target.join('.'), travel.name);
      continue;
    }
    const neighbour = users.find(({ fn }) => program.placeInScript(fn)?.script.path === found.script.path);
    addSetting(trace, neighbour ?? users[0] ?? root, found);
  }
  // Last, so that all the packages are known.
  if (size() === before && trace.rulesVersion >= 3) {
    addGlobals(trace, added);
    addVariables(trace, added);
  }
  return size() > before;
}
