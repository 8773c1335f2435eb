// The hooks that a rule may have. A `skips` hook says yes or no, and a `replaces` hook gives what counts instead.
import type { AnyFunction } from '../../objects/shapes.js';
import type { InspectorCache } from '../runtime/inspector-cache.js';
import type { Place } from '../runtime/paths.js';
import type { Change } from '../syntax/accesses.js';
import type { Analysis } from '../syntax/analyze.js';
import type { Harmless } from '../syntax/harmless.js';
import type { Reference } from '../syntax/references.js';

/** What shows only in the whole graph. If a trace learns something here that it should have known, it is repeated. */
export interface Lessons {
  /** Whether the code may go on after a request has failed. */
  swallowsErrors: boolean;
  /** The counters that something else than a log line reads. */
  readCounters: Set<string>;
  /** What the ignored names were found to hold, by the name. */
  ignoredValues: Map<string, Set<string>>;
}

/** What every rule may consult. */
export interface Context {
  program: InspectorCache;
  /** The `ignore` options of the wrappers on the way to the function that is being followed. */
  ignore: readonly string[];
  lessons: Lessons;
  /** Collects the paths inside the project that count, from its root. */
  paths: Set<string>;
}

/** Where a value lies inside a captured one. */
export interface Position extends Context {
  /** Its key or index in what holds it. */
  key: unknown;
  /** Whether it lies inside something that a package made. */
  isInPackage: boolean;
  /** That package's name. */
  packageName?: string;
  /** What holds it: an object, or a package's function that closes over it. */
  holder?: object;
  /** The keys that lead to the holder, the nearest first. */
  keysAbove: () => unknown[];
  /** The package's class or function that has made the holder, or the holder's holder. */
  maker?: AnyFunction;
}

/** A function of the user's with its receiver. */
export interface Site {
  fn: AnyFunction;
  self: unknown;
}

/** Stands for a field that does not count, nor does whether it is there. */
export const SKIPPED = Symbol('skipped');

/** Stands for a value that a package made up in this run. The statements that made its object count in its place. */
export const GENERATED = Symbol('generated');

/** All that a function reaches counts, unless a rule says otherwise. One without hooks is a switch that `graph/` tests for. */
export interface Rule {
  /** The name of its file. */
  name: string;
  /** The first `RULES_VERSION` that has it. An earlier release's identity is traced without the later rules. */
  since: number;
  /** What may be taken out of a function's text, given the analysis of all of it. */
  harmlessIn?(whole: Analysis, site: Site, context: Context): Partial<Harmless> | undefined;
  /** A use of a free name, judged by the function's text alone. */
  skipsReference?(reference: Reference, context: Context): boolean;
  /** The same, once it is known where its path leads. */
  skipsMention?(reference: Reference, place: Place, context: Context): boolean;
  /** A captured variable or property that the function also changes, in these ways. */
  skipsState?(value: unknown, changes: ReadonlySet<Change>): boolean;
  /** An object, at any depth of a captured value. */
  skipsObject?(value: object, position: Position): boolean;
  /** An object of Node's whose content cannot be read. Unless it is skipped, the statements that made it count. */
  skipsUnreadable?(value: object, position: Position): boolean;
  /** Gives all that is read of a package's object. The statements that made it count in place of the rest. */
  addressOf?(value: object, packageName: string): unknown[] | undefined;
  /** Gives `SKIPPED`, `GENERATED` or else the value itself, for a field or a closed-over variable at any depth. */
  replacesField?(value: unknown, position: Position): unknown;
  /** Gives what counts in place of a number or a text, at any depth of a captured value, or else the value itself. */
  replacesPrimitive?(value: number | string, position: Position): unknown;
  /** The version of a package, and the statements that set it up. */
  skipsPackage?(name: string, context: Context): boolean;
}
