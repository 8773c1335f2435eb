// What counts of a function's own text, once the rules have taken out what is harmless.
import { isObject } from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';
import { watchedFields } from '../contents/contents.js';
import { hashUnder, ignoredValues } from '../rules/ignored-values.js';
import { type AlsoHarmless, analysisWithoutLogging } from '../rules/logging.js';
import { isKnownByName, names } from '../rules/names.js';
import { folderOf, projectRoot } from '../rules/project-root.js';
import { isCounter } from '../rules/state.js';
import type { Analysis } from '../syntax/analyze.js';
import type { Harmless } from '../syntax/harmless.js';
import type { FunctionNode } from './graph.js';
import { contextOf, type Trace } from './trace.js';

/** `onCounter` gets each counter that is taken out, also of a helper, with the function that counts it up. */
export function relevantAnalysisOf(
  trace: Trace,
  node: FunctionNode,
  onCounter: (node: FunctionNode, path: string[]) => void,
): Analysis {
  const context = contextOf(trace, node);
  const also: AlsoHarmless = (whole, site) => {
    const harmless: Partial<Harmless> = {};
    for (const rule of trace.rules) Object.assign(harmless, rule.harmlessIn?.(whole, site, context));
    for (const path of harmless.counters ?? []) {
      trace.graph.counters.add(path);
      onCounter({ ...node, ...site }, path.split('.'));
    }
    trace.hasLeftOutTravel ||= harmless.pauses !== undefined;
    return harmless;
  };
  const analysis = analysisWithoutLogging(trace.program, node.fn, node.self, {
    also,
    isLenient: trace.rulesVersion < 3,
  });
  node.swallowsErrors = analysis.swallowsErrors;
  context.lessons.swallowsErrors ||= analysis.swallowsErrors;
  return analysis;
}

/** `unlinked` holds the free names that led to nothing that counts, or that the code changes. Only their spelling tells them apart. */
export function codeOf(
  trace: Trace,
  node: FunctionNode,
  { hash, nameless }: Analysis,
  unlinked: Set<string>,
): string {
  const { rules, program } = trace;
  if (!rules.includes(names)) return hash;
  node.ownName = nameless.ownName;
  const spelt = nameless.names.map((name) =>
    unlinked.has(name) || isKnownByName(program, node.fn, name) ? name : '',
  );
  const folder = rules.includes(projectRoot) && folderOf(node.fn, contextOf(trace, node));
  return sha256(
    JSON.stringify([
      rules.includes(ignoredValues) ? hashUnder(node.ignore, nameless) : nameless.hash,
      spelt,
      folder,
    ]),
  ).slice(0, 32);
}

/** The counters that were taken out, though the graph reads them: by a path, or as a part of their object. */
export function readCountersOf({ graph }: Trace): string[] {
  const isWalked = (owner: unknown): boolean =>
    isObject(owner) && graph.watches.get(watchedFields(owner))?.counts === true;
  const isReadByAlias = [...graph.usages.values()].some(
    (usage) =>
      isCounter(usage) &&
      graph.counters.has(usage.label) &&
      (usage.roles.size > 0 || usage.watched.some((each) => isWalked(graph.watches.get(each)?.owner))),
  );
  return [...graph.counters].filter((counter) => {
    const steps = counter.split('.');
    return (
      isReadByAlias ||
      graph.readPaths.some(
        (path) => path.includes(steps.at(-1)!) || path.every((step, at) => step === steps[at]),
      )
    );
  });
}
