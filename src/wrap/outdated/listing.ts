import { opendirSync } from 'node:fs';
import { join } from 'node:path';
import { type Steps, wait } from '../../async/steps.js';
import { shortKey } from '../../call/notes/invalidations.js';
import { oncePerName } from '../../call/notes/notes.js';
import { ifPresent } from '../../disk/file-system.js';
import { portableName } from '../../disk/folder.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import { ENTRY_FILE } from '../../store/entry-file.js';
import type { EntryHeader, Meta } from '../../store/header.js';
import type { OpenStore } from '../../store/open.js';

/** When the cost is only mentioned on a terminal, and no question depends on it, no more headers are read than this. */
const MOST_FOR_AN_ESTIMATE = 1000;

export interface Stored {
  key: string;
  header: EntryHeader;
}

type Sources = Pick<Meta, 'inputs' | 'used' | 'surroundings'>;

/** Each file, dep and part of the surroundings that an entry was made from, with the state that it had. */
export function sourcesOf({ inputs, surroundings, used = [] }: Sources): string[] {
  return [
    ...Object.entries({ ...inputs, ...surroundings }),
    ...used.map(([, path, state]) => [path, state]),
  ].map((pair) => pair.join('\0'));
}

/** The entries under one name, the latest first. */
export class Listing {
  readonly madeAt = Date.now();
  readonly entries: Stored[] = [];
  isPartial = false;
  private readonly indexes = new Map<string, Map<string, Stored[]>>();

  private find(index: string, termsOf: (entry: Stored) => string[], term: string): Stored[] {
    const build = (): Map<string, Stored[]> => {
      const byTerm = new Map<string, Stored[]>();
      for (const entry of this.entries)
        for (const each of termsOf(entry)) getOrCreate(byTerm, each, () => []).push(entry);
      return byTerm;
    };
    return getOrCreate(this.indexes, index, build).get(term) ?? [];
  }

  /** Only an entry with files or `deps` in its key has a hash of its arguments. */
  withArguments(hash: string): Stored[] {
    return this.find('arguments', ({ header }) => [header.meta.call ?? ''], hash);
  }

  withSource(source: string): Stored[] {
    return this.find('sources', ({ header }) => sourcesOf(header.meta), source);
  }

  withShortKey(start: string): Stored[] {
    return this.find('keys', ({ key }) => [shortKey(key)], start);
  }
}

/** The store's own listing reads all names before it gives the first, which takes seconds in a very large folder. */
function* keysIn(path: string): Generator<string> {
  const folder = ifPresent(() => opendirSync(path));
  try {
    for (let file; (file = folder?.readSync());) if (ENTRY_FILE.test(file.name)) yield file.name.slice(0, 64);
  } finally {
    folder?.closeSync();
  }
}

const latest = oncePerName((): { listing?: Listing; isThorough?: boolean } => ({}));

/** Lists a name once in a process, and again if there is known to be an entry from `since`. Never fails. */
export function* listingOf(
  { store, folder }: OpenStore,
  name: string,
  isThorough: boolean,
  since = 0,
): Steps<Listing> {
  const known = latest(store, name);
  const { listing: before } = known;
  if (before && before.madeAt >= since && (!before.isPartial || known.isThorough || !isThorough))
    return before;
  const listing = new Listing();
  const add = (key: string, header: EntryHeader | undefined): void => {
    if (!isThorough && listing.entries.length >= MOST_FOR_AN_ESTIMATE) throw new Error('Enough');
    if (header?.meta.name === name) listing.entries.push({ key, header });
  };
  try {
    // Keyv cannot give a header without its value, nor stop early.
    if (!isThorough && store.label === 'keyv') throw new Error('Too slow');
    if (!isThorough && store.label === 'files')
      for (const key of keysIn(join(folder.root, portableName(name))))
        add(key, yield* wait(store.header({ name, key })));
    else yield* wait(store.list(name, (page) => page.forEach(({ key, header }) => add(key, header))));
  } catch {
    listing.isPartial = true;
  }
  listing.entries.sort((a, b) => b.header.createdAt - a.header.createdAt);
  Object.assign(known, { listing, isThorough });
  return listing;
}
