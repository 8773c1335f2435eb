// Starts the record of a run, and turns it into an entry's metadata.
import type { Steps } from '../../async/steps.js';
import { observeFiles } from '../../disk/observe.js';
import type { Meta } from '../../store/header.js';
import { Computation } from '../run/computation.js';
import { modeOf } from '../settings/mode.js';
import { noteKeptByPackages } from '../surroundings/note.js';
import { observeSurroundings } from '../surroundings/observe.js';
import { isLeftOut } from '../surroundings/state.js';
import type { Call, Objection } from '../types.js';
import { storeBlocks } from './blocks.js';
import { dependenciesOf, outside, recordAnew } from './dependencies.js';
import { listFiles } from './entry-files.js';
import { observeHandOvers } from './hand-overs.js';
import { nameFiles } from './named-files.js';
import { onFileAccess } from './record-files.js';
import { Dependencies } from './run-record.js';

/** Records what happens outside any call, for as long as an outermost call is under way. */
function observeOutside(call: Call<unknown>): () => void {
  const { names } = outside;
  if (names.size === 0) {
    // No function's options apply there.
    const settings = {
      ...call.settings,
      ignore: [],
      ignoreCredentials: false,
      version: undefined,
      ttl: Infinity,
      hasTtl: false,
    };
    const stand = Object.create(call, { settings: { value: settings } }) as Call<unknown>;
    [outside.run, outside.caller] = [new Computation(stand, undefined), new Computation(stand, undefined)];
    recordAnew(outside.run).received = recordAnew(outside.caller);
  }
  names.set(call.name, (names.get(call.name) ?? 0) + 1);
  return () => {
    const left = names.get(call.name)! - 1;
    if (left > 0) names.set(call.name, left);
    else names.delete(call.name);
    if (names.size === 0) outside.run = outside.caller = undefined;
  };
}

/** Starts the record anew, before each attempt. An HTTP request uses nothing. */
export function startRecording(computation: Computation): void {
  const { call, parent } = computation;
  const { asFunction, settings, cache } = call;
  computation.seen = cache.notes.invalidations.latest;
  if (!asFunction) return;
  const record = recordAnew(computation);
  // With caching off, the run is as plain as it can be. A caller that is cached is observing already.
  if (modeOf(call) === 'off') return;
  nameFiles(computation);
  computation.observe = () => {
    const stops = [
      observeSurroundings(computation, record),
      settings.trackFiles !== false && observeFiles(onFileAccess),
      !settings.sync && observeHandOvers(computation, record),
      !settings.sync && !parent && observeOutside(call),
    ];
    return () => stops.forEach((stop) => stop && stop());
  };
}

/** All that a run depends on, with what it was handed. Only the blocks stay apart. */
function wholeOf(own: Dependencies): Dependencies {
  if (!own.received) return own;
  const whole = new Dependencies();
  whole.addAll(own.received);
  whole.addAll(own);
  for (const [path, file] of own.received.list.files) own.files.add(path, file);
  return whole;
}

/** What the entry says of its dependencies, or why there must be no entry. */
export function* listDependencies(
  computation: Computation,
  result: unknown,
): Steps<Partial<Meta> | Objection> {
  const { call } = computation;
  const own = dependenciesOf(computation);
  if (!own) return {};
  noteKeptByPackages(computation);
  const { calls, surroundings, objection } = wholeOf(own);
  if (objection) return objection;
  const files = yield* listFiles(call, own.files, result);
  const listed =
    'changed' in files ? files : { ...files, ...(yield* storeBlocks(call, own.received?.list.blocks ?? [])) };
  if ('changed' in listed)
    return { cause: 'INPUT_CHANGED', why: `the file ${listed.changed} changed during the call`, advice: '' };
  const inner = calls.list(call.cache.storage);
  const counted = [...surroundings].filter(([label]) => !isLeftOut(call, label));
  return {
    ...listed,
    inner: inner.length > 0 ? inner : undefined,
    surroundings: counted.length > 0 ? Object.fromEntries(counted) : undefined,
  };
}
