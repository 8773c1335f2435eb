// Puts one entry into a bucket. It runs in the thread that `bucket.ts` starts, so that it can end while the script exits.
import { attempt, codeOf } from '../../errors/errors.js';
import { EntryHeader } from '../header.js';
import { callKeyOf, earlierRefs, headerUnder, stateIn } from '../states.js';
import type { Ref } from '../types.js';
import type { Client } from './client.js';
import { uploadFile } from './files.js';
import { entryPath, filePath, MARKER, toBuffer } from './layout.js';

export interface Upload extends Ref {
  head: Uint8Array;
  body: Uint8Array;
  /** The path of its download. */
  file?: string;
  /** Whether the bucket may have it already. An entry that was just computed is newer than any there. */
  mayBeThere?: boolean;
  /** Whether the bucket is known to have its file. */
  hasFile?: boolean;
  isDry?: boolean;
}

const FIRST_BYTES = 16 << 10;

/** Reads as much of an entry as its header takes. */
export async function readHead(client: Client, ref: Ref): ReturnType<Client['get']> {
  const start = await client.get(entryPath(ref), FIRST_BYTES);
  const length = start && attempt(() => EntryHeader.lengthOf(toBuffer(start.bytes)));
  return length && length > FIRST_BYTES ? client.get(entryPath(ref), length) : start;
}

/**
 * Where an entry goes: in the place of its own state, or else a free one, or else that of the oldest. Nothing is moved
 * or removed, so the worst that two machines can do to each other is to replace a whole entry.
 */
async function placeFor(client: Client, call: Ref, header: EntryHeader): Promise<Ref | undefined> {
  const taken: { ref: Ref; createdAt: number }[] = [];
  for (const ref of [call, ...earlierRefs(call)]) {
    const found = await readHead(client, ref);
    const present = found && EntryHeader.tryParse(toBuffer(found.bytes), ref.key);
    if (!present || found.size !== present.bytes.length + present.bodyLength) return ref;
    if (stateIn(present) === stateIn(header)) return present.createdAt < header.createdAt ? ref : undefined;
    taken.push({ ref, createdAt: present.createdAt });
  }
  const [oldest] = taken.sort((a, b) => a.createdAt - b.createdAt);
  return oldest!.createdAt < header.createdAt ? oldest!.ref : undefined;
}

const marked = new WeakMap<Client, Promise<void>>();

function mark(client: Client): Promise<void> {
  const write = (): Promise<void> => client.put(MARKER, Buffer.from('{ "format": 1 }\n'));
  if (!marked.has(client))
    marked.set(
      client,
      client.get(MARKER).then((found) => (found ? undefined : write()), write),
    );
  return marked.get(client)!;
}

/** Says whether it was missing. A file goes up before the entry that names it. */
export async function upload(
  client: Client,
  { name, key, head, body, file, ...how }: Upload,
): Promise<boolean> {
  const header = EntryHeader.parse(toBuffer(head), key);
  const call = { name, key: callKeyOf({ key, header }) };
  if (!how.isDry) await mark(client);
  const mustLook = how.mayBeThere === true || stateIn(header) !== '';
  const place = mustLook ? await placeFor(client, call, header) : call;
  if (!place || how.isDry) return place !== undefined;
  const { download } = header.meta;
  try {
    if (download && !how.hasFile) await uploadFile(client, filePath(call, download), file!, download);
  } catch (error) {
    // The local entry has been replaced or removed meanwhile.
    if (codeOf(error) === 'ENOENT') return false;
    throw error;
  }
  const placed = place.key === key ? header : headerUnder(call, place.key, { header, body: toBuffer(body) });
  await client.put(entryPath(place), Buffer.concat([placed.bytes, body]));
  return true;
}
