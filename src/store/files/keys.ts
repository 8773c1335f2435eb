import { opendirSync } from 'node:fs';
import { ifPresent } from '../../disk/file-system.js';
import { orSkip } from '../../disk/skip.js';
import { Pause, type Steps } from '../../async/steps.js';
import { ENTRY_FILE } from '../entry-file.js';

const PAGE_KEYS = 1000;
const PAGES_PER_TURN = 16;

/**
 * The keys in a function's folder, in pages of 32 bytes a key. They are all read first, since some file systems
 * skip names when files are removed during a listing.
 */
export function* keysIn(path: string, most: number): Steps<Buffer[]> {
  const folder = orSkip(path, 'read', () => ifPresent(() => opendirSync(path, { bufferSize: 256 })));
  const pages: Buffer[] = [];
  let keys: string[] = [];
  try {
    for (let file; pages.length * PAGE_KEYS < most && (file = folder?.readSync());) {
      if (!file.isFile() || !ENTRY_FILE.test(file.name) || keys.push(file.name.slice(0, 64)) < PAGE_KEYS)
        continue;
      if (pages.push(Buffer.from(keys.join(''), 'hex')) % PAGES_PER_TURN === 0) yield new Pause(0);
      keys = [];
    }
  } finally {
    folder?.closeSync();
  }
  return keys.length === 0 ? pages : [...pages, Buffer.from(keys.join(''), 'hex')];
}

export const unpackKeys = (page: Buffer): string[] =>
  Array.from({ length: page.length / 32 }, (_, index) => page.toString('hex', index * 32, index * 32 + 32));
