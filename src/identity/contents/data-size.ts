import { types } from 'node:util';
import { isPlainData } from './contents.js';

/** Of a container with more members than this, a few are taken to be like the rest. */
const FEW = 12;
const SAMPLES = 3;
const MOST_STEPS = 400;

/** About how many values plain data holds at any depth. `NaN` if a part that was looked at is anything else. It runs no getter. */
export function estimateSize(root: object): number {
  let steps = 0;
  function sizeOf(value: unknown): number {
    if (typeof value === 'function' || typeof value === 'symbol') return NaN;
    if (typeof value !== 'object' || value === null || ++steps > MOST_STEPS) return 1;
    if (types.isProxy(value) || !isPlainData(value)) return types.isDate(value) ? 1 : NaN;
    const keys = Array.isArray(value) ? undefined : Object.keys(value);
    const { length } = keys ?? (value as unknown[]);
    const count = length > (keys ? FEW : SAMPLES) ? SAMPLES : length;
    let sum = 0;
    for (let step = 0; step < count; step++) {
      const index = Math.floor(((step + 0.5) * length) / count);
      const field = Object.getOwnPropertyDescriptor(value, keys?.[index] ?? index);
      sum += field && 'value' in field ? sizeOf(field.value) : NaN;
    }
    return 1 + (count && (sum * length) / count);
  }
  return sizeOf(root);
}

/** Whether it has many members, rather than a few fields of which any may be a getter that does work. */
export const isCollection = (value: object): boolean =>
  isPlainData(value) && (Array.isArray(value) || Object.keys(value).length > 10 * FEW);
