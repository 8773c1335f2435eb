import { attempt } from '../../errors/errors.js';
import type { Fields } from '../../objects/shapes.js';
import { headerOf, isSuccess, type Outgoing, type Reply } from '../types.js';
import { fieldSetsOf } from '../request/writes.js';

// Responses that have a 2xx status, but report an error or unfinished work.

/** How much of each end of a large body is looked at. */
export const EDGE_BYTES = 64 << 10;

function isGraphql(request: Outgoing, reply: Reply): boolean {
  return (
    /graphql/i.test(`${request.url.host}${request.url.pathname} ${headerOf(reply, 'content-type')}`) ||
    fieldSetsOf(request).some(
      ({ query, operationName }) =>
        operationName !== undefined || (typeof query === 'string' && query.includes('{')),
    )
  );
}

function hasErrors(body: Buffer): boolean {
  const text = body.toString();
  const answer = attempt(() => JSON.parse(text) as unknown);
  // The two ends of a large body do not parse.
  if (answer === undefined) return /"errors"\s*:\s*\[\s*\{/.test(text);
  const answers = (Array.isArray(answer) ? answer : [answer]) as ({ errors?: unknown[] } | null)[];
  return answers.some((each) => (each?.errors?.length ?? 0) > 0);
}

function isErrorEvent(event: string): boolean {
  const data = attempt(() => JSON.parse(event.replace(/^(?!data:|\{).*$|^data:/gm, '')) as Fields | null);
  return (
    /^event: *(\S+\.)?(error|failed)\s*$/im.test(event) ||
    Boolean(data?.error) ||
    /(^|\.)(error|failed)$/.test(String(data?.type))
  );
}

export const isEventStream = (reply: Reply): boolean =>
  /event-stream/i.test(headerOf(reply, 'content-type') ?? '');

/** `body` is the whole, or its two ends. */
export function isFailure(request: Outgoing, reply: Reply, body: Buffer): boolean {
  if (!isSuccess(reply) || reply.status === 202) return true;
  const end = (): string => body.subarray(-EDGE_BYTES).toString().replace(/\r\n?/g, '\n').trim();
  // An error may be followed by an event or two that close the stream.
  if (isEventStream(reply)) return end().split(/\n\n+/).slice(-3).some(isErrorEvent);
  if (request.method === 'POST' && /ndjson/i.test(headerOf(reply, 'content-type') ?? ''))
    return isErrorEvent(end().split('\n').at(-1)!);
  return body.includes('"errors"') && isGraphql(request, reply) && hasErrors(body);
}
