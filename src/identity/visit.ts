import type { AnyFunction } from '../shapes.js';
import type { Findings } from './findings.js';
import type { Place } from './resolve.js';

/** How a function was reached. */
export interface Route {
  label: string;
  self?: unknown;
  /** Whether it is known to be called. Only then do its writes mark state: in doubt, a value counts. */
  runs: boolean;
  ignore: readonly string[];
  /** Whether it gets the `this` of the wrapper's own call. */
  isEntry?: boolean;
}

export interface Visit extends Route {
  fn: AnyFunction;
  number: number;
  /** What its text or name hashes to. */
  code: string;
  /** The numbers of the functions that it reaches, and the hashes of the values that it reads. */
  links: string[];
}

export interface Read {
  from: Visit;
  place: Place;
}

/** What the search through a package's function needs of the trace that it is part of. */
export interface TraceContext {
  readonly findings: Findings;
  readonly reads: Read[];
  readonly untracked: Set<string>;
  usesThis: boolean;
  link(from: Visit, fn: AnyFunction, route: Partial<Route>): void;
  read(from: Visit, label: string, value: unknown): void;
}
