// Puts one entry into a bucket. It runs in the thread that `bucket.ts` starts, so that it can end while the script exits.
import { attempt, codeOf } from '../../errors/errors.js';
import { bytesOf } from '../../objects/shapes.js';
import { EntryHeader } from '../header.js';
import { callKeyOf, earlierRefs, headerUnder, stateIn } from '../states.js';
import type { Ref } from '../types.js';
import type { Client } from './client.js';
import { uploadFile } from './files.js';
import { entryPath, filePath, MARKER } from './layout.js';
import { noteReplaced } from './replaced.js';

export interface Upload extends Ref {
  head: Uint8Array;
  body: Uint8Array;
  /** The path of its download. */
  file?: string;
  /** Whether the bucket may have it already. An entry that was just computed is newer than any there. */
  mayBeThere?: boolean;
  /** Whether the bucket is known to have its file. */
  hasFile?: boolean;
  /** Whether it may have been refreshed, deleted or cleared before it was computed. */
  isMarked?: boolean;
  isDry?: boolean;
}

const FIRST_BYTES = 16 << 10;

/** Reads as much of an entry as its header takes. */
export async function readHead(client: Client, ref: Ref, most = FIRST_BYTES): ReturnType<Client['get']> {
  const start = await client.get(entryPath(ref), most);
  const length = start && attempt(() => EntryHeader.lengthOf(bytesOf(start.bytes)));
  return length && length > most ? client.get(entryPath(ref), length) : start;
}

/**
 * Where an entry goes: in the place of its own state, or else a free one, or else that of the oldest. Nothing is moved
 * or removed, so the worst that two machines can do to each other is to replace a whole entry.
 */
async function placeFor(
  client: Client,
  call: Ref,
  header: EntryHeader,
): Promise<{ ref?: Ref; same?: EntryHeader }> {
  const taken: { ref: Ref; createdAt: number }[] = [];
  for (const ref of [call, ...earlierRefs(call)]) {
    const found = await readHead(client, ref);
    const present = found && EntryHeader.tryParse(bytesOf(found.bytes), ref.key);
    if (!present || found.size !== present.bytes.length + present.bodyLength) return { ref };
    if (stateIn(present) === stateIn(header))
      return { ref: present.createdAt < header.createdAt ? ref : undefined, same: present };
    taken.push({ ref, createdAt: present.createdAt });
  }
  const [oldest] = taken.sort((a, b) => a.createdAt - b.createdAt);
  return { ref: oldest!.createdAt < header.createdAt ? oldest!.ref : undefined };
}

let marking: Promise<void> | undefined;

function mark(client: Client): Promise<void> {
  const write = (): Promise<void> => client.put(MARKER, Buffer.from('{ "format": 1 }\n'));
  marking ??= client.get(MARKER).then((found) => (found ? undefined : write()), write);
  marking.catch(() => (marking = undefined));
  return marking;
}

/** Says whether it was missing. A file goes up before the entry that names it. */
export async function upload(
  client: Client,
  { name, key, head, body, file, ...how }: Upload,
): Promise<boolean> {
  const header = EntryHeader.parse(bytesOf(head), key);
  const call = { name, key: callKeyOf({ key, header }) };
  if (!how.isDry) await mark(client);
  const mustLook = how.mayBeThere === true || how.isMarked === true || stateIn(header) !== '';
  const { ref: place, same } = mustLook ? await placeFor(client, call, header) : { ref: call };
  const { download } = header.meta;
  const lacksOnlyFile =
    download !== undefined && how.hasFile === false && same?.createdAt === header.createdAt;
  if (!(place ?? lacksOnlyFile) || how.isDry) return place !== undefined || lacksOnlyFile;
  try {
    if (download && !how.hasFile) await uploadFile(client, filePath(call, download), file!, download);
  } catch (error) {
    // The local entry has been replaced or removed meanwhile.
    if (codeOf(error) === 'ENOENT') return false;
    throw error;
  }
  if (!place) return true;
  if (
    how.isMarked &&
    same &&
    (same.bodyCrc !== header.bodyCrc || same.meta.download?.sha256 !== download?.sha256)
  )
    await noteReplaced(client, name, call.key, header.createdAt);
  const placed = place.key === key ? header : headerUnder(call, place.key, { header, body: bytesOf(body) });
  await client.put(entryPath(place), Buffer.concat([placed.bytes, body]));
  return true;
}
