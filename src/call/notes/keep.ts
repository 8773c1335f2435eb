import type { FunctionRecord, IdentityChange } from './record.js';

const MOST_KEPT = 100;

/** A record's `kept`, once this change has been declared harmless too. */
export function keptWith({ kept }: FunctionRecord, change: IdentityChange): IdentityChange[] {
  const others = kept.filter(({ from, to }) => from.hash !== change.from.hash || to.hash !== change.to.hash);
  return [change, ...others].slice(0, MOST_KEPT);
}
