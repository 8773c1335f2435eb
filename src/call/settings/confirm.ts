import { unobserved } from '../../disk/unobserved.js';
import { attempt } from '../../errors/errors.js';
import { invalidOption } from '../../options/invalid.js';
import { parseDuration } from '../../options/units.js';
import type { Settings } from './settings.js';

export function parseConfirm(value: unknown, option: string): number {
  if (value === false || (typeof value === 'string' && /^\s*(off|false)\s*$/i.test(value))) return Infinity;
  const ms = attempt(() => parseDuration(value, option));
  if (ms !== undefined) return ms;
  throw invalidOption(
    option,
    value,
    "Give the time that may run again unasked, with a unit, such as '5m'. 0 asks at every change, and 'never' at none.",
  );
}

/** How many milliseconds of stored work a change may run again unasked. */
export function confirmLimitOf({ confirm = Infinity }: Settings): number {
  const override = unobserved(() => process.env.FETCHKEEP_CONFIRM);
  return override ? parseConfirm(override, 'FETCHKEEP_CONFIRM') : confirm;
}

export const asking = { hasAnswer: false };

/** Whether a miss has to be confirmed. An answer also holds for the functions that have no `confirm` of their own. */
export const needsConfirming = (settings: Settings): boolean =>
  asking.hasAnswer || confirmLimitOf(settings) !== Infinity;
