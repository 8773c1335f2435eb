// A reading of the clock does not count, where the function or a package keeps it: the time of the last request, say.
import { types } from 'node:util';
import { uptimeMs } from '../../platform/uptime.js';
import type { Rule } from './rule.js';

const SLACK_MS = 1000;

/**
 * Whether a number or a Date is a time within this process's life. Where the code shows that it is set from the clock,
 * it may also be a deadline a little ahead, or a reading of `performance.now()`.
 */
export function isClockReading(value: unknown, isSetFromClock = false): boolean {
  const time = types.isDate(value) ? value.getTime() : value;
  if (typeof time !== 'number') return false;
  const [age, uptime] = [Date.now() - time, uptimeMs()];
  if (!isSetFromClock) return age >= -SLACK_MS && age <= uptime + SLACK_MS;
  return Math.abs(age) < uptime + SLACK_MS || (time % 1 !== 0 && time < uptime);
}

export const clock: Rule = {
  name: 'clock',
  since: 2,
  skipsState: (value, changes) => changes.has('clock') && isClockReading(value, true),
  replacesPrimitive: (value, { isInPackage }) => (isInPackage && isClockReading(value) ? 'now' : value),
};
