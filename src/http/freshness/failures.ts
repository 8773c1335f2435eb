import { attempt } from '../../errors/errors.js';
import { type Fields, isObject } from '../../objects/shapes.js';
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

const STATUS_FIELD = /^(status|state|phase)$|(job|task|run|processing|execution|operation)_?(status|state)$/i;
const UNDER_WAY =
  /^(job_state_|[a-z]+_(?=in_progress))?(not[-_ ]?started|preparing|validating_files|pending|queued|enqueued|waiting|submitted|accepted|starting|started|running|processing|in[-_ ]?progress|in_queue|uploaded|validating|finalizing|cancell?ing)$/i;
const DONE_FIELD = /^(is_?)?(done|finished|ready|(job_?)?completed?)$/i;
const BUSY_FIELD = /^(is_?)?(running|building|processing|in_?progress)$/i;
/** A POST to such a path asks after a job, whatever id its answer has. */
const POLL_PATH = /(status|poll|result|check|query|describe)\w*\/?$/i;
/** Where an API puts the job that an answer is about. A list of jobs, or a record's other parts, do not count. */
const ENVELOPE = /^(data|attributes|result|job|task|run|operation|status|(query_?)?execution)$/i;

function saysUnfinished(fields: unknown, depth = 0): boolean {
  if (!isObject(fields) || Array.isArray(fields) || depth > 2) return false;
  return Object.entries(fields).some(([name, value]) =>
    typeof value === 'string'
      ? STATUS_FIELD.test(name) && UNDER_WAY.test(value)
      : value === false
        ? // An item of a to-do list has a title, and a page of Salesforce's has records.
          DONE_FIELD.test(name) && !('title' in fields || 'records' in fields)
        : value === true
          ? BUSY_FIELD.test(name)
          : ENVELOPE.test(name) && saysUnfinished(value, depth + 1),
  );
}

/**
 * Whether an answer says that the work which it is about is still going on. A POST that gets a new id has started that
 * work. Its answer is kept, so that a rerun asks after the same job and does not pay for another.
 */
export function isUnfinished(request: Outgoing, body: Buffer): boolean {
  const text = body.length <= EDGE_BYTES ? body.toString() : '';
  if (!/^\s*\{/.test(text) || !/(stat(us|e)|phase|done|finished|ready|completed?|ing|progress)"/i.test(text))
    return false;
  if (!saysUnfinished(attempt(() => JSON.parse(text) as unknown))) return false;
  const id = /"(?:(?:job|task|run|batch|prediction)_?)?id"\s*:\s*"?([^",}\s]+)/i.exec(text)?.[1];
  return (
    request.method !== 'POST' ||
    !id ||
    POLL_PATH.test(request.url.pathname) ||
    request.url.href.includes(id) ||
    !!request.body?.includes(id)
  );
}

/** A token that expires would be served long after it has. */
export const grantsToken = (body: Buffer): boolean =>
  body.length <= EDGE_BYTES &&
  body.includes('oken"') &&
  /^\s*\{[^]*"\w*access_?token"\s*:/i.test(body.toString()) &&
  /"(expires?(_?(in|at|on))?|token_?type)"\s*:/i.test(body.toString());

export const isEventStream = (reply: Reply): boolean =>
  /event-stream/i.test(headerOf(reply, 'content-type') ?? '');

function reportsError(request: Outgoing, reply: Reply, body: Buffer): boolean {
  const end = (): string => body.subarray(-EDGE_BYTES).toString().replace(/\r\n?/g, '\n').trim();
  // An error may be followed by an event or two that close the stream.
  if (isEventStream(reply)) return end().split(/\n\n+/).slice(-3).some(isErrorEvent);
  if (request.method === 'POST' && /ndjson/i.test(headerOf(reply, 'content-type') ?? ''))
    return isErrorEvent(end().split('\n').at(-1)!);
  return body.includes('"errors"') && isGraphql(request, reply) && hasErrors(body);
}

/** Why a response is no answer, if it is none. `body` is the whole, or its two ends. */
export function flawOf(request: Outgoing, reply: Reply, body: Buffer): 'failed' | 'unfinished' | undefined {
  if (!isSuccess(reply)) return 'failed';
  if (reply.status === 202 || isUnfinished(request, body)) return 'unfinished';
  return reportsError(request, reply, body) ? 'failed' : undefined;
}
