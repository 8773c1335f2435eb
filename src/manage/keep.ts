import { describeChange } from '../call/report/differences.js';
import type { Miss } from '../call/report/events.js';
import { describeMiss } from '../call/report/log.js';
import { keptWith } from '../call/notes/keep.js';
import { type IdentityChange, noteChanges, updateRecord } from '../call/notes/record.js';
import { FetchkeepError } from '../errors/errors.js';
import type { OpenStore } from '../store/open.js';
import { printable } from '../text/text.js';
import type { Kept } from './types.js';

function toMiss({ parts }: IdentityChange): Miss {
  const side = (index: 0 | 1): Record<string, string> =>
    Object.fromEntries(
      Object.entries(parts).flatMap(([label, hashes]) => (hashes[index] ? [[label, hashes[index]]] : [])),
    );
  return describeChange(side(0), side(1)) ?? { reason: 'code', changed: ['the function'] };
}

export async function keepLatestChange(storages: OpenStore[], name: string): Promise<Kept> {
  let miss: Miss | undefined;
  for (const { store } of storages) {
    await updateRecord(store, name, (record) => {
      const { change } = record;
      if (!change) return false;
      miss = toMiss(change);
      record.kept = keptWith(record, change);
      return true;
    });
  }
  if (!miss) {
    throw new FetchkeepError(
      'NOT_FOUND',
      printable(
        `No change to ${name} has been seen. Run the edited script until it calls ${name}, then keep the change. With FETCHKEEP_MODE=offline, that run computes nothing.`,
      ),
    );
  }
  noteChanges.count++;
  return { name, reason: describeMiss(miss), changed: miss.changed };
}
