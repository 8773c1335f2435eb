// The one entry point to all that exists only so that the entries of earlier releases keep hitting.
import type { Steps } from '../async/steps.js';
import type { Alias } from '../call/types.js';
import * as release5c0090d from './5c0090d/keys.js';
import * as release8313d9c from './8313d9c/keys.js';
import type { EarlierCall } from './adoption.js';

export { isOldResponse, mayBeGarbled, wasLeftEncoded } from './5c0090d/http.js';
export { earlierRequests, isUnchecked } from './8313d9c/keys.js';
export { adoptedBy, adoptRecorded, type Rekey } from './adoption.js';

/** The latest first. */
const RELEASES = [
  { rules: 2, aliasesOf: release5c0090d.aliasesOf },
  { rules: 1, aliasesOf: release8313d9c.aliasesOf },
];

/** A call's keys in each earlier release that may have stored entries for its function. */
export function* earlierAliases(call: EarlierCall): Steps<Alias[]> {
  const aliases: Alias[] = [];
  // A test run must neither get the real answers, nor adopt them and so keep them from the real run.
  if (call.identity.usesFakes) return aliases;
  for (const { rules, aliasesOf } of RELEASES)
    if (rules >= call.record.oldestRules) aliases.push(...(yield* aliasesOf(call)));
  return aliases;
}
