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
import { isBuiltIn, type Origin } from '../../identity/runtime/code-reader.js';
import type { Findings } from '../../identity/runtime/inspector-cache.js';
import { fixedIdentity, type Format1Identity } from '../../identity/identity.js';
import type { Wrapped } from '../../identity/runtime/registry.js';
import {
  followPath,
  globalPlace,
  holderPlace,
  isIgnored,
  isMethodUse,
  isNamespace,
  ownNamePlace,
  type Place,
} from '../../identity/runtime/paths.js';
import type { Analysis } from '../../identity/syntax/analyze.js';
import type { Reference } from '../../identity/syntax/references.js';
import { Trace } from '../../identity/graph/functions.js';
import type { Route, Rules, Visit } from '../../identity/graph/graph.js';
import { hashCaptured } from './captured.js';
import { searchWrapper, settingsOf } from './packages.js';
import { distinctReferences, type Format1Context, isMutatingCall, State } from './state.js';

// The identity that release 8313d9c gave a function, so that its entries can still be found. Never change its hash.

const MOST_PASSES = 4;

type Rule = (visit: Visit, place: Place, reference: Reference, runs: boolean) => boolean;

class Format1Rules implements Rules, Format1Context {
  readonly trace: Trace;
  readonly state: State;
  readonly files: FileRef[] = [];
  private readonly findings: Findings;

  constructor(findings: Findings, state: State) {
    this.findings = findings;
    this.state = state;
    this.trace = new Trace(findings, this);
  }

  originOf(fn: AnyFunction): Origin {
    return this.findings.originOf(fn);
  }

  analysisOf({ fn }: Visit): Analysis {
    const analysis = this.findings.reader.analysisOf(sourceOf(fn));
    analysis.called.forEach((name) => this.state.call(name));
    return { ...analysis, references: distinctReferences(analysis) };
  }

  startOf({ fn }: Visit, { path: [name = ''] }: Reference): Place | undefined {
    return this.findings.variableOf(fn, name) ?? ownNamePlace(fn, name) ?? globalPlace(name);
  }

  expandForeign(visit: Visit, origin: Origin): void {
    const { fn } = visit;
    visit.code = origin === 'node' ? `node ${fn.name}` : `package ${fn.name} ${sha256(sourceOf(fn))}`;
    if (!isBuiltIn(fn) && fn !== globalThis.fetch) searchWrapper(this, visit, origin);
  }

  pinnedCode({ version }: Wrapped): string {
    return `version ${version}`;
  }

  /** Such a module did not count. */
  missModule(): void {}

  isCalled(method: string): boolean {
    return this.state.called.has(method);
  }

  use(visit: Visit, start: Place, reference: Reference): void {
    const context = {
      self: visit.self,
      privateMembersOf: (value: object) => this.findings.privateMembersOf(value),
    };
    const place = followPath(start, reference.path.slice(1), context);
    if (!place || isIgnored(place.label, visit.ignore)) return;
    const runs = visit.runs && (reference.member === undefined || this.isCalled(reference.member));
    const rules = [
      this.writeMakesState,
      this.mutationMakesState,
      this.valueIsRead,
      this.stateHidesFunction,
      this.foreignMethodReadsHolder,
    ];
    if (!rules.some((rule) => rule(visit, place, reference, runs)))
      this.trace.linkCallee(visit, place, reference, { runs });
  }

  private readonly writeMakesState: Rule = (
    visit,
    { value, holder, slots, partial, isGetter },
    { path, use },
    runs,
  ) => {
    const isUnset = value === undefined || value === null || value === '';
    const isWrite =
      use === 'write' ||
      (use === 'set' && visit.isEntry) ||
      ((use === 'set' || use === 'default') && isUnset);
    if (!isWrite || partial) return false;
    if (runs && slots.length > 0) this.state.write(slots.at(-1)!);
    if (runs && Array.isArray(holder) && path.at(-1) === 'length') this.state.mutate(holder);
    return !isGetter;
  };

  private readonly mutationMakesState: Rule = (_visit, { value, partial }, { path, use }, runs) => {
    if (use !== 'mutate' || !runs || partial || typeof value !== 'object' || value === null) return false;
    if (path[0] === 'this' && !Array.isArray(value)) return false;
    this.state.mutate(value);
    return true;
  };

  private readonly valueIsRead: Rule = (visit, place) =>
    typeof place.value !== 'function' && this.trace.reads.push({ from: visit, place }) > 0;

  private readonly stateHidesFunction: Rule = (_visit, { slots }) => this.state.covers(slots.slice(0, -1));

  private readonly foreignMethodReadsHolder: Rule = (visit, place, { path, use }, runs) => {
    const { holder } = place;
    if (!isMethodUse(place, use) || !(place.isInherited || this.isInstalledObject(holder))) return false;
    if (this.originOf(place.value as AnyFunction) === 'user') return false;
    if (runs && use === 'call' && !place.partial && isMutatingCall(holder, path.at(-1)!))
      this.state.mutate(holder);
    const owner = holderPlace(place);
    if (typeof holder === 'function')
      this.trace.link(visit, holder as AnyFunction, { label: owner.label, runs });
    else this.trace.reads.push({ from: visit, place: owner });
    return true;
  };

  private isInstalledObject(value: unknown): boolean {
    if (typeof value === 'function') return settingsOf(value).length > 0;
    if (!isObject(value) || isPlainPrototype(prototypeOf(value)) || isNamespace(value)) return false;
    const maker = classOf(value);
    return maker !== undefined && this.originOf(maker) === 'package';
  }

  /** Nothing when the pass found more state, which may change what it should have followed. */
  run(fn: AnyFunction, route: Route, isLast: boolean): Format1Identity | undefined {
    const { trace, state } = this;
    const known = state.size;
    const hashes = new Map<unknown, string>();
    trace.reach(fn, route);
    for (let next = 0; ; next++) {
      trace.expandAll();
      if (!isLast && state.size > known) return undefined;
      const read = trace.reads[next];
      if (!read) break;
      const { value, slots } = read.place;
      if (state.covers(slots) || state.isMutated(value)) continue;
      const isReusable = typeof value === 'object' && read.from.ignore.length === 0;
      const hash = (isReusable && hashes.get(value)) || hashCaptured(this, read);
      if (isReusable) hashes.set(value, hash);
      read.from.links.push(hash);
    }
    return {
      hash: sha256(JSON.stringify([trace.visits.map((visit) => [visit.code, visit.links]), trace.modules])),
      code: trace.codeHash(),
      files: this.files,
    };
  }
}

export function format1Identity(fn: AnyFunction, route: Route, findings: Findings): Format1Identity {
  if (!findings.reader.inspector) return fixedIdentity('', findings.reader.analysisOf(sourceOf(fn)).hash);
  const state = new State();
  for (let pass = 1; ; pass++) {
    const identity = new Format1Rules(findings, state).run(fn, route, pass === MOST_PASSES);
    if (identity) return identity;
  }
}
