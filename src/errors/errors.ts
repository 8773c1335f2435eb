import { BoundedMap } from '../objects/bounded-map.js';

/** The page that has a heading for each code. It comes with the package. */
export const TROUBLESHOOTING = 'node_modules/fetchkeep/docs/troubleshooting.md';

export type ErrorCode =
  | 'INVALID_OPTION'
  | 'INVALID_TARGET'
  | 'NOT_A_FOLDER'
  | 'MISSING_PACKAGE'
  | 'UNKEYABLE'
  | 'UNSTORABLE'
  | 'FILE_UNREADABLE'
  | 'OFFLINE_MISS'
  | 'NOT_CONFIRMED'
  | 'RECURSIVE_CALL'
  | 'NOT_SYNCHRONOUS'
  | 'BAD_BATCH'
  | 'TIMEOUT'
  | 'VALIDATION_FAILED'
  | 'DAMAGED_ENTRY'
  | 'STORE_FAILED'
  | 'INVALID_REQUEST'
  | 'HTTP_STATUS'
  | 'NETWORK'
  | 'BAD_REDIRECT'
  | 'BAD_BODY'
  | 'BODY_TOO_LARGE'
  | 'CHECKSUM_MISMATCH'
  | 'FILE_CHANGED'
  | 'WRITE_FAILED'
  | 'NOT_FOUND'
  | 'AMBIGUOUS_ID'
  | 'BAD_ARCHIVE';

export interface ErrorContext {
  /** The option that was refused. */
  option?: string;
  /** A file's path, or the path to a value inside an argument or a result. */
  path?: string;
  /** The request's URL, with credentials redacted. */
  url?: string;
  status?: number;
  expected?: string;
  /** What was found instead. For a damaged entry, what is wrong with it. */
  found?: string;
  /** What a Standard Schema reported. */
  issues?: readonly unknown[];
  /** For `NOT_CONFIRMED`: how many stored results the change outdates, and the milliseconds that they took. */
  results?: number;
  computeMs?: number;
  cause?: unknown;
}

/** Every error of fetchkeep's own. `code` is stable; the message names the cause and the fix. */
export class FetchkeepError extends Error {
  override name = 'FetchkeepError';
  declare readonly option?: string;
  declare readonly path?: string;
  declare readonly url?: string;
  declare readonly status?: number;
  declare readonly expected?: string;
  declare readonly found?: string;
  declare readonly issues?: readonly unknown[];
  declare readonly results?: number;
  declare readonly computeMs?: number;
  readonly code: ErrorCode;
  /** Where the docs say more. */
  readonly help: string;

  constructor(code: ErrorCode, message: string, { cause, ...context }: ErrorContext = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.help = `${TROUBLESHOOTING}#${code.toLowerCase()}`;
    Object.assign(this, context);
  }
}

export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

export function messageOf(error: unknown): string {
  const message = (error as { message?: unknown } | null | undefined)?.message;
  const text = typeof message === 'string' ? message || codeOf(error) : attempt(() => String(error));
  return text ?? 'no reason given';
}

/** For work whose failure changes nothing, such as tidying up. */
export function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** Whether the process has no descriptor left. That is temporary, and says nothing about the file. */
export const isShortage = (error: unknown): boolean =>
  codeOf(error) === 'EMFILE' || codeOf(error) === 'ENFILE';

/** Turns an error of the system's or of SQLite's into one of fetchkeep's. Any other is returned as it is. */
export function asStoreFailure(cause: unknown): unknown {
  const { syscall, path } = (cause ?? {}) as { syscall?: string; path?: string };
  if (syscall === undefined && !codeOf(cause)?.includes('SQLITE')) return cause;
  const fix =
    FIXES.find(([codes]) => codes.test(codeOf(cause) ?? ''))?.[1] ?? 'Try again, or choose another dir';
  return new FetchkeepError('STORE_FAILED', `The cache failed (${messageOf(cause)}). ${fix}.`, {
    path,
    cause,
  });
}

const FIXES: [codes: RegExp, fix: string][] = [
  [/EACCES|EPERM|EROFS|READONLY/, 'Run this as a user who may read and write the cache'],
  [/ENOSPC|EDQUOT|FULL/, 'Free some space'],
  [/EMFILE|ENFILE/, 'Keep fewer files open, or raise `ulimit -n`'],
  [/BUSY/, 'Another program is using it: try again when that has ended'],
];

const warned = new BoundedMap<string, true>(10_000);

export function warnOnce(scope: string, cause: string, message: string): void {
  const id = `${scope}\0${cause}`;
  if (warned.has(id)) return;
  warned.set(id, true);
  const detail = `See ${TROUBLESHOOTING}#${cause.toLowerCase()}`;
  process.emitWarning(message, { type: 'FetchkeepWarning', code: `FETCHKEEP_${cause}`, detail });
}
