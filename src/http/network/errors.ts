import type { RetryAdvice } from '../../call/types.js';
import { codeOf, FetchkeepError } from '../../errors/errors.js';
import { formatDuration, formatSize } from '../../options/units.js';
import { printable } from '../../text/text.js';
import { shownUrl, urlError } from '../request/request.js';
import { headerOf, type Outgoing, type Reply } from '../types.js';

const TRANSIENT_STATUSES = new Set([408, 425, 429, 500, 502, 503, 504, 520, 521, 522, 523, 524]);
/** With these the server says that it did nothing. */
const UNPROCESSED_STATUSES = new Set([408, 425, 429, 503]);
const NEVER_CONNECTED = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|E[MN]FILE|UND_ERR_CONNECT_TIMEOUT)$/;
const PERMANENT_CAUSES =
  /CERT|SELF_SIGNED|UNABLE_TO_VERIFY|INVALID_ARG|NOT_SUPPORTED|REQ_CONTENT_LENGTH|MOCK/;

/** The response behind each error. It is not a property of the error, so that printing the error prints no header. */
const answers = new WeakMap<object, { reply: Reply; body: Buffer }>();

function retryAfter(reply: Reply): number | undefined {
  const after = headerOf(reply, 'retry-after')?.trim() ?? '';
  const ms = /^[\d.]+$/.test(after) ? Number(after) * 1000 : Date.parse(after) - Date.now();
  return ms > 0 ? ms : undefined;
}

export function statusError(request: Outgoing, reply: Reply, body: Buffer): FetchkeepError {
  const url = shownUrl(request.url);
  const { status, statusText } = reply;
  const afterMs = retryAfter(reply);
  const wait = afterMs
    ? ` The server asks to wait ${formatDuration(afterMs)}; a retry waits up to \`retry.maxDelay\`.`
    : '';
  const error = new FetchkeepError(
    'HTTP_STATUS',
    `${request.method} ${url} was answered with ${`${status} ${printable(statusText)}`.trim()}.${wait}`,
    { url, status },
  );
  answers.set(error, { reply, body });
  return error;
}

/** The response behind an `HTTP_STATUS` error. */
export function answerOf(error: unknown): { reply: Reply; body: Buffer } | undefined {
  return answers.get(error as object);
}

/** Unlike most failures, these say something about the resource that will stay true. */
export const isGone = (status: number | undefined): boolean => status === 404 || status === 410;

export function tooLarge(request: Outgoing, limit: number): FetchkeepError {
  return urlError(
    'BODY_TOO_LARGE',
    request.url,
    (url) =>
      `The body of ${url} is larger than ${formatSize(limit)}. Use download(), which streams to disk, or raise \`maxBodySize\`.`,
  );
}

/** Whether a request that failed is known to have had no effect. */
export function didNothing(error: unknown): boolean {
  const status = answerOf(error)?.reply.status;
  if (status !== undefined) return UNPROCESSED_STATUSES.has(status);
  const cause = codeOf(error) === 'NETWORK' ? ((error as Error).cause as { syscall?: string }) : undefined;
  return NEVER_CONNECTED.test(codeOf(cause) ?? '') || cause?.syscall === 'connect';
}

export function adviseRetry(error: unknown): RetryAdvice {
  const reply = answerOf(error)?.reply;
  if (!reply) {
    const isNetwork =
      codeOf(error) === 'NETWORK' && !PERMANENT_CAUSES.test(codeOf((error as Error).cause) ?? '');
    return { isTransient: isNetwork || codeOf(error) === 'TIMEOUT' };
  }
  return { isTransient: TRANSIENT_STATUSES.has(reply.status), afterMs: retryAfter(reply) };
}
