import { beforeEach } from 'vitest';

// Collected rather than printed, so that tests can assert on them.
const emit = process.emitWarning.bind(process);
process.emitWarning = (message, options, ...rest) =>
  options?.type === 'FetchkeepWarning'
    ? globalThis.warnings.push(`${options.code}: ${message}`)
    : emit(message, options, ...rest);
beforeEach(() => void (globalThis.warnings = []));
