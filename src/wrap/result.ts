import type { Call } from '../call/types.js';

/** A call's value, and where it came from. A batch is a hit if all its items are, and as old as the oldest. */
export interface Result<Value> {
  value: Value;
  /** Whether it came from the cache, or from a concurrent call with the same arguments. */
  hit: boolean;
  /** Whether it has expired, and was served through `staleWhileRevalidate` or `staleIfError`. */
  stale: boolean;
  /** How long ago it was stored. 0 for a value that was just computed. */
  ageMs: number;
  /** How long the function took for it, then or now. */
  computeMs: number;
}

/** Gathers what `result` says of a value, from one call or from the items of a batch. */
export class ResultFacts {
  private readonly facts = { hit: true, stale: false, ageMs: 0, computeMs: 0 };

  add({ served, computation }: Pick<Call<unknown>, 'served' | 'computation'>): void {
    const { facts } = this;
    facts.hit &&= served !== undefined;
    facts.stale ||= served?.isStale === true;
    facts.ageMs = Math.max(facts.ageMs, served ? Date.now() - served.header.createdAt : 0);
    facts.computeMs += (served?.header ?? computation)?.computeMs ?? 0;
  }

  resultOf<T>(value: T): Result<T> {
    return { value, ...this.facts };
  }
}
