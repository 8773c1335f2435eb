import { unobserved, untwin } from '../disk/unobserved.js';
import { isShortage, messageOf } from '../errors/errors.js';
import type { AnyFunction } from '../objects/shapes.js';
import { IS_BUN } from '../platform/runtime.js';
import { causesOf } from './causes.js';
import { setInsideRunTest } from './contents/microtasks.js';
import { withScopeSnapshot } from './contents/variables.js';
import type { Contents, WatchedValue } from './contents/watched-value.js';
import { buildGraph } from './graph/build.js';
import type { Graph, Route } from './graph/graph.js';
import { noLessons } from './graph/trace.js';
import {
  fixedIdentity,
  hashParts,
  type Identity,
  type NativeUse,
  RULES_VERSION,
  type Subject,
  type TrackerOptions,
} from './identity.js';
import { nativeUseOf } from './native-use.js';
import { codeHashOf, partsOf } from './parts.js';
import { CHANGING_METHODS } from './rules/libraries.js';
import { wholeAnalysisOf } from './rules/logging.js';
import { mayHashPaths } from './rules/project-root.js';
import type { CodeReader } from './runtime/code-reader.js';
import { InspectorCache } from './runtime/inspector-cache.js';
import { findUnmatched } from './unmatched.js';
import { WatchedCaptures } from './watch/captures.js';
import { markState, readsSettings } from './watch/mark-state.js';

export { codeHashOf } from './parts.js';
export { isLimiter, keepsOnlyTraces, onlyGivesTurns } from './rules/libraries.js';
export { ownKeysOf } from './rules/own-fields.js';
export { CodeReader } from './runtime/code-reader.js';

/** A pass that corrects a wrong guess may reach new code and guess wrong there, so two are not always enough. */
const MOST_PASSES = 6;

const untraceable = (why: string): Identity => ({ ...fixedIdentity('', ''), untraceable: why });

/** Not even a function that names only globals is safe there: `prompt` or `fetch` may be a variable of the user's. */
const ON_BUN = untraceable(
  'Bun does not show what a function captures. Give it a `version`, and list the values that it reads in `deps`',
);

const isOfLocalTime = (fn: unknown): boolean =>
  /^(Date|DateTimeFormat)$/.test((fn as AnyFunction).name) || fn === untwin(Date.parse);

function whyHidden({ hidden }: Graph): string | undefined {
  if (hidden.size === 0) return undefined;
  return `this runtime has no inspector, so ${[...hidden].join(', ')} cannot be seen. Give it a \`version\`, or list what matters in \`deps\` and the rest in \`ignore\``;
}

function leavesArguments({ functions }: Graph, program: InspectorCache): boolean {
  const entry = functions.find(({ kind }) => kind === 'user');
  const analysis = entry && wholeAnalysisOf(program, entry.fn);
  if (analysis?.called.some((method) => CHANGING_METHODS.includes(method))) return false;
  return analysis?.passesArguments === false && analysis.argumentChanges.every((change) => change === null);
}

function isUnchanged({ captures }: Identity): boolean {
  try {
    return (captures?.findChange() ?? captures?.findUnsampledChange()) === undefined;
  } catch {
    // The next trace meets the same failure, and reports it.
    return false;
  }
}

/** Follows one function with one receiver, and gives its identity as it is at each call. */
export class Tracker {
  private readonly fn: AnyFunction;
  private readonly route: Route;
  private readonly reader: CodeReader;
  private readonly options: TrackerOptions;
  /** The places that calls were seen to change, though the text does not show it. */
  private readonly learnt = new WeakSet<WatchedValue>();
  private readonly sampleHashes = new WeakMap<Contents, string>();
  private latest?: Identity;
  private first?: Identity;

  constructor(fn: AnyFunction, route: Route, reader: CodeReader, options: TrackerOptions) {
    this.fn = fn;
    this.route = route;
    this.reader = reader;
    this.options = options;
    setInsideRunTest(options.isInsideRun);
  }

