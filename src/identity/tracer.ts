import { load } from '../load.js';

let loaded: typeof import('./identify.js') | undefined;

/** All that follows code. A function with a `version` never loads it. */
export function tracer(): typeof import('./identify.js') {
  return (loaded ??= load('#tracer') as typeof import('./identify.js'));
}
