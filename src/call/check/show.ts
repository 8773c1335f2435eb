// A difference in words, with credentials hidden.
import { preview, shorten } from '../../key/preview.js';
import { REDACTED, redactText } from '../../text/redact.js';
import { ABSENT, type Difference, type Step } from './difference.js';

/** How much text on each side is read to tell whether a place lies inside a secret. */
const CONTEXT = 2000;
const SHOWN_BEFORE = 20;
const SHOWN = 70;

function showStep(step: Step): string {
  if (typeof step === 'number') return `[${step}]`;
  if (typeof step === 'object') return `.get(${preview([step.key])})`;
  const isName = /^[A-Za-z_$][\w$]{0,60}(\(\))?$/.test(step) && redactText(step) === step;
  return isName ? `.${step}` : `[${preview([step])}]`;
}

function firstMismatch(a: string, b: string): number {
  let index = 0;
  while (index < a.length && a[index] === b[index]) index++;
  return index;
}

/** The parts of two texts around the place where they part. */
function excerpts(stored: string, now: string): string[] {
  const at = firstMismatch(stored, now);
  const from = Math.max(0, at - CONTEXT);
  const safe = [stored, now].map((text) => redactText(text.slice(from, at + CONTEXT)));
  const isShort = safe.every((text) => text.length <= SHOWN);
  const start = isShort ? 0 : Math.max(0, firstMismatch(safe[0]!, safe[1]!) - SHOWN_BEFORE);
  return safe.map(
    (text) => `'${from + start > 0 ? '…' : ''}${shorten(text.slice(start).toWellFormed(), SHOWN)}'`,
  );
}

function showValue(value: unknown): string {
  if (value === ABSENT) return 'absent';
  return Object.is(value, -0) ? '-0' : preview([value]);
}

export function showDifference(root: string, { path, stored, now, isSecret }: Difference): string {
  const place = root + path.map(showStep).join('');
  const [before, after] = isSecret
    ? [stored, now].map((value) => (value === ABSENT ? 'absent' : REDACTED))
    : typeof stored === 'string' && typeof now === 'string'
      ? excerpts(stored, now)
      : [stored, now].map(showValue);
  if (before !== after) return `${place} was ${before}, and is now ${after}`;
  return `${place} has changed, in a part that is not shown: ${after}`;
}
