export type ErrorCode =
  | 'INVALID_OPTION'
  | 'INVALID_TARGET'
  | 'NOT_A_FOLDER'
  | 'MISSING_PACKAGE'
  | 'UNKEYABLE'
  | 'UNSTORABLE'
  | 'FILE_UNREADABLE'
  | 'OFFLINE_MISS'
  | 'RECURSIVE_CALL'
  | 'NOT_SYNCHRONOUS'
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
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, { cause, ...context }: ErrorContext = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    Object.assign(this, context);
  }
}

export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

export function messageOf(error: unknown): string {
  const message = (error as { message?: unknown } | null | undefined)?.message;
  return typeof message === 'string' ? message || (codeOf(error) ?? 'no reason given') : String(error);
}

/** For work whose failure changes nothing, such as tidying up. */
export function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

const warned = new Set<string>();

export function warnOnce(scope: string, cause: string, message: string): void {
  const id = `${scope}\0${cause}`;
  if (warned.has(id)) return;
  warned.add(id);
  process.emitWarning(message, { type: 'FetchkeepWarning', code: `FETCHKEEP_${cause}` });
}
