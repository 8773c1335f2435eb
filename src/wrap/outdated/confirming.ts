import { confirmLimitOf } from '../../call/settings/confirm.js';
import type { WrappedFunction } from '../wrapped-function.js';

/** The functions that have `confirm`. One question covers them all, so it counts those that were not yet called. */
export const confirming = new Set<WeakRef<WrappedFunction>>();
const forgetting = new FinalizationRegistry<WeakRef<WrappedFunction>>((gone) => confirming.delete(gone));

export function registerConfirming(wrapped: WrappedFunction): void {
  if (confirmLimitOf(wrapped.settings) === Infinity) return;
  const reference = new WeakRef(wrapped);
  confirming.add(reference);
  forgetting.register(wrapped, reference);
}
