// Whether the rest of a body that broke off can be asked for, and whether what came is that rest.
import { isSecretName } from '../../text/redact.js';
import { sha256 } from '../../text/text.js';
import { headerOf, lengthOf, type Reply } from '../types.js';

/** What `If-Range` may carry. It must be a strong validator: one that promises identical bytes. */
export function rangeValidator(reply: Reply | undefined): string | undefined {
  // A body that is compressed on the fly may come out differently the next time.
  if (
    reply?.status !== 200 ||
    (headerOf(reply, 'content-encoding') !== undefined && lengthOf(reply) === undefined)
  )
    return undefined;
  const etag = headerOf(reply, 'etag');
  if (etag !== undefined) return etag.startsWith('W/') ? undefined : etag;
  const modified = headerOf(reply, 'last-modified');
  // A file may change twice within the second that its date names.
  return modified !== undefined && modified !== headerOf(reply, 'date') ? modified : undefined;
}

const SIGNING_PARAMETER = /^(x-amz-.*|x-goog-.*|expires?|policy|s[a-z]{1,4})$/i;

/**
 * Identifies the resource that a validator belongs to: a hash of the URL after redirects, without the parameters
 * that a signed URL changes each time. A hash that is given is returned as it is.
 */
export function resourceOf(urlOrHash: string): string {
  if (!urlOrHash.includes(':')) return urlOrHash;
  const { origin, pathname, searchParams } = new URL(urlOrHash);
  const isSigned = [...searchParams.keys()].some((name) => /sig/i.test(name));
  const kept = [...searchParams].filter(
    ([name]) => !isSecretName(name) && !(isSigned && SIGNING_PARAMETER.test(name)),
  );
  return sha256(JSON.stringify([origin, pathname, kept]));
}

export const isSameResource = (a: Reply, b: Reply): boolean => resourceOf(a.url) === resourceOf(b.url);

/** The length of the whole, if `rest` is the continuation that was asked for. */
export function continuedTotal(first: Reply, rest: Reply, size: number): number | undefined {
  const range = /^bytes (\d+)-(\d+)\/(\d+)$/.exec(headerOf(rest, 'content-range') ?? '');
  if (!range) return undefined;
  const [start, end, total] = range.slice(1).map(Number) as [number, number, number];
  const isRest =
    start === size && start <= end && end < total && (lengthOf(rest) ?? end - start + 1) === end - start + 1;
  const agrees = (name: string): boolean => [undefined, headerOf(first, name)].includes(headerOf(rest, name));
  const isSameBody =
    (lengthOf(first) ?? total) === total &&
    headerOf(rest, 'content-encoding') === headerOf(first, 'content-encoding') &&
    ['etag', 'last-modified'].every(agrees);
  return isRest && isSameBody ? total : undefined;
}
