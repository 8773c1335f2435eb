// Sends new entries to the bucket while the script goes on.
import { runAsync, runEagerly, type Steps, wait } from '../../async/steps.js';
import { BoundedMap, getOrCreate } from '../../objects/bounded-map.js';
import type { EntryHeader } from '../../store/header.js';
import type { OpenStore } from '../../store/open.js';
import type { Entry, Ref } from '../../store/types.js';
import { readRecord } from '../notes/record.js';
import { printLine } from '../report/log.js';
import type { Call } from '../types.js';
import { openRemote, type Remote } from './remote.js';
import { isMarked, send, sendRecord } from './transfer.js';

/** What may be in memory on its way. The rest waits as keys, and is read from the store when its turn comes. */
const MOST_BYTES = 64 << 20;
/** Stands for what an upload takes besides its bytes. */
const OVERHEAD_BYTES = 4000;

interface Waiting extends Ref {
  storage: OpenStore;
  bytes: number;
  isMarked?: boolean;
}

class Pusher {
  private readonly remote: Remote;
  private readonly waiting = new Set<Waiting>();
  /** The records and the shared lists of files that have been sent. */
  private readonly sent = new BoundedMap<string, true>(100_000);
  private bytes = 0;

  constructor(remote: Remote) {
    this.remote = remote;
    process.once('exit', () => this.finish());
  }

  /** `process.exit()` and an uncaught error wait for no promise. */
  private finish(): void {
    const { bucket } = this.remote;
    // No listener can run while this blocks, and Ctrl-C must still end it.
    process.removeAllListeners('SIGINT').removeAllListeners('SIGTERM');
    this.bytes = -Infinity;
    this.drain();
    const failure = bucket.finishUploads();
    if (failure) printLine(`${failure} New entries stay here, until \`fetchkeep push\` sends them.`);
  }

  private isFirst(id: string): boolean {
    return !this.sent.has(id) && Boolean(this.sent.set(id, true));
  }

  private *sendOne({ storage, bytes, isMarked, ...ref }: Waiting): Steps<void> {
    const { remote } = this;
    try {
      const entry = yield* readQuietly(storage, ref);
      if (!entry || remote.isResting('write')) return;
      for (const key of entry.header.meta.blocks ?? [])
        if (this.isFirst(key)) this.waiting.add({ storage, name: ref.name, key, bytes: OVERHEAD_BYTES });
      yield send(remote.bucket, storage, ref, entry, { isMarked });
      remote.listingOf(ref.name).notePushed(ref.key);
    } catch (error) {
      remote.fail('write', error);
    } finally {
      this.bytes -= bytes;
    }
  }

  private drain(): void {
    for (const next of this.waiting) {
      if (this.bytes >= MOST_BYTES) return;
      this.waiting.delete(next);
      this.bytes += next.bytes;
      void runEagerly(this.sendOne(next))?.then(() => this.drain());
    }
  }

  add({ cache: { storage, notes }, name, key, asFunction }: Call<unknown>, header: EntryHeader): void {
    const { remote } = this;
    if (remote.isResting('write')) return;
    this.waiting.add({
      storage,
      name,
      key,
      bytes: header.bodyLength + OVERHEAD_BYTES,
      isMarked: isMarked(notes.invalidations, key),
    });
    this.drain();
    if (asFunction && this.isFirst(`${name} ${asFunction.identity.code}`))
      runAsync(readRecord(storage.store, name))
        .then((record) => sendRecord(remote.bucket, name, record))
        .catch((error: unknown) => remote.fail('write', error));
  }
}

/** An entry that has been removed or damaged since is no failure of the bucket's. */
function* readQuietly({ store }: OpenStore, ref: Ref): Steps<Entry | undefined> {
  try {
    return yield* wait(store.read(ref));
  } catch {
    return undefined;
  }
}

const pushers = new Map<string, Pusher>();

export function pushLater(call: Call<unknown>, header: EntryHeader, url: string): void {
  getOrCreate(pushers, url, () => new Pusher(openRemote(url))).add(call, header);
}
