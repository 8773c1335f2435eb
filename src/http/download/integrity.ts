import { createHash, type Hash } from 'node:crypto';
import { urlError } from '../request/request.js';
import type { Outgoing } from '../types.js';

const BY_STRENGTH = ['sha512', 'sha384', 'sha256'];

/** As the standard says, only the strongest algorithm that is listed counts. */
export function strongestOf(
  integrity: string | undefined,
): { algorithm: string; digests: Buffer[] } | undefined {
  const listed = [...(integrity?.matchAll(/(?:^|\s)(sha\d+)-([\w+/=-]*)/gi) ?? [])];
  for (const algorithm of BY_STRENGTH) {
    const digests = listed
      .filter(([, name]) => name!.toLowerCase() === algorithm)
      .map(([, , digest]) => Buffer.from(digest!, 'base64'));
    if (digests.length > 0) return { algorithm, digests };
  }
  return undefined;
}

/** Checks the standard `integrity` field. `feed` puts the body into a hash. */
export async function assertIntegrity(
  request: Outgoing,
  feed: (hash: Hash) => Hash | Promise<Hash>,
): Promise<void> {
  const wanted = strongestOf(request.integrity);
  if (!wanted) return;
  const found = (await feed(createHash(wanted.algorithm))).digest();
  if (wanted.digests.some((digest) => digest.equals(found))) return;
  const message = (url: string): string =>
    `The body of ${url} does not match \`integrity\`. Nothing was stored.`;
  throw urlError('CHECKSUM_MISMATCH', request.url, message, { expected: request.integrity });
}
