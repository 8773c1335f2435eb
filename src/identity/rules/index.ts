// The list of rules. Their order matters only where two replace the same value.
import { clock } from './clock.js';
import { databases } from './databases.js';
import { generatedIds } from './generated-ids.js';
import { ignored } from './ignored.js';
import { ignoredValues } from './ignored-values.js';
import { lazyMethods } from './lazy-methods.js';
import { location } from './location.js';
import { loggedCounters } from './logged-counters.js';
import { logging } from './logging.js';
import { names } from './names.js';
import { onlyWritten } from './only-written.js';
import { ownFields } from './own-fields.js';
import { processDetails } from './process-details.js';
import { projectRoot } from './project-root.js';
import type { Rule } from './rule.js';
import { runtimeObjects } from './runtime-objects.js';
import { travel } from './travel.js';
import { workInProgress } from './work-in-progress.js';

const RULES: Rule[] = [
  ignored,
  ignoredValues,
  names,
  loggedCounters,
  travel,
  projectRoot,
  databases,
  ownFields,
  lazyMethods,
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