  current(): Identity {
    if (IS_BUN) return ON_BUN;
    const { latest } = this;
    if (latest && isUnchanged(latest)) return latest;
    try {
      const identify = (): Identity => unobserved(() => withScopeSnapshot(() => this.identify()));
      this.latest = identify();
      // It may have taken the hash of a large value from an earlier trace.
      if (this.latest.captures!.findUnsampledChange() !== undefined) this.latest = identify();
    } catch (error) {
      if (isShortage(error)) throw error;
      // A revoked Proxy, say, throws at every reading. That must not fail the call.
      this.latest = untraceable(
        `what it captures cannot be read (${messageOf(error)}). Give it a \`version\``,
      );
    }
    this.first ??= this.latest;
    if (latest && latest.hash !== this.latest.hash) latest.isReplaced = true;
    return this.latest;
  }

  /** The stages, in their order. */
  private identify(): Identity {
    const { update, ignoredValues, ownIgnore, swallowsErrors = false } = this.options;
    const subject = { fn: this.fn, update, route: this.route, program: new InspectorCache(this.reader) };
    const lessons = { ...noLessons(), ignoredValues, swallowsErrors };
    const graph = this.graphOf(subject, RULES_VERSION, lessons);
    const parts = partsOf(graph, this.reader);
    let nativeUse: NativeUse | undefined;
    const captures = new WatchedCaptures(graph, this.learnt);
    const { salt, hasDeps } = this.options;
    const state = [...graph.usages.values()].filter(
      ({ changes, roles }) => changes.size > 0 && roles.size > 0,
    );
    return {
      hash: hashParts(salt, parts.hashes),
      code: codeHashOf(graph),
      salt,
      parts: parts.hashes,
      causes: causesOf(parts, subject.program),
      values: graph.values,
      paths: graph.paths,
      mayHashPaths: graph.functions.some(({ kind, fn }) => kind === 'user' && mayHashPaths(fn)),
      holdsDate: graph.functions.some(({ kind, fn }) => kind === 'node' && isOfLocalTime(untwin(fn))),
      swallowsErrors: lessons.swallowsErrors,
      unmatched:
        ownIgnore && !this.first ? findUnmatched(graph, subject, ownIgnore, ignoredValues) : undefined,
      captures,
      subject,
      untracked: [...graph.unseen],
      state: [...new Set(state.map(({ label }) => label))],
      volatile: graph.values.flatMap(({ label, looksVolatile }) => (looksVolatile ? [label] : [])),
      credentials: graph.values.flatMap(({ label, isCredential }) => (isCredential ? [label] : [])),
      files: graph.files,
      modules: graph.modulePaths,
      usesFakes: graph.usesFakes,
      usesThis: graph.usesThis,
      needsThis: graph.needsThis,
      leavesArguments: !update && leavesArguments(graph, subject.program),
      readsSettings: readsSettings(graph),
      untraceable: graph.untraceable ?? (hasDeps ? undefined : whyHidden(graph)),
      loadedCode: graph.loadsCode ? this.loadedCode : undefined,
      first: this.first,
      nativeUse: () => (nativeUse ??= nativeUseOf(graph, subject.program)),
      retake: () => this.current(),
      retrace: (rulesVersion) =>
        unobserved(() => withScopeSnapshot(() => this.graphOf(subject, rulesVersion))),
    };
  }

  /** State counts by its first value, but what is state shows only in the whole graph. A wrong guess takes another pass. */
  graphOf(subject: Subject, rulesVersion = RULES_VERSION, lessons = noLessons()): Graph {
    const notState = new Set<WatchedValue>();
    const sampleHashes = rulesVersion === RULES_VERSION ? this.sampleHashes : new WeakMap<Contents, string>();
    for (let pass = 1; ; pass++) {
      const { graph, isOutdated } = buildGraph(subject, rulesVersion, { notState, sampleHashes, lessons });
      const mistaken = markState(graph, this.learnt);
      if ((mistaken.length === 0 && !isOutdated) || pass === MOST_PASSES) return graph;
      for (const watched of mistaken) notState.add(watched);
    }
  }

  private readonly loadedCode = (): string[] => unobserved(() => this.reader.scripts?.loadedPaths() ?? []);
}
