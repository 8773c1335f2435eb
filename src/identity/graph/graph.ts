import type { AnyFunction } from '../../objects/shapes.js';
import type { Origin } from '../runtime/code-reader.js';
import type { Findings } from '../runtime/inspector-cache.js';
import type { Wrapped } from '../runtime/registry.js';
import type { Place } from '../runtime/paths.js';
import type { Analysis } from '../syntax/analyze.js';
import type { Reference } from '../syntax/references.js';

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

/** A variable, by its name and a function that sees it. */
export interface Source {
  fn: AnyFunction;
  path: string[];
}

export interface Visit extends Route {
  fn: AnyFunction;
  number: number;
  /** What its text or name hashes to. */
  code: string;
  /** The numbers of the functions that it reaches, and under format 1 the hashes of the values that it reads. */
  links: string[];
}

export interface Read {
  from: Visit;
  place: Place;
  source?: Source;
}

/** What rules may ask of the trace that they are part of. */
export interface TraceContext {
  readonly findings: Findings;
  /** The values that are yet to be hashed. */
  readonly reads: Read[];
  usesThis: boolean;
  reach(fn: AnyFunction, route: Route): number;
  link(from: Visit, fn: AnyFunction, route: Partial<Route>): void;
  read(from: Visit, label: string, value: unknown): void;
}

/** What a trace makes of the things that it finds. There is one set for today's identity, and one for that of format 1. */
export interface Rules {
  originOf(fn: AnyFunction): Origin;
  analysisOf(visit: Visit): Analysis;
  /** Where a free name leads. Nothing if it never counts. */
  startOf(visit: Visit, reference: Reference): Place | undefined;
  /** One mention of a free name or of `this`. */
  use(visit: Visit, start: Place, reference: Reference): void;
  /** A function from a package or from Node. */
  expandForeign(visit: Visit, origin: Origin): void;
  /** The code of a wrapper that has a `version`. */
  pinnedCode(wrapped: Wrapped): string;
  /** A module that is imported by a path which the text does not show, or which leads nowhere. */
  missModule(visit: Visit, specifier: string): void;
  /** Whether a method of this name is known to be called. */
  isCalled(method: string): boolean;
}
