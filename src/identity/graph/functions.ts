// Expands a function of the graph: gives it its code, and follows each name that it uses.
import { getOrCreate } from '../../objects/bounded-map.js';
import {
  type AnyFunction,
  type Fields,
  findProperty,
  isObject,
  prototypeOf,
  sourceOf,
} from '../../objects/shapes.js';
import { isIgnored } from '../rules/ignored.js';
import type { Internals } from '../runtime/inspector.js';
import { hashModule } from '../runtime/modules.js';
import { isLoader } from '../runtime/paths.js';
import { internalParts, wrappers } from '../runtime/registry.js';
import { pathOfUrl } from '../runtime/scripts.js';
import { isTurbopackContext, LOADER_NAMES } from '../syntax/compilers.js';
import { COMPUTED_IMPORT, OF_THIS } from '../syntax/marks.js';
import type { Reference } from '../syntax/references.js';
import { isMadeBy, otherHolders, ownerInScopes } from './arrow-owner.js';
import type { FunctionNode } from './graph.js';
import { codeOf } from './text.js';
import { addHeldValue, contextOf, isLeftOut, link, type Trace } from './trace.js';

export function expandQueued(trace: Trace): void {
  const { functions } = trace.graph;
  while (trace.expanded < functions.length) expand(trace, functions[trace.expanded++]!);
}

function expand(trace: Trace, node: FunctionNode): void {
  const { follower, program } = trace;
  const { fn, self, label } = node;
  const wrapped = wrappers.get(fn);
  if (wrapped) {
    if (wrapped.version !== undefined) node.code = follower.pinnedCode(wrapped);
    else {
      const ignore = [...node.ignore, ...wrapped.ignore];
      link(trace, node, wrapped.fn, { self, ignore });
      if (wrapped.update) link(trace, node, wrapped.update, { label: `update of ${label}`, self, ignore });
    }
    if (wrapped.deps) addHeldValue(trace, node, `deps of ${label}`, wrapped.deps);
    return;
  }
  // Not by name: the build may rename them.
  if (internalParts.has(fn)) return void (node.code = 'fetchkeep');
  const origin = follower.originOf(trace, fn);
  const internals = origin === 'user' ? program.internalsOf(fn) : undefined;
  if (internals?.target) return expandBoundOrProxy(trace, node, internals);
  node.kind = origin;
  if (origin !== 'user') return follower.expandOutsider(trace, node);
  expandText(trace, node);
  expandMembers(trace, node);
}

function expandBoundOrProxy(
  trace: Trace,
  node: FunctionNode,
  { target, boundThis, boundArgs, handler }: Internals,
): void {
  const { label } = node;
  link(trace, node, target!, { self: handler ? node.self : boundThis });
  if (handler) addHeldValue(trace, node, `the handler of ${label}`, handler);
  else if (trace.follower.originOf(trace, target!) !== 'user' && boundThis !== undefined)
    addHeldValue(trace, node, label.replace(/\.[^.]*$/, ''), boundThis);
  if (boundArgs?.length) addHeldValue(trace, node, `the bound arguments of ${label}`, boundArgs);
}

function expandText(trace: Trace, node: FunctionNode): void {
  const { graph, program } = trace;
  const analysis = trace.follower.analysisOf(trace, node);
  const unlinked = new Set<string>();
  for (const reference of analysis.references) {
    const { path, role, use, change, deepChange } = reference;
    const [links, reads] = [node.links.length, trace.reads.length];
    follow(trace, node, reference, analysis.isArrow);
    const [linked, read] = [node.links.slice(links) as string[], trace.reads.length - reads];
    node.shape.push(`${linked.length} ${read}`);
    if (role) graph.readPaths.push(path);
    if (linked.length + read === 0 || (change ?? deepChange)) unlinked.add(path[0]!);
    if (use !== 'call' && analysis.nameless.passed.includes(path[0]!))
      for (const each of linked) graph.passed.add(graph.functions[Number(each.slice(1))]?.fn);
  }
  node.code = codeOf(trace, node, analysis, unlinked);
  for (const specifier of analysis.imports) {
    const { inspector, scriptPath = '' } = program.reader;
    const importer = inspector?.urlOf(program.internalsOf(node.fn).location?.scriptId ?? '') ?? scriptPath;
    const code = hashModule(specifier, pathOfUrl(importer), graph.modulePaths);
    if (code === undefined) addMissingModule(trace, node, specifier);
    else graph.modules.push({ label: specifier, code });
  }
}

