import { unobserved } from '../disk/unobserved.js';
import { attempt, isShortage, messageOf } from '../errors/errors.js';
import { load } from '../platform/load.js';
import { IS_BUN } from '../platform/runtime.js';
import { type AnyFunction, sourceOf } from '../objects/shapes.js';
import { WatchedCaptures } from './watch/captures.js';
import type { Cell } from './contents/watched-value.js';
import { CodeReader } from './runtime/code-reader.js';
import { Digest, type Memory } from './graph/build.js';
import { Effects } from './watch/effects.js';
import { Findings } from './runtime/inspector-cache.js';
import {
  fixedIdentity,
  type Format1Identity,
  hashParts,
  type Identity,
  type TrackerOptions,
} from './identity.js';
import { setInsideRunTest } from './contents/microtasks.js';
import { inOneLook } from './contents/variables.js';
import type { Route } from './graph/graph.js';

/** A cell that was taken for state by mistake may have hidden others. */
const MOST_PASSES = 4;

const format1Rules = (): typeof import('../releases/8313d9c/identity.js') =>
  load('#format-1') as typeof import('../releases/8313d9c/identity.js');

function whyHidden(names: string[]): string {
  return `this runtime has no inspector, so ${names.join(', ')} cannot be seen. Give it a \`version\`, or list what matters in \`deps\` and the rest in \`ignore\``;
}

/** Not even a function that names only globals is safe there: `prompt` or `fetch` may be a variable of the user's. */
const ON_BUN: Identity = {
  ...fixedIdentity('', ''),
  untraceable:
    'Bun does not show what a function captures. Give it a `version`, and list the values that it reads in `deps`',
};

/** Follows one function with one receiver, and gives its identity as it is at each call. */
export class Tracker {
  private readonly fn: AnyFunction;
  private readonly route: Route;
  private readonly reader: CodeReader;
  private readonly options: TrackerOptions;
  private readonly memory: Memory = { learnt: new WeakSet(), digests: new WeakMap() };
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
    if (latest && (latest.captures ? attempt(() => latest.captures!.findChange() ?? null) === null : true))
      return latest;
    try {
      this.latest = unobserved(() => inOneLook(() => this.identify()));
    } catch (error) {
      if (isShortage(error)) throw error;
      // A revoked Proxy, say, throws at every look. That must not fail the call.
      this.latest = {
        ...fixedIdentity('', ''),
        untraceable: `what it captures cannot be read (${messageOf(error)}). Give it a \`version\``,
      };
    }
    this.first ??= this.latest;
    if (latest && latest.hash !== this.latest.hash) latest.isReplaced = true;
    return this.latest;
  }

  private identify(): Identity {
    const { fn, route, options, memory } = this;
    const findings = new Findings(this.reader);
    const notState = new Set<Cell>();
    for (let pass = 1; ; pass++) {
      const digest = new Digest(findings, memory, notState);
      const parts = digest.run(fn, route);
      const mistaken = digest.watches.findState(memory.learnt);
      mistaken.forEach((cell) => notState.add(cell));
      if (mistaken.length > 0 && pass < MOST_PASSES) continue;

      const { trace, rules, watches } = digest;
      const usages = digest.usages();
      const hidden = options.hasDeps ? [] : [...rules.hidden];
      const entry = trace.visits.find(({ code }) => /^[0-9a-f]+$/.test(code));
      const analysis = entry && findings.reader.analysisOf(sourceOf(entry.fn), { loggers: [], pure: [] });
      let format1: Format1Identity | null | undefined;
      const identity: Identity = {
        hash: hashParts(options.salt, parts),
        salt: options.salt,
        subject: { fn, route, program: findings },
        code: trace.codeHash(),
        parts,
        untracked: [...rules.unseen],
        state: [
          ...new Set(
            usages
              .filter(({ changes, roles }) => changes.size > 0 && roles.size > 0)
              .map(({ label }) => label),
          ),
        ],
        volatile: [...digest.volatile],
        files: digest.files,
        usesThis: trace.usesThis,
        needsThis: trace.needsThis,
        leavesArguments:
          analysis &&
          !analysis.passesArguments &&
          analysis.argumentChanges.every((change) => change === null),
        modules: trace.modulePaths,
        loadedCode: rules.loadsCode
          ? (budgetMs) => unobserved(() => this.reader.scripts?.loadedPaths(budgetMs) ?? [])
          : undefined,
        readsSettings: watches.hasSettings(),
        untraceable: trace.untraceable ?? (hidden.length > 0 ? whyHidden(hidden) : undefined),
        captures: new WatchedCaptures(
          [...watches.byCell.values()],
          new Effects(usages),
          digest.sampled,
          memory.learnt,
        ),
        first: this.first,
        retake: () => this.current(),
        format1: () => {
          // It is taken from the live values, so those must still be the ones that this identity stands for.
          if (format1 === undefined && identity.captures!.findChange() === undefined) {
            const found = attempt(() =>
              unobserved(() =>
                format1Rules().format1Identity(fn, { ...route, self: options.format1Self }, findings),
              ),
            );
            format1 = found ? { ...found, hash: options.format1Hash!(found.hash) } : null;
          }
          return format1 ?? undefined;
        },
      };
      return identity;
    }
  }
}

export { CodeReader } from './runtime/code-reader.js';
