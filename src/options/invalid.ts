import { FetchkeepError } from '../errors/errors.js';
import { describe } from '../text/text.js';

/** The message starts with `option`, so that the CLI can put a flag in its place. */
export function invalidOption(option: string, value: unknown, fix: string): FetchkeepError {
  return new FetchkeepError('INVALID_OPTION', `${option} cannot be ${describe(value)}. ${fix}`, { option });
}
