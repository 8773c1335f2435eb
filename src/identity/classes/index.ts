export { hasHiddenState } from './hidden-state.js';
export { constantsOf, follow, functionsFrom } from './reach.js';
