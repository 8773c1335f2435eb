import { clock } from './clock.js';
import { generatedIds } from './generated-ids.js';
import { ignored } from './ignored.js';
import { location } from './location.js';
import { logging } from './logging.js';
import { onlyWritten } from './only-written.js';
import { processDetails } from './process-details.js';
import type { Rule } from './rule.js';
import { runtimeObjects } from './runtime-objects.js';
import { workInProgress } from './work-in-progress.js';

/** They are asked in this order. */
const RULES: Rule[] = [
  ignored,
  onlyWritten,
  runtimeObjects,
  logging,
  workInProgress,
  generatedIds,
  clock,
  location,
  processDetails,
];

export const rulesOf = (version: number): Rule[] => RULES.filter(({ since }) => since <= version);
