import { load } from '../load.js';

let loaded: typeof import('./identify.js') | undefined;

/** All that follows code. A function with a `version` never loads it. */
export function tracer(): typeof import('./identify.js') {
  return (loaded ??= load('#tracer') as typeof import('./identify.js'));
}

let loadedClasses: typeof import('./classes.js') | undefined;

/** All that finds the class of an instance. Only a result that holds one loads it. */
export function classFinder(): typeof import('./classes.js') {
  return (loadedClasses ??= load('#classes') as typeof import('./classes.js'));
}
