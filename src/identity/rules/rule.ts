import type { InspectorCache } from '../runtime/inspector-cache.js';
import type { Place } from '../runtime/paths.js';
import type { Change } from '../syntax/accesses.js';
import type { Reference } from '../syntax/references.js';

/** What every rule may consult. */
export interface Context {
  program: InspectorCache;
  /** The `ignore` options of the wrappers on the way to the function that is being followed. */
  ignore: readonly string[];
}

/** Where a value lies inside a captured one. */
export interface Position extends Context {
  /** Its key or index in what holds it. */
  key: unknown;
  /** Whether it lies inside something that a package made. */
  isInPackage: boolean;
}

/** Stands for a value that a package made up in this run. The statements that made its object count in its place. */
export const GENERATED = Symbol('generated');

/** All that a function reaches counts, unless a rule says otherwise. A rule has one or more of these hooks. */
export interface Rule {
  /** The name of its file. */
  name: string;
  /** The first `RULES_VERSION` that has it. An earlier release's identity is traced without the later rules. */
  since: number;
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
  /** Gives what counts in place of a number or a text, at any depth of a captured value, or else the value itself. */
  replacesPrimitive?(value: number | string, position: Position): unknown;
  /** The version of a package, and the statements that set it up. */
  skipsPackage?(name: string, context: Context): boolean;
}
