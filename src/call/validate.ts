import { FetchkeepError, messageOf } from '../errors.js';
import { formatPath } from '../text.js';
import type { SchemaIssue, Settings } from './settings.js';

function describeIssue({ message, path = [] }: SchemaIssue): string {
  const steps = path.map((step) => (typeof step === 'object' ? step.key : step));
  return `${formatPath(
    'result',
    steps.map((step) => (typeof step === 'number' ? step : String(step))),
  )}: ${message}`;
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
    const { issues } = await validate['~standard'].validate(value);
    if (issues) throw fail(issues.slice(0, 3).map(describeIssue).join('; '), { issues });
    return;
  }
  let verdict: unknown;
  try {
    verdict = await validate(value);
  } catch (cause) {
    throw fail(messageOf(cause), { cause });
  }
  if (!verdict) throw fail(`it returned ${String(verdict)}`);
}
