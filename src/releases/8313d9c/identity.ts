// The identity that release 8313d9c gave a function, so that its entries can still be found. Never change its hash.
import { expandQueued } from '../../identity/graph/functions.js';
import type { FunctionNode, Route } from '../../identity/graph/graph.js';
import {
  addFunction,
  type Follower,
  link,
  linkCallee,
  startTrace,
  type Trace,
} from '../../identity/graph/trace.js';
import { fixedIdentity } from '../../identity/identity.js';
import { codeHashOf } from '../../identity/parts.js';
import { isIgnored } from '../../identity/rules/ignored.js';
import type { InspectorCache } from '../../identity/runtime/inspector-cache.js';
import { isBuiltIn } from '../../identity/runtime/origin.js';
import {
  followPath,
  globalPlace,
  holderPlace,
  isMethodUse,
  isNamespace,
  ownNamePlace,
  type Place,
} from '../../identity/runtime/paths.js';
import type { Wrapped } from '../../identity/runtime/registry.js';
import type { Analysis } from '../../identity/syntax/analyze.js';
import type { Reference } from '../../identity/syntax/references.js';
import {
  type AnyFunction,
  classOf,
  isObject,
  isPlainPrototype,
  prototypeOf,
  sourceOf,
} from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';
import type { FileRef } from '../../values/file.js';
import { hashCaptured } from './captured.js';
import { searchWrapper, settingsOf } from './packages.js';
import { distinctReferences, isMutatingCall, originOf, State, variableOf } from './state.js';

const MOST_PASSES = 4;

interface Format1Identity {
  hash: string;
  code: string;
  files: FileRef[];
}

type Rule = (trace: Trace, node: FunctionNode, place: Place, reference: Reference, runs: boolean) => boolean;

class Format1Follower implements Follower {
  readonly state = new State();
  readonly originOf = originOf;

  analysisOf({ program }: Trace, { fn }: FunctionNode): Analysis {
    const analysis = program.reader.analysisOf(sourceOf(fn));
    analysis.called.forEach((name) => this.state.call(name));
    return { ...analysis, references: distinctReferences(analysis) };
  }

  startOf(trace: Trace, { fn }: FunctionNode, name: string): Place | undefined {
    return variableOf(trace, fn, name) ?? ownNamePlace(fn, name) ?? globalPlace(name);
  }

  expandOutsider(trace: Trace, node: FunctionNode): void {
    const { fn, kind } = node;
    node.code = kind === 'node' ? `node ${fn.name}` : `package ${fn.name} ${sha256(sourceOf(fn))}`;
    if (!isBuiltIn(fn) && fn !== globalThis.fetch) searchWrapper(trace, this.state, node);
  }

  pinnedCode({ version }: Wrapped): string {
    return `version ${version}`;
  }

  isCalled(method: string): boolean {
    return this.state.called.has(method);
  }

  use(trace: Trace, node: FunctionNode, start: Place, reference: Reference): void {
    const place = followPath(start, reference.path.slice(1), { program: trace.program, self: node.self });
    if (!place || isIgnored(place.label, node.ignore)) return;
    const runs = node.runs && (reference.member === undefined || this.isCalled(reference.member));
    const rules = [
      this.writeMakesState,
      this.mutationMakesState,
      this.valueIsRead,
      this.stateHidesFunction,
      this.foreignMethodReadsHolder,
    ];
    if (!rules.some((rule) => rule(trace, node, place, reference, runs)))
      linkCallee(trace, node, place, reference, { runs });
  }

  private readonly writeMakesState: Rule = (
    _trace,
    node,
    { value, holder, slots = [], partial, isGetter },
    { path, use },
    runs,
  ) => {
    const isUnset = value === undefined || value === null || value === '';
    const isWrite =
      use === 'write' || (use === 'set' && node.isEntry) || ((use === 'set' || use === 'default') && isUnset);
    if (!isWrite || partial) return false;
    if (runs && slots.length > 0) this.state.write(slots.at(-1)!);
    if (runs && Array.isArray(holder) && path.at(-1) === 'length') this.state.mutate(holder);
    return !isGetter;
  };

  private readonly mutationMakesState: Rule = (_trace, _node, { value, partial }, { path, use }, runs) => {
    if (use !== 'mutate' || !runs || partial || typeof value !== 'object' || value === null) return false;
    if (path[0] === 'this' && !Array.isArray(value)) return false;
    this.state.mutate(value);
    return true;
  };

  private readonly valueIsRead: Rule = (trace, from, place) =>
    typeof place.value !== 'function' && trace.reads.push({ from, place, reason: 'is read' }) > 0;

  private readonly stateHidesFunction: Rule = (_trace, _node, { slots = [] }) =>
    this.state.covers(slots.slice(0, -1));

  private readonly foreignMethodReadsHolder: Rule = (trace, node, place, { path, use }, runs) => {
    const { holder } = place;
    if (!isMethodUse(place, use) || !(place.isInherited || this.isInstalledObject(trace, holder)))
      return false;
    if (originOf(trace, place.value as AnyFunction) === 'user') return false;
    if (runs && use === 'call' && !place.partial && isMutatingCall(holder, path.at(-1)!))
      this.state.mutate(holder);
    const owner = holderPlace(place);
    if (typeof holder === 'function') link(trace, node, holder as AnyFunction, { label: owner.label, runs });
    else trace.reads.push({ from: node, place: owner, reason: 'is read' });
    return true;
  };

  private isInstalledObject(trace: Trace, value: unknown): boolean {
    if (typeof value === 'function') return settingsOf(value).length > 0;
    if (!isObject(value) || isPlainPrototype(prototypeOf(value)) || isNamespace(value)) return false;
    const maker = classOf(value);
    return maker !== undefined && originOf(trace, maker) === 'package';
  }
}

/** Nothing when the pass found more state, which may change what it should have followed. */
function finishPass(trace: Trace, state: State, isLast: boolean): Format1Identity | undefined {
  const { graph } = trace;
  const known = state.size;
  const hashes = new Map<unknown, string>();
  for (let next = 0; ; next++) {
    expandQueued(trace);
    if (!isLast && state.size > known) return undefined;
    const read = trace.reads[next];
    if (!read) break;
    const { value, slots = [] } = read.place;
    if (state.covers(slots) || state.isMutated(value)) continue;
    const isReusable = typeof value === 'object' && read.from.ignore.length === 0;
    const hash = (isReusable && hashes.get(value)) || hashCaptured(trace, state, read);
    if (isReusable) hashes.set(value, hash);
    read.from.links.push(hash);
  }
  const hash = sha256(
    JSON.stringify([graph.functions.map(({ code, links }) => [code, links]), graph.modules]),
  );
  return { hash, code: codeHashOf(graph), files: graph.files };
}

export function format1Identity(fn: AnyFunction, route: Route, program: InspectorCache): Format1Identity {
  if (!program.reader.inspector) return fixedIdentity('', program.reader.analysisOf(sourceOf(fn)).hash);
  const follower = new Format1Follower();
  for (let pass = 1; ; pass++) {
    const trace = startTrace(program, follower, 1);
    addFunction(trace, fn, route);
    const identity = finishPass(trace, follower.state, pass === MOST_PASSES);
    if (identity) return identity;
  }
}
