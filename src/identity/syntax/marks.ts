/** The step from a WeakMap that a compiler made for a `#private` field to the value for `this`. */
export const OF_THIS = '(this)';
export const COMPUTED_IMPORT = 'import(…)';
