import { isCredential } from '../../text/credentials.js';
import { redactText } from '../../text/redact.js';
import { isClockReading } from '../rules/clock.js';

/** Whether a value looks new in each run: a token, a time or a random number. */
export function looksVolatile(value: unknown, step: unknown): boolean {
  if (typeof value === 'number') return isClockReading(value) || /\.\d{12}/.test(String(value));
  return (
    typeof value === 'string' &&
    (isCredential(String(step), value) ||
      redactText(value.slice(0, 200)) !== value.slice(0, 200) ||
      /^[\w.:+/=-]*\d[\w.:+/=-]{8,}$/.test(value))
  );
}
