// What a trace finds, as plain data. The other files of this folder fill it in; `parts.ts` and `watch/` read it.
import type { AnyFunction } from '../../objects/shapes.js';
import type { FileRef } from '../../values/file.js';
import type { Contents, WatchedValue } from '../contents/watched-value.js';
import type { WholeCheck } from '../contents/whole-check.js';
import type { Usage } from '../rules/state.js';
import type { InstalledPackage } from '../runtime/packages.js';
import type { Piece } from '../syntax/texts.js';

/** How a function was reached. */
export interface Route {
  label: string;
  self?: unknown;
  /** Whether it is known to be called, rather than only held. */
  runs: boolean;
  ignore: readonly string[];
  /** Whether it gets the `this` of the wrapper's own call. */
  isEntry?: boolean;
  /** The variable through which its `this` was reached. */
  selfFrom?: Source;
}

/** A variable, by its path and a function that sees it. */
export interface Source {
  fn: AnyFunction;
  path: string[];
}

/** One function with one receiver. */
export interface FunctionNode extends Route {
  fn: AnyFunction;
  /** Its index in the graph. */
  number: number;
  /** A `wrapper` is a cached function, a bound one or a Proxy. */
  kind: 'user' | 'package' | 'node' | 'wrapper';
  /** What its text or name hashes to. */
  code: string;
  /** What it uses, in order: `#3` for a function, or a value. */
  links: (string | ValueNode)[];
  /** Labels do not count, so this tells the links apart: how many each reference has made, and the keys of members. */
  shape: string[];
  /** Whether it may go on after a request has failed. */
  swallowsErrors?: boolean;
  /** The name in its declaration, which counts for an argument. */
  ownName?: string;
}

/** Why a value counts. */
export type Reason =
  | 'is read'
  | 'has a method that is called'
  | 'is held by a function'
  | 'is a function that a package made'
  | 'is read by a package as it loads'
  | 'sets a package up';

export interface Leaf {
  label: string;
  /** The value with its whole path. */
  text: string;
  isInPackage: boolean;
}

export interface ValueNode {
  label: string;
  hash: string;
  /** The value itself, unless it is an object. */
  primitive?: unknown;
  /** The label of the function that led to it. */
  from: string;
  reason: Reason;
  /** Whether it holds something that looks new in each run: a token, a time or a random number. */
  looksVolatile?: boolean;
  isCredential?: boolean;
  /** The first numbers and texts in it, so that a miss can say which has changed. */
  leaves?: () => Leaf[];
}

/** One place, as one identity depends on it. */
export interface Watch {
  watched: WatchedValue;
  /** The captured name that leads to it. */
  label: string;
  /** The object that it is a part of. A variable has none. */
  owner?: object;
  /** Whether it holds all properties of its owner, rather than one. */
  isWhole?: boolean;
  /** Whether it goes into the hash. A place that is only written does not. */
  counts: boolean;
  /** Whether the function changes it, so that it counts by its first value. */
  isState: boolean;
  /** The contents that were hashed. */
  seen: Contents;
  /** For a part of an object that a cached call has made: the watch on the place where it put that. */
  home?: Watch;
  /** Whether it is the store of an AsyncLocalStorage, which each call has for itself. */
  isContextual?: boolean;
  /** For a variable: whether the source shows that it cannot change. */
  isConstant?: () => boolean;
}

/** A large value of which only a part is read at each call. */
export interface Sampled {
  label: string;
  whole: WholeCheck;
  /** Whether the function may change it. It is asked once the graph is complete. */
  mayBeState(): boolean;
}

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- `Graph` is this object's type
export function emptyGraph() {
  return {
    /** The function itself is the first. */
    functions: [] as FunctionNode[],
    values: [] as ValueNode[],
    packages: new Set<InstalledPackage>(),
    /** The modules that are imported when a function runs, and their files. */
    modules: [] as { label: string; code: string }[],
    modulePaths: new Set<string>(),
    /** The `file()`s among the values. */
    files: [] as FileRef[],
    /** The paths inside the project that count, from its root. */
    paths: new Set<string>(),
    /** The texts in the statements that made an object, such as a database's path. */
    setUpTexts: [] as { folder: string; texts: Piece[][] }[],
    /** The functions that are used as values, rather than only called. */
    passed: new Set<unknown>(),
    /** The paths that the code reads. */
    readPaths: [] as string[][],
    /** The paths that were left out as counters which only log lines read. */
    counters: new Set<string>(),
    /** What a rule has left out or replaced: the rule's name, by the label. */
    leftOut: new Map<string, string>(),

    /** Each place that was read. */
    watches: new Map<WatchedValue, Watch>(),
    sampled: [] as Sampled[],
    /** For each object that was walked, the objects in it. */
    children: new Map<object, object[]>(),
    /** The objects that were walked as a part of another. */
    nested: new Set<object>(),
    /** What the code does to each place and object. */
    usages: new Map<object, Usage>(),
    /** The objects that the code changes, with the keys that it writes. */
    writes: new Map<object, Set<unknown> | 'all'>(),
    /** Those that it may change anywhere inside. */
    deepWrites: new Set<object>(),

    /** What may affect the result and cannot be seen. */
    unseen: new Set<string>(),
    /** Without an inspector: the captured names, none of which can be read. */
    hidden: new Set<string>(),
    /** Why no identity can be trusted, if so. */
    untraceable: undefined as string | undefined,
    /** Whether it reaches a global that a mock or the user's own code stands in for. */
    usesFakes: false,
    usesThis: false,
    needsThis: false,
    /** Whether it loads modules by paths that are known only when it runs. */
    loadsCode: false,
  };
}

export type Graph = ReturnType<typeof emptyGraph>;

/** These objects, and all that the trace found inside them. */
export function within({ children }: Graph, owners: Iterable<object>): Set<object> {
  const reached = new Set(owners);
  for (const owner of reached) for (const inner of children.get(owner) ?? []) reached.add(inner);
  return reached;
}

/** The code changes one property of an object, or else any. */
export function addWrite({ writes }: Graph, owner: object, key?: unknown): void {
  const keys = writes.get(owner) ?? new Set();
  writes.set(owner, keys === 'all' || key === undefined ? 'all' : keys.add(key));
}
