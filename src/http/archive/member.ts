import { formatSize } from '../../options/units.js';

export interface Name {
  text: string;
  /** As the archive has it. Two names that differ may be read as the same text. */
  bytes: Buffer;
  /** Set if the archive does not say how it is encoded: whether the guess looks right. */
  isLikely?: boolean;
}

export interface Member {
  name: Name;
  type: 'file' | 'folder' | 'symlink' | 'hardlink' | 'other';
  /** Unknown for a single compressed file. */
  size: number | undefined;
  isExecutable?: boolean;
  /** Its bytes, or for a link its target. It must be read, if at all, before the next member is asked for. */
  content(): AsyncIterable<Buffer> | Buffer[];
}

const MOST_MEMBERS = 100_000;

export function assertCount(count: number): void {
  if (count > MOST_MEMBERS)
    throw new Error(`it holds more than ${MOST_MEMBERS.toLocaleString('en')} files, which is the limit`);
}

/** Data seldom shrinks to a hundredth. An archive that is made to fill a disk does. */
export function assertSize(bytes: number, packedSize: number): void {
  const most = Math.min(50e9, Math.max(1e9, 100 * packedSize));
  if (bytes > most)
    throw new Error(`it unpacks to more than ${formatSize(most)}, which is the limit for its size`);
}

/** Western words have an accent here and there. Other scripts, read as a Western one, give signs and runs of accents. */
export function looksWestern(name: string): boolean {
  return (name.match(/[a-z]*[^ -~][^ -@[-`{-~]*/gi) ?? []).every((word) => {
    const accents = word.replace(/[a-z]/gi, '').length;
    return /^([A-ZÀ-Þ]?[a-zß-ÿ]*|[A-ZÀ-Þ]+)$/.test(word) && word.length >= 2.5 * accents;
  });
}
