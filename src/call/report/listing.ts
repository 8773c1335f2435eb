// Some reasons for a miss show only in a function's other entries.
import { type Steps, wait } from '../../async/steps.js';
import type { EntryHeader } from '../../store/header.js';
import type { Listed } from '../../store/types.js';
import type { NamedCache } from '../notes/named-cache.js';
import type { Miss } from './events.js';

/** When no one is watching, the reason is not worth a longer wait than this many entries take. */
export const QUICKLY_LISTED = 1000;
const ENOUGH = new Error();

/** The reason, if a listing that was cut short has shown none. */
export const NOT_AMONG_LISTED: Miss = {
  reason: 'new',
  changed: [],
  why: 'new arguments, or a change that a part of its many entries does not show',
};

/** Says whether it has come to the end before `most` entries. */
export function* listHeaders(
  { storage, name }: NamedCache,
  most: number,
  onHeader: (header: EntryHeader) => void,
): Steps<boolean> {
  let count = 0;
  try {
    const onPage = (page: Listed[]): void => {
      for (const { header } of page) if (header) onHeader(header);
      if ((count += page.length) >= most) throw ENOUGH;
    };
    yield* wait(storage.store.list(name, onPage, most));
  } catch {
    // If the store has failed, the read of the entry has reported that.
  }
  return count < most;
}
