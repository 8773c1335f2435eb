import { attempt, FetchkeepError, messageOf } from '../errors.js';
import { isObject, tagOf } from '../shapes.js';
import { formatPath } from '../text.js';
import type { SchemaIssue, Settings } from './settings.js';

function describeIssue({ message, path = [] }: SchemaIssue): string {
  const steps = path.map((step) => (typeof step === 'object' ? step.key : step));
  return `${formatPath(
    'result',
    steps.map((step) => (typeof step === 'number' ? step : String(step))),
  )}: ${message}`;
}

/** A check may read a Response's body, which its caller still needs. */
export function forInspection(value: unknown): unknown {
  return (
    (isObject(value) && tagOf(value) === 'Response' && attempt(() => (value as Response).clone())) || value
  );
}

/** Only checks: what a schema would turn the value into is not used, so that a hit and a miss give the same. */
export async function assertValid(
  name: string,
  validate: NonNullable<Settings['validate']>,
  value: unknown,
): Promise<void> {
  const fail = (why: string, context = {}): FetchkeepError =>
    new FetchkeepError(
      'VALIDATION_FAILED',
      `${name}: the result fails \`validate\` (${why}). Nothing was stored.`,
      context,
    );
  // Some libraries' schemas are functions too.
  if ('~standard' in validate) {
    const { issues } = await validate['~standard'].validate(forInspection(value));
    if (issues) throw fail(issues.slice(0, 3).map(describeIssue).join('; '), { issues });
    return;
  }
  let verdict: unknown;
  try {
    verdict = await validate(forInspection(value));
  } catch (cause) {
    throw fail(messageOf(cause), { cause });
  }
  if (!verdict) throw fail(`it returned ${String(verdict)}`);
}