/** A module that is imported by a path which the text does not show, or which leads nowhere. */
export function addMissingModule(
  { graph, program }: Trace,
  { ignore }: FunctionNode,
  specifier: string,
): void {
  if (specifier === COMPUTED_IMPORT && program.reader.inspector) graph.loadsCode = true;
  else if (!ignore.includes(specifier)) graph.unseen.add(specifier);
}

/** What a function's text does not show: its properties, its parent class, and methods that were added or decorated. */
function expandMembers(trace: Trace, node: FunctionNode): void {
  const { follower } = trace;
  const { fn, label } = node;
  node.shape.push(...Object.keys(fn));
  for (const key of Object.keys(fn))
    follower.use(trace, node, { label, value: fn }, { path: [label, key], use: 'read', role: 'test' });

  const parent = prototypeOf(fn);
  if (typeof parent === 'function' && parent !== Function.prototype && parent.name)
    link(trace, node, parent as AnyFunction, { label: parent.name, self: node.self });
  const { prototype } = fn as { prototype?: unknown };
  if (!isObject(prototype)) return;
  for (const [key, { value, get }] of Object.entries(Object.getOwnPropertyDescriptors(prototype as Fields))) {
    const member: unknown = get ?? value;
    if (key === 'constructor') continue;
    node.shape.push(key);
    if (typeof member !== 'function') addHeldValue(trace, node, `${label}.${key}`, member);
    else if (wrappers.has(member) || !sourceOf(fn).includes(sourceOf(member)))
      link(trace, node, member as AnyFunction, {
        label: `${label}.${key}`,
        runs: node.runs && follower.isCalled(key),
      });
  }
}

/** Follows one use of a free name, of `this` or of `super`. */
export function follow(trace: Trace, node: FunctionNode, reference: Reference, isArrow = false): void {
  const { graph } = trace;
  const { path, use } = reference;
  const [name = '', next = ''] = path;
  const isOnThis = name === 'this' || next === OF_THIS;
  graph.usesThis ||= isOnThis || name === 'super' || use === 'forward';
  const context = contextOf(trace, node);
  if (isLeftOut(trace, name, (rule) => rule.skipsReference?.(reference, context))) return;
  if (isOnThis && path.length > 1 && node.isEntry && node.self === undefined)
    graph.needsThis ||= !isIgnored(path.join('.'), node.ignore);
  if (name === 'super') followSuper(trace, node, next);
  else if (name === 'this') followThis(trace, node, reference, isArrow);
  else followVariable(trace, node, reference);
}

/** The class that holds the method is unknown, so every ancestor's version of the member counts. */
function followSuper(trace: Trace, node: FunctionNode, key: string): void {
  let found = isObject(node.self) ? findProperty(node.self, key) : undefined;
  for (; found; found = findProperty(prototypeOf(found.owner), key)) {
    // eslint-disable-next-line @typescript-eslint/unbound-method
    const member: unknown = found.descriptor.get ?? found.descriptor.value;
    if (typeof member === 'function')
      link(trace, node, member as AnyFunction, { label: `super.${key}`, self: node.self });
  }
}

function followThis(trace: Trace, node: FunctionNode, reference: Reference, isArrow: boolean): void {
  const { arrowOwners, graph, program } = trace;
  const { fn, label } = node;
  const path = reference.path.join('.');
  let { self } = node;
  if (isArrow && !isMadeBy(self, fn)) {
    if (isIgnored(path, node.ignore)) return;
    self = getOrCreate(arrowOwners, fn, () => ownerInScopes(program, fn));
    if (self === undefined)
      graph.untraceable = `${label} is an arrow function that reads ${path}, which cannot be seen from outside. Copy the value into a variable, or pass it in \`deps\` and add \`ignore: ['this']\``;
  }
  if (self === undefined) return;
  for (const value of [self, ...(isArrow ? otherHolders(program, self, fn) : [])])
    trace.follower.use(
      trace,
      value === node.self ? node : { ...node, self: value },
      { label: 'this', value },
      reference,
    );
}

function followVariable(trace: Trace, node: FunctionNode, reference: Reference): void {
  const [name = '', next = ''] = reference.path;
  const start = trace.follower.startOf(trace, node, name);
  const isCall = reference.use === 'call';
  if (!start) return;
  // To follow it would lead into every module of the server.
  if (isCall && isTurbopackContext(start.value))
    trace.graph.untraceable = `${node.label} loads a module while it runs, which Turbopack hides. Import it at the top of the file, or give the function a \`name\` and a \`version\``;
  else if (!isLoader(start.value, next)) trace.follower.use(trace, node, start, reference);
  // `require` by another name, whose argument the analysis has not seen as a path.
  else if (isCall && !LOADER_NAMES.test(name)) addMissingModule(trace, node, COMPUTED_IMPORT);
}
