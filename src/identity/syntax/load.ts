import { load } from '../../platform/load.js';

let loaded: typeof import('./index.js') | undefined;

/** All that reads source text. Its answers are remembered, so an unchanged run never loads it. */
export const syntax = (): typeof import('./index.js') =>
  (loaded ??= load('#syntax') as typeof import('./index.js'));
