import { attempt, FetchkeepError, messageOf } from '../../errors/errors.js';
import { isObject, tagOf } from '../../objects/shapes.js';
import { type Steps, wait } from '../../async/steps.js';
import { formatPath } from '../../text/text.js';
import type { SchemaIssue } from '../settings/settings.js';
import type { Call } from '../types.js';

function describeIssue({ message, path = [] }: SchemaIssue): string {
  const keys = path.map((step) => (typeof step === 'object' ? step.key : step));
  const steps = keys.map((key) => (typeof key === 'number' ? key : String(key)));
  return `${formatPath('result', steps)}: ${message}`;
}

/** What `validate` and `cacheIf` get. A Response is cloned, since a check may read the body that the caller needs. */
export function inspectedValue<T>(call: Call<T>, value: T): unknown {
  if (call.asFunction?.inspected) return call.asFunction.inspected(value);
  if (!isObject(value) || tagOf(value) !== 'Response') return value;
  return attempt(() => (value as unknown as Response).clone()) ?? value;
}

/** Only checks: what a schema would turn the value into is not used, so that a hit and a miss give the same. */
export function* assertValid<T>(call: Call<T>, value: T): Steps<void> {
  const { validate } = call.settings;
  if (!validate) return;
  const fail = (why: string, context = {}): FetchkeepError =>
    new FetchkeepError(
      'VALIDATION_FAILED',
      `${call.name}: the result fails \`validate\` (${why}). Nothing was stored.`,
      context,
    );
  // Some libraries' schemas are functions too.
  if ('~standard' in validate) {
    const { issues } = yield* wait(validate['~standard'].validate(inspectedValue(call, value)));
    if (issues) throw fail(issues.slice(0, 3).map(describeIssue).join('; '), { issues });
    return;
  }
  let verdict: unknown;
  try {
    verdict = yield* wait(validate(inspectedValue(call, value)));
  } catch (cause) {
    throw fail(messageOf(cause), { cause });
  }
  if (!verdict) throw fail(`it returned ${String(verdict)}`);
}
