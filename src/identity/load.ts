import { load } from '../platform/load.js';

let loaded: typeof import('./tracker.js') | undefined;

/** All that follows code. A function with a `version` never loads it. */
export function tracer(): typeof import('./tracker.js') {
  return (loaded ??= load('#tracer') as typeof import('./tracker.js'));
}

let loadedClasses: typeof import('./classes/index.js') | undefined;

/** All that finds the class of an instance. Only a result that holds one loads it. */
export function classFinder(): typeof import('./classes/index.js') {
  return (loadedClasses ??= load('#classes') as typeof import('./classes/index.js'));
}
