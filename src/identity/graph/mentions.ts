// What becomes of each name that a function mentions: a value to hash, a function to follow, or nothing.
import { isBuiltin } from 'node:module';
import { dirname, resolve } from 'node:path';
import { types } from 'node:util';
import { type AnyFunction, isNativeSource, isObject, sourceOf, tagOf } from '../../objects/shapes.js';
import { isConstant, watchedVariable } from '../contents/variables.js';
import { watchedAt, WatchedValue } from '../contents/watched-value.js';
import { isIgnored } from '../rules/ignored.js';
import { ignoredValues, learnIgnoredValues } from '../rules/ignored-values.js';
import { lazyGetterOf, lazyMethods } from '../rules/lazy-methods.js';
import { hashModule } from '../runtime/modules.js';
import { isBuiltIn } from '../runtime/origin.js';
import { resolvePackage } from '../runtime/packages.js';
import {
  followPath,
  globalPlace,
  holderPlace,
  isMethodUse,
  isNamespace,
  ownNamePlace,
  setterOf,
} from '../runtime/paths.js';
import type { Analysis } from '../syntax/analyze.js';
import { LOADER_NAMES } from '../syntax/compilers.js';
import { OF_THIS } from '../syntax/marks.js';
import type { Reference } from '../syntax/references.js';
import { addMissingModule, follow } from './functions.js';
import { noteGlobals } from './globals.js';
import type { FunctionNode, Source } from './graph.js';
import { InitializingStatements } from './initializing-statements.js';
import { relevantAnalysisOf } from './text.js';
import {
  addPackage,
  addWatch,
  contextOf,
  type Follower,
  isLeftOut,
  link,
  linkCallee,
  type Trace,
  type WatchedPlace,
} from './trace.js';
import { addUsage, isWrite, type Mention, usageOf } from './usages.js';

/** Also adds the scripts that the function starts, and the packages that it imports when it runs. */
function analysisOf(trace: Trace, node: FunctionNode): Analysis {
  const { graph, program } = trace;
  if (trace.rules.includes(ignoredValues))
    learnIgnoredValues({ fn: node.fn, self: node.self }, contextOf(trace, node));
  // A counter is still followed, so that its changes are known as the function's own.
  const analysis = relevantAnalysisOf(trace, node, (counting, path) =>
    follow(trace, counting, { path, use: 'write', change: 'count' }),
  );
  noteGlobals(trace, node, analysis);
  const script = (): string | undefined => program.placeInScript(node.fn)?.script.path;
  for (const path of analysis.started) {
    // A worker's or a child's script is loaded where the file system cannot be observed.
    const importer = script() ?? '';
    const code =
      hashModule(`./${path}`, importer, graph.modulePaths) ??
      hashModule(resolve(path), importer, graph.modulePaths);
    if (code) graph.modules.push({ label: path, code });
  }
  for (const specifier of analysis.packages.filter((name) => !isBuiltin(name) && name !== 'fetchkeep')) {
    const found = resolvePackage(specifier, dirname(script() ?? program.reader.scriptPath ?? ''));
    if (found) addPackage(trace, node, found);
    else addMissingModule(trace, node, specifier);
  }
  return analysis;
}

function startOf({ graph, program }: Trace, { fn }: FunctionNode, name: string): WatchedPlace | undefined {
  const variable = program.variableOf(fn, name);
  if (variable) {
    const watched = watchedVariable(program, fn, variable);
    return { ...variable, watched, isConstant: () => isConstant(program, fn, variable) };
  }
  if (name === fn.name) return ownNamePlace(fn, name);
  if (program.reader.inspector || name in globalThis || LOADER_NAMES.test(name)) return globalPlace(name);
  graph.hidden.add(name);
  return undefined;
}

/** The property that a path has just stepped to, with the object that has it. */
function watchedProperty({ slots, reread, value, holder }: WatchedPlace): [WatchedValue?, object?] {
  const slot = slots?.at(-1);
  if (!slot || !reread) return [];
  const make = (): WatchedValue => new WatchedValue('value', () => [reread()], [value]);
  const owner = slot.owner as object;
  // The owner of a compiled `#private` field is a WeakMap, which all instances share.
  return slot.key === OF_THIS
    ? [watchedAt(holder as object, owner, make)]
    : [watchedAt(owner, slot.key, make), owner];
}

