// When a push replaces a result that was refreshed, what was computed from the old one must no longer be served. So the
// bucket lists a name's latest replacements.
import { attempt } from '../../errors/errors.js';
import { bytesOf } from '../../objects/shapes.js';
import type { Client } from './client.js';
import { replacedPath } from './layout.js';

const MOST_KEYS = 1000;

export interface Replaced {
  /** When each new entry was made, by the start of its key. */
  keys: Record<string, number>;
  /** The latest of those that no longer fit. */
  all: number;
}

export function parseReplaced(bytes: Uint8Array | undefined): Replaced {
  const { keys, all } =
    (bytes && attempt(() => JSON.parse(bytesOf(bytes).toString()) as Replaced | null)) ?? {};
  return { keys: { ...keys }, all: Number(all) || 0 };
}

/** By name: the write that is under way, and what waits for the next one. */
const writes = new Map<string, { last: Promise<void>; next?: Promise<void>; keys: Replaced['keys'] }>();

async function write(client: Client, name: string, added: Replaced['keys']): Promise<void> {
  const before = parseReplaced((await client.get(replacedPath(name)))?.bytes);
  const keys = Object.entries({ ...before.keys, ...added }).sort(([, a], [, b]) => b - a);
  const all = Math.max(before.all, keys[MOST_KEYS]?.[1] ?? 0);
  await client.put(
    replacedPath(name),
    Buffer.from(JSON.stringify({ keys: Object.fromEntries(keys.slice(0, MOST_KEYS)), all })),
  );
}

/** Those that come during one write share the next. */
export function noteReplaced(client: Client, name: string, key: string, createdAt: number): Promise<void> {
  const queue = writes.get(name) ?? { last: Promise.resolve(), keys: {} };
  writes.set(name, queue);
  queue.keys[key.slice(0, 8)] = createdAt;
  const start = (): Promise<void> => {
    const { keys } = queue;
    [queue.keys, queue.next] = [{}, undefined];
    return write(client, name, keys);
  };
  return (queue.next ??= queue.last = queue.last.then(start, start));
}
