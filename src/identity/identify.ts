import { messageOf, warnOnce } from '../errors.js';
import { type AnyFunction, isNativeSource, sourceOf } from '../shapes.js';
import { sha256 } from '../text.js';
import type { CodeReader } from './code.js';
import { Findings } from './findings.js';
import { hashCaptured } from './format-1/captured.js';
import { fixedIdentity, type Identity } from './identity.js';
import { type Inspector, openInspector, valueIn } from './inspector.js';
import { Trace } from './trace.js';
import type { Route } from './visit.js';

const MOST_PASSES = 4;

function lateFinder(inspector: Inspector, unset: [fn: AnyFunction, name: string][]): () => string[] {
  const isSet = ([fn, name]: [AnyFunction, string]): boolean => {
    const scope = inspector.internalsOf(fn).scopes.find(({ object }) => Object.hasOwn(object, name));
    return scope !== undefined && valueIn(scope, name) !== undefined;
  };
  return () => [...new Set(unset.filter(isSet).map(([, name]) => name))];
}

/** Nothing when the pass found more state, which may change what it should have followed. */
function runPass(trace: Trace, isLast: boolean): Identity | undefined {
  const { state, called } = trace.findings;
  const known = state.size + called.size;
  const parts = new Map<string, string>();
  const addPart = (label: string, hash: string): unknown =>
    parts.set(label, sha256((parts.get(label) ?? '') + hash).slice(0, 12));
  const hashes = new Map<unknown, string>();
  const unset: [fn: AnyFunction, name: string][] = [];

  for (let next = 0; ; next++) {
    trace.expandAll();
    if (!isLast && state.size + called.size > known) return undefined;
    const read = trace.reads[next];
    if (!read) break;
    const { label, value, slots } = read.place;
    if (state.covers(slots) || state.isMutated(value)) {
      if (!read.from.code.startsWith('package')) trace.state.add(label);
      continue;
    }
    if (value === undefined && slots.length === 1 && !read.from.code.startsWith('package'))
      unset.push([read.from.fn, slots[0]!.key]);
    // A large table that several helpers read is hashed once.
    const isReusable = typeof value === 'object' && read.from.ignore.length === 0;
    const hash = (isReusable && hashes.get(value)) || hashCaptured(trace, read);
    if (isReusable) hashes.set(value, hash);
    read.from.links.push(hash);
    addPart(`value ${label}`, hash);
  }

  const code = [...trace.visits, ...trace.modules].filter((visit) => visit.code !== '');
  for (const visit of code) addPart(`code ${visit.label}`, visit.code);
  return {
    hash: sha256(JSON.stringify([trace.visits.map((visit) => [visit.code, visit.links]), trace.modules])),
    code: sha256([...new Set(code.map((visit) => visit.code))].sort().join()).slice(0, 16),
    parts: Object.fromEntries(parts),
    untracked: [...trace.untracked],
    state: [...trace.state],
    files: trace.files,
    usesThis: trace.usesThis,
    needsThis: trace.needsThis,
    findLate: unset.length > 0 ? lateFinder(trace.findings.inspector, unset) : undefined,
    untraceable: trace.untraceable,
  };
}

function withoutInspector(fn: AnyFunction, route: Route, reader: CodeReader): Identity {
  warnOnce(
    '',
    'NO_INSPECTOR',
    "This runtime has no inspector, so only a function's own text is followed, not its helpers or captured values. List those in `deps`, or set `version`.",
  );
  const source = sourceOf(fn);
  const { hash, references } = reader.analysisOf(source);
  const untracked = [...new Set(references.map(({ path }) => path[0]!))].filter(
    (name) => !(name in globalThis),
  );
  const untraceable = isNativeSource(source) ? 'its code cannot be read. Give it a `version`' : undefined;
  return { ...fixedIdentity(`code ${route.label}`, hash), untracked, untraceable };
}

/** A function's syntax and whatever it captures and only reads, followed through the user's own helpers. */
export function identify(fn: AnyFunction, route: Route, reader: CodeReader): Identity {
  const inspector = openInspector();
  if (!inspector) return withoutInspector(fn, route, reader);
  const findings = new Findings(inspector, reader);
  try {
    for (let pass = 1; ; pass++) {
      const trace = new Trace(findings);
      trace.reach(fn, route);
      const identity = runPass(trace, pass === MOST_PASSES);
      if (identity) return identity;
    }
  } catch (error) {
    // A revoked Proxy, say, throws at every look. That must not fail the call.
    return {
      ...fixedIdentity('', ''),
      untraceable: `what it captures cannot be read (${messageOf(error)}). Give it a \`version\``,
    };
  }
}

export { CodeReader } from './code.js';
export { openInspector };
