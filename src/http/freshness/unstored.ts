// Records the answers that a normal run did not store, and replays them in an offline run, or says why it cannot.
import { quietly, runAsync, type Steps, wait } from '../../async/steps.js';
import { callCached } from '../../call/call.js';
import { recordCall } from '../../call/dependencies/dependencies.js';
import { timesFor } from '../../call/lookup/expiry.js';
import { shortKey } from '../../call/notes/invalidations.js';
import { readRecord, updateRecord } from '../../call/notes/record.js';
import { describeMiss } from '../../call/report/log.js';
import { Computation } from '../../call/run/computation.js';
import { recover } from '../../call/run/recover.js';
import { checkSize, enforceBounds } from '../../call/save/save.js';
import type { Call, RequestHooks } from '../../call/types.js';
import { encode } from '../../codec/encode.js';
import { codeOf, FetchkeepError } from '../../errors/errors.js';
import { EntryHeader } from '../../store/header.js';
import type { Entry, Ref } from '../../store/types.js';
import { sha256 } from '../../text/text.js';
import { type Reply, REVALIDATION_WINDOW_MS } from '../types.js';

const MOST_NOTED = 200;

/** A 404 has a key of its own. So it is never a hit, and leaves an earlier answer to `staleIfError`. */
const goneRef = ({ name, key }: Ref): Ref => ({ name, key: sha256(`gone ${key}`) });

function* writeGone(call: Call<unknown>, status: number, content: unknown): Steps<void> {
  const [ref, { codec, chunks }, times] = [goneRef(call), yield* encode(content), timesFor(call)];
  const args = call.settings.preview ? `${call.preview()} (${status})` : '';
  const header = EntryHeader.create(
    ref.key,
    { name: call.name, args, kind: 'response' },
    times,
    0,
    codec,
    chunks,
  );
  if (checkSize(call, header)) return;
  const keepMs = times.expiresAt - times.createdAt + REVALIDATION_WINDOW_MS;
  yield* wait(call.cache.storage.store.write(ref, header, chunks, keepMs));
  yield* enforceBounds(call);
}

export async function recordGone(call: Call<unknown>, status: number, content: unknown): Promise<void> {
  await quietly(() => runAsync(writeGone(call, status, content)));
}

/** The 404 or 410 that a request got, unless it has succeeded since. */
function* findGone(call: Call<unknown>): Steps<Entry | undefined> {
  const { store } = call.cache.storage;
  const gone = yield* wait(store.read(goneRef(call)));
  const found = gone && (yield* wait(store.header(call)));
  return found && found.createdAt >= gone.header.createdAt ? undefined : gone;
}

export async function noteUnstored({ cache, name, key }: Call<unknown>, why: string): Promise<void> {
  const own = shortKey(key);
  await quietly(() =>
    updateRecord(cache.storage.store, name, (record) => {
      const { unstored = [] } = record;
      record.unstored = [[own, why] as const, ...unstored.filter(([other]) => other !== own)].slice(
        0,
        MOST_NOTED,
      );
      return !unstored.some(([other, reason]) => other === own && reason === why);
    }),
  );
}

function* whyUnstored({ cache, name, key }: Call<unknown>): Steps<string | undefined> {
  const { unstored } = yield* readRecord(cache.storage.store, name);
  return unstored?.find(([other]) => other === shortKey(key))?.[1];
}

interface Replayable<T> extends Call<T>, RequestHooks {
  unpack(entry: Entry): { reply: Reply; body: Buffer };
  read(reply: Reply, body: Buffer): T;
}

export async function replayOffline<T>(call: Replayable<T>): Promise<T> {
  const gone = await runAsync(findGone(call)).catch(() => undefined);
  if (gone) {
    const { reply, body } = call.unpack(gone);
    try {
      const value = call.read(reply, body);
      recordCall(call, call.key, gone.header, Computation.current());
      return value;
    } catch (error) {
      return runAsync(recover(call, { tag: 'new' }, error));
    }
  }
  try {
    return await runAsync(callCached(call, 'offline'));
  } catch (error) {
    if (codeOf(error) !== 'OFFLINE_MISS') throw error;
    const [why, miss] = await Promise.all([
      runAsync(whyUnstored(call)),
      runAsync(call.findChange('full')),
    ]).catch(() => []);
    const cause = why
      ? `When it was last sent, its answer was not stored: ${why}`
      : miss?.reason === 'header' && `It is stored with other headers: ${describeMiss(miss)}`;
    if (!cause) throw error;
    throw new FetchkeepError(
      'OFFLINE_MISS',
      `${call.preview()} is not in the cache, and the mode is 'offline'. ${cause}.`,
    );
  }
}