function use(trace: Trace, node: FunctionNode, start: WatchedPlace, reference: Reference): void {
  const { graph, program } = trace;
  const { ignore, self } = node;
  const { path } = reference;
  const steps: WatchedValue[] = [];
  const isOnlyWritten = reference.role === undefined && isWrite(reference);
  // Each step is watched, and the path goes on from the value that counts: for state, its first.
  const see = (place: WatchedPlace, isLast: boolean): WatchedPlace => {
    const getter =
      trace.rules.includes(lazyMethods) &&
      lazyGetterOf(program, place.holder, place.slots?.at(-1)?.key, place.value);
    if (getter) return { ...place, value: getter, isGetter: true, isInherited: true };
    const [watched, owner] = place.watched ? [place.watched] : watchedProperty(place);
    if (!watched || isIgnored(place.label, ignore)) return place;
    steps.push(watched);
    const details = { owner, isConstant: place.isConstant, counts: !(isLast && isOnlyWritten) };
    return { ...place, watched, value: addWatch(trace, watched, place.label, details)[0] };
  };
  const place = followPath(see(start, path.length === 1), path.slice(1), { program, self, see });
  if (!place) return;
  const { label, value, holder } = place;
  if (isIgnored(label, ignore)) return void graph.leftOut.set(label, 'ignored');

  const mention = { node, place, reference, steps };
  addUsage(trace, mention);
  const setter = isWrite(reference) && isObject(holder) && setterOf(holder, path.at(-1)!);
  if (setter && program.originOf(setter) === 'user') link(trace, node, setter, { label, self: holder });
  if (isLeftOut(trace, label, (rule) => rule.skipsMention?.(reference, place, contextOf(trace, node))))
    return;

  const source = path[0] === 'this' ? node.selfFrom : { fn: node.fn, path };
  if (typeof value !== 'function') trace.reads.push({ from: node, place, reason: 'is read', source });
  else if (!countsByHolder(trace, mention, source))
    linkCallee(trace, node, place, reference, { selfFrom: source });
}

/** For a method that is not the user's, the object that it works on counts. Says whether that is all that does. */
function countsByHolder(
  trace: Trace,
  { node, place, reference }: Mention,
  source: Source | undefined,
): boolean {
  const { holder } = place;
  const method = place.value as AnyFunction;
  const origin = trace.program.originOf(method);
  if (origin === 'user') return false;
  const owner = holderPlace(place);
  const isMethod = isMethodUse(place, reference.use) && isObject(holder) && !isNamespace(holder);
  if (
    reference.isDraw &&
    (origin === 'package' || types.isGeneratorObject(holder)) &&
    tagOf(method) !== 'AsyncFunction'
  ) {
    const { value, label } = isMethod && typeof holder !== 'function' ? owner : place;
    usageOf(trace.graph, value as object, label).isDrawnFrom = true;
  }
  const isShared = place.isInherited === true || origin === 'node';
  if (!isMethod || !(isShared || /\bthis\b/.test(sourceOf(method)))) return false;
  if (typeof holder === 'function') link(trace, node, holder as AnyFunction, { label: owner.label });
  else trace.reads.push({ from: node, place: owner, reason: 'has a method that is called', source });
  // A method that an object holds itself may have been made for it, with settings of its own.
  return isShared;
}

/** A `format` or `compare` that was taken from an `Intl` object shows neither that object nor its settings. */
function addFormatter(trace: Trace, node: FunctionNode, source: Source): void {
  const statements = new InitializingStatements(trace, trace.nodesOf.get(source.fn)?.[0] ?? node);
  statements.addVariable(source);
  if (!statements.isComplete) trace.graph.unseen.add(node.label);
  const { locale, timeZone } = new Intl.DateTimeFormat().resolvedOptions();
  node.code += `${statements.hash()} ${locale} ${trace.program.isInUserText('DateTimeFormat') && timeZone}`;
}

function expandOutsider(trace: Trace, node: FunctionNode): void {
  const { fn, kind } = node;
  const isNative = isNativeSource(sourceOf(fn));
  if (isNative && fn.name.startsWith('bound ')) trace.graph.hidden.add(node.label);
  // Node's functions count by name alone, so that a key holds on every version.
  node.code = `${kind} ${kind === 'node' ? fn.name : ''}`;
  const isNameless = isNative && fn.name === '' && trace.rulesVersion >= 3;
  if (isNameless && node.selfFrom && trace.program.isInUserText('Intl.'))
    addFormatter(trace, node, node.selfFrom);
  addPackage(trace, node, trace.program.packageOf(fn));
  if (!isNative && !isBuiltIn(fn) && fn !== globalThis.fetch) trace.outsiders.push(node);
}

export const follower: Follower = {
  originOf: ({ program }, fn) => program.originOf(fn),
  analysisOf,
  startOf,
  use,
  expandOutsider,
  pinnedCode: ({ name, version }) => `version ${JSON.stringify([name(), version])}`,
  isCalled: () => true,
};
