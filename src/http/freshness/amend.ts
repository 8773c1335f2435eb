import { type Steps, wait } from '../../async/steps.js';
import { keepingTime } from '../../call/lookup/expiry.js';
import { EntryHeader, type Meta } from '../../store/header.js';
import type { Ref, Store } from '../../store/types.js';
import { REVALIDATION_WINDOW_MS } from '../types.js';

/** Changes what a stored response says about itself, if `edit` gives any fields. Gives its new header. */
export function* amend(
  store: Store,
  ref: Ref,
  edit: (header: EntryHeader) => Partial<Meta> | undefined,
  grace = 0,
): Steps<EntryHeader | undefined> {
  const entry = yield* wait(store.read(ref));
  const fields = entry && edit(entry.header);
  if (!fields) return undefined;
  const { header: before, body } = entry;
  const meta = { ...before.meta, ...fields };
  const header = EntryHeader.create(ref.key, meta, before, before.computeMs, before.codec, [body]);
  const lifetime = { expiresAt: header.expiresAt, grace: Math.max(grace, REVALIDATION_WINDOW_MS) };
  yield* wait(store.write(ref, header, [body], keepingTime(lifetime)));
  return header;
}
