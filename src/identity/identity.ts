import { sha256 } from '../text/text.js';
import type { AnyFunction } from '../objects/shapes.js';
import type { StoredEntry } from './contents/whole-check.js';
import type { Graph, Route, ValueNode } from './graph/graph.js';
import type { InspectorCache } from './runtime/inspector-cache.js';
import type { FileRef } from '../values/file.js';

/** The part that says which function reaches which. It is not named as a change. */
export const LINKS = 'links';
/** The part that lists the labels of the others, in the order in which they are hashed. */
export const ORDER = 'order';

/** For each piece of state that a run depended on or changed: where its history stood before, and after. */
export type RecordedEffects = Record<string, { after: string; left?: string }>;

/** What a run did to the state that it captures. */
export interface RunEffects {
  recorded: RecordedEffects;
  /** Names state that the function changes for others to see. */
  output?: string;
  /** Names state that it read, and that lacks a change which a hit has skipped. */
  skipped?: string;
}

/** The live values behind an identity. */
export interface Captures {
  readonly effects: {
    readonly isEmpty: boolean;
    has(label: string): boolean;
    findReordered(key: string, recorded: RecordedEffects): string | undefined;
    skip(key: string, recorded: RecordedEffects): string | undefined;
    begin(key: string): () => RunEffects;
  };
  /** Names a captured value that the program has changed since the identity was taken. */
  findChange(): string | undefined;
  /** What `findChange` has found so far, without reading the values again. */
  findChangeSeen(): string | undefined;
  readonly hasLargeValues: boolean;
  /** Called once for each call: checks the whole of its large values, if that is due. */
  findUnsampledChange(): string | undefined;
  /** The same before an entry is stored. If the check is put off and then finds a change, the entry is removed. */
  findChangeBefore(entry: StoredEntry): string | undefined;
  /** Runs a part of the function, whose changes then do not count. `onEnd` is called when it has returned or settled. */
  observe<T>(work: () => T, onEnd: () => void, used: (isLive: boolean) => object): T;
  /** Reads the lazy values that were unset, so that one which has just been filled depends only on what was used so far. */
  lookAtUnset(): void;
  /** What the calls that filled its state had used, as `used` gave it, and whether some of that was not kept. */
  sources(): { kept: object[]; isPartial: boolean };
}

/** Counted up by each release that changes what counts. Release 8313d9c had rules 1, and 5c0090d rules 2. */
export const RULES_VERSION = 3;

/** What a trace started from, so that it can be repeated under earlier rules. */
export interface Subject {
  fn: AnyFunction;
  update?: AnyFunction;
  route: Route;
  program: InspectorCache;
}

/** Says more exactly what has changed in a part, given its label. */
export interface Causes {
  /** For each captured value, short hashes of its fields. A record keeps them. */
  marks(): Record<string, string>;
  /** The fields that an earlier identity's marks lack, if they are few, and whether the value is a package's. */
  fieldsOf(label: string, marks: string | undefined): { names: string[]; isInPackage: boolean };
  /** The file and the line of a function. */
  placeOf(label: string): string | undefined;
}

/** Where a text has a part that is known only at a call: one of the arguments, or anything. No path holds these. */
export const [ARGUMENT, UNKNOWN] = ['\0', '\x01'];

/** What a function shows of the files that may be read for it where that cannot be observed. */
export interface NativeUse {
  /** Whether it reaches native code, a worker, or a child process that is already running. */
  isReached: boolean;
  /** In its code and its captured values. `isJoined` marks one that the code puts together. */
  texts(): { text: string; isJoined?: boolean }[];
  /** The code of its own functions. */
  source(): string;
}

export interface Identity {
  hash: string;
  /** Only a traced identity has it. */
  subject?: Subject;
  /** What is hashed beside the parts. Only a traced identity has it. */
  salt?: string;
  /** A short hash of the code alone, without the captured values. */
  code: string;
  /** A hash for each helper (`code name`), captured value (`value name`) and package (`package name`). */
  parts: Record<string, string>;
  causes?: Causes;
  /** The values that it captures. Only a traced identity has them. */
  values?: readonly ValueNode[];
  /** The paths inside the project that it holds, from the project's root. */
  paths?: Set<string>;
  /** Whether its code may hash or encode a path, so that a result depends on the location without showing it. */
  mayHashPaths?: boolean;
  /** Whether it has captured `Date` or the like, whose use cannot be observed then. */
  holdsDate?: boolean;
  /** Whether the code may go on after a request has failed. */
  swallowsErrors?: boolean;
  /** The names in `ignore` that match nothing, with what may have been meant. */
  unmatched?: { name: string; candidates: string[] }[];
  /** What may affect the result and cannot be seen. */
  untracked: string[];
  /** The labels of what it both reads and changes. `npm run trace` shows them. */
  state?: string[];
  /** The captured values that look new in each run. */
  volatile?: string[];
  /** Those that are a key, a token or a password. */
  credentials?: string[];
  /** Captured `file()`s, which are checked at each call. */
  files: FileRef[];
  /** Whether it reaches a replaced global, which earlier releases overlooked. */
  usesFakes?: boolean;
  /** Whether another receiver could give another identity. */
  usesThis: boolean;
  /** Whether the code reads from a receiver, and there was none. */
  needsThis?: boolean;
  /** Whether the code shows that it does not change its arguments. */
  leavesArguments?: boolean;
  /** The files of the modules that it imports when it runs, which count by their syntax. */
  modules?: Set<string>;
  /** Set if it loads modules by computed paths: gives the files of those that it may have loaded. */
  loadedCode?(): string[];
  /** Whether it reads a captured value that only the program changes, and may change right after a call. */
  readsSettings?: boolean;
  /** Why results cannot be cached safely, if so. */
  untraceable?: string;
  captures?: Captures;
  /** The identity of the same function at its first call, unless this is it. */
  first?: Identity;
  /** Set once a later call has had another identity. */
  isReplaced?: boolean;
  /** Only a traced identity has it, and only a miss asks. */
  nativeUse?(): NativeUse;
  /** The identity as it is now. */
  retake?(): Identity;
  /** Its graph under an earlier version of the rules. */
  retrace?(rulesVersion: number): Graph;
}

export interface TrackerOptions {
  salt: string;
  /** Without an inspector, `deps` is taken to cover what cannot be seen. */
  hasDeps: boolean;
  /** The `update` option, which counts as a part of the function. */
  update?: AnyFunction;
  isInsideRun: () => boolean;
  /** For an argument: whether the function that gets it may swallow errors. */
  swallowsErrors?: boolean;
  /** What the ignored names hold. The trace adds to it. */
  ignoredValues: Map<string, Set<string>>;
  /** For the wrapped function: the ignored names that were given for it alone. */
  ownIgnore?: readonly string[];
}

/** An identity is the hash of its parts, so an earlier one can be worked out from a later one and a change. */
export function hashParts(salt: string, parts: Record<string, string>): string {
  // Under rules 2 there was no order, and the labels counted.
  const order = parts[ORDER] && (JSON.parse(parts[ORDER]) as string[]);
  const listed = order
    ? order.map((label) => parts[label])
    : Object.entries(parts).sort(([a], [b]) => (a < b ? -1 : 1));
  return sha256(JSON.stringify([salt, listed]));
}

export function fixedIdentity(part: string, text: string): Identity {
  const hash = sha256(text);
  return {
    hash,
    code: hash.slice(0, 16),
    parts: { [part]: hash.slice(0, 12) },
    untracked: [],
    files: [],
    usesThis: false,
  };
}
