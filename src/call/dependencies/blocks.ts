// Calls that went through one queue may each depend on thousands of files. So that time and space stay linear, they
// share those in blocks. A block is stored as an entry of their function, which lists files and earlier blocks.
import { isBlocking, runEagerly, type Steps, unlessPending, wait } from '../../async/steps.js';
import { encode } from '../../codec/encode.js';
import { BoundedMap, getOrCreate } from '../../objects/bounded-map.js';
import { EntryHeader } from '../../store/header.js';
import { sha256 } from '../../text/text.js';
import { graceOf, keepingTime, timesFor } from '../lookup/expiry.js';
import { oncePerName } from '../notes/notes.js';
import type { Miss } from '../report/events.js';
import type { Call } from '../types.js';
import { listFiles } from './entry-files.js';
import { checkOwnFiles, seenAgain } from './listed-files.js';
import type { Block } from './file-list.js';
import { UsedFiles } from './used-files.js';

type Stored = string | { changed: string };

/** What was found for a block and all before it. It holds for the calls that had begun when the check did. */
interface Verdict {
  upTo: number;
  miss: Miss | undefined | Promise<Miss | undefined>;
}

const knownOf = oncePerName(() => ({
  stored: new WeakMap<Block, Stored | Promise<Stored>>(),
  read: new BoundedMap<string, Block>(100_000),
}));
const verdicts = new WeakMap<object, BoundedMap<string, Verdict>>();

/** Lets the calls that are being started begin, and keeps a long chain of blocks off the stack. */
function* pause(): Steps<void> {
  if (!isBlocking()) yield Promise.resolve();
}

function* storeBlock(call: Call<unknown>, block: Block): Steps<Stored> {
  yield* pause();
  const files = new UsedFiles();
  for (const [path, file] of block.files) files.add(path, file);
  const listed = yield* listFiles(call, files, undefined);
  const earlier = yield* storeBlocks(call, block.earlier);
  if ('changed' in listed) return listed;
  if ('changed' in earlier) return earlier;
  const { hash, code } = call.asFunction!.identity;
  const args = `(${block.files.length} files that its calls share)`;
  const meta = { name: call.name, args, identity: hash.slice(0, 16), code, ...listed, ...earlier };
  const key = sha256(JSON.stringify(meta));
  const [{ codec, chunks }, times] = [yield* encode(null, undefined), timesFor(call)];
  const header = EntryHeader.create(key, meta, times, 0, codec, chunks);
  const keepMs = keepingTime({ ...times, grace: graceOf(call.settings) });
  yield* wait(call.cache.storage.store.write({ name: call.name, key }, header, chunks, keepMs));
  return key;
}

/** Gives their keys, or the name of a file that changed while it was being used. */
export function* storeBlocks(
  call: Call<unknown>,
  blocks: Iterable<Block>,
): Steps<{ blocks?: string[] } | { changed: string }> {
  const { stored } = knownOf(call.cache.storage.store, call.name);
  const keys: string[] = [];
  for (const block of blocks) {
    if (!unlessPending(stored.get(block))) stored.set(block, runEagerly(storeBlock(call, block)));
    const storing = stored.get(block)!;
    // After a failed write, the next result tries again.
    if (storing instanceof Promise) storing.catch(() => stored.delete(block));
    const key = yield* wait(storing);
    if (typeof key !== 'string') return key;
    keys.push(key);
  }
  return keys.length > 0 ? { blocks: keys } : {};
}

let latestCall = 0;

function* checkBlock(call: Call<unknown>, key: string, verdict: Verdict): Steps<Miss | undefined> {
  const { cache, name, settings } = call;
  verdict.upTo = latestCall;
  const header = yield* wait(cache.storage.store.header({ name, key }));
  if (!header) return { reason: 'invalid', changed: [] };
  const { used = [], blocks = [] } = header.meta;
  const miss = (yield* checkOwnFiles(call, header)) ?? (yield* checkBlocks(call, blocks));
  if (miss) return miss;
  cache.touch(key, settings);
  knownOf(cache.storage.store, name).read.obtain(key, () => ({
    files: used.map((file) => seenAgain(call, file)),
    earlier: checkedBlocks(call, blocks),
  }));
  return undefined;
}

export function* checkBlocks(call: Call<unknown>, keys: string[]): Steps<Miss | undefined> {
  const { serial } = call.asFunction!;
  latestCall = Math.max(latestCall, serial);
  yield* pause();
  const known = getOrCreate(verdicts, call.cache, () => new BoundedMap(100_000));
  for (const key of keys) {
    let verdict = known.get(key);
    if (!verdict || verdict.upTo < serial || (isBlocking() && verdict.miss instanceof Promise)) {
      verdict = { upTo: 0, miss: undefined };
      verdict.miss = runEagerly(checkBlock(call, key, verdict));
      known.set(key, verdict);
    }
    const miss = yield* wait(verdict.miss);
    if (miss) return miss;
  }
  return undefined;
}

/** The blocks of an entry that has passed its check. */
export function checkedBlocks({ cache, name }: Call<unknown>, keys: string[]): Block[] {
  return keys.map((key) => knownOf(cache.storage.store, name).read.get(key)!);
}
