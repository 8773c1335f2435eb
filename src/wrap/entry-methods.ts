// `has`, `explain`, `delete` and `clear`: a wrapper's methods that work on its entries and never run the function.
import { existsSync } from 'node:fs';
import { quietly, runAsync, type Steps, wait } from '../async/steps.js';
import { invalidate } from '../call/notes/invalidations.js';
import { noteChanges } from '../call/notes/record.js';
import { explain, type Explanation } from '../call/report/explain.js';
import { describeMiss } from '../call/report/log.js';
import { modeOf } from '../call/settings/mode.js';
import { remoteOf } from '../call/settings/remote.js';
import { asStoreFailure } from '../errors/errors.js';
import type { OpenStore } from '../store/open.js';
import { removeAll, removingUnusedFiles } from '../store/remove.js';
import { removeStates } from '../store/states.js';
import { FunctionCall } from './function-call.js';
import { GeneratorCall } from './generator-call.js';
import { Batch } from './loops/batch.js';
import type { WrappedFunction } from './wrapped-function.js';

/** Finding the receiver may throw. Done within the steps, that becomes a rejection. */
export type Receiver = () => unknown;

/** The call that these arguments would make, or with `batch` those of the items. */
function* inspectCalls(wrapped: WrappedFunction, self: Receiver, args: unknown[]): Steps<FunctionCall[]> {
  if (wrapped.settings.batch) {
    const [batch, calls] = [new Batch(wrapped, self(), args, false), [] as FunctionCall[]];
    while (calls.length < batch.length) calls.push(yield* batch.callFor(calls.length));
    return calls;
  }
  const Kind = wrapped.isGenerator ? GeneratorCall : FunctionCall;
  const call = new Kind(wrapped, self(), args, modeOf(wrapped) === 'check' ? 'check' : 'normal', false);
  yield* wait(call.prepare());
  return [call];
}

function* explainCall(call: FunctionCall, wantsReason: boolean): Steps<Explanation> {
  const mode = modeOf(call.wrapped);
  const { untraceable, identities } = call;
  const unseen = {
    untracked: identities.flatMap(({ untracked }) => untracked),
    state: identities.flatMap(({ state }) => state ?? []),
  };
  if (mode !== 'off' && !untraceable) return { ...(yield* explain(call, mode, wantsReason)), ...unseen };
  const kind = mode === 'off' ? 'off' : 'untraceable';
  const reason = mode === 'off' ? describeMiss({ reason: kind, changed: [] }) : untraceable!;
  return { hit: false, kind, reason, changed: [], ...unseen };
}

/** A batch is explained by its first item that would miss. */
export function* explainCalls(
  wrapped: WrappedFunction,
  self: Receiver,
  args: unknown[],
  wantsReason: boolean,
): Steps<Explanation> {
  let found: Explanation = {
    hit: true,
    kind: 'hit',
    reason: 'no items',
    changed: [],
    untracked: [],
    state: [],
  };
  for (const call of yield* inspectCalls(wrapped, self, args)) {
    found = yield* explainCall(call, wantsReason);
    if (!found.hit) break;
  }
  return found;
}

export function* hasEntry(wrapped: WrappedFunction, self: Receiver, args: unknown[]): Steps<boolean> {
  return (yield* explainCalls(wrapped, self, args, false)).hit;
}

/** Without a cache there is nothing to mark, unless a bucket could bring it back. */
const needsMarks = ({ dir, settings }: WrappedFunction, { store }: OpenStore): boolean =>
  store.shared || remoteOf(settings) !== undefined || existsSync(dir);

export function* deleteEntries(wrapped: WrappedFunction, self: Receiver, args: unknown[]): Steps<boolean> {
  const calls = yield* inspectCalls(wrapped, self, args);
  if (!calls[0]) return false;
  const { name, storage } = calls[0].cache;
  const keys: string[] = [];
  for (const call of calls)
    keys.push(...[call, ...(call.untraceable ? [] : yield* call.findAliases())].map(({ key }) => key));
  let hadEntry = false;
  try {
    for (const ref of keys.map((key) => ({ name, key })))
      hadEntry = (yield* removingUnusedFiles(storage, ref, removeStates(storage.store, ref))) || hadEntry;
    if (needsMarks(wrapped, storage)) yield* invalidate(storage.store, name, keys);
  } catch (error) {
    throw asStoreFailure(error);
  }
  return hadEntry;
}

export async function clear(wrapped: WrappedFunction): Promise<number> {
  const cache = await wrapped.open();
  const { storage, name } = modeOf(wrapped) === 'check' ? cache.readOnly() : cache;
  let entries = 0;
  await storage.store.list(name, async (page) => {
    // Also before the removal, which may be interrupted.
    if (entries === 0 && page.length > 0) await quietly(() => runAsync(invalidate(storage.store, name)));
    entries += (await removeAll(storage, page)).length;
  });
  await storage.store.compact();
  if (needsMarks(wrapped, storage)) await runAsync(invalidate(storage.store, name));
  noteChanges.count++;
  return entries;
}
