// Starts the record of a run, and turns it into an entry's metadata.
import type { Steps } from '../../async/steps.js';
import { observeFiles } from '../../disk/observe.js';
import type { Meta } from '../../store/header.js';
import type { Computation } from '../run/computation.js';
import { modeOf } from '../settings/mode.js';
import { dependenciesOf, recordAnew } from './dependencies.js';
import { listFiles, onFileAccess } from './record-files.js';

/** Starts the record anew, before each attempt. An HTTP request uses nothing. */
export function startRecording(computation: Computation): void {
  const { asFunction, settings, cache } = computation.call;
  computation.seen = cache.notes.invalidations.latest;
  if (!asFunction) return;
  recordAnew(computation);
  // With caching off, the run is as plain as it can be. A caller that tracks files is observing already.
  if (settings.trackFiles !== false && modeOf(computation.call) !== 'off')
    computation.observe = () => observeFiles(onFileAccess);
}

/** What the entry says of its dependencies, or the name of a file that changed while it was being used. */
export function* listDependencies(
  computation: Computation,
  result: unknown,
): Steps<Partial<Meta> | { changed: string }> {
  const { call } = computation;
  const { files, calls } = dependenciesOf(computation) ?? {};
  if (!files || !calls) return {};
  const inner = calls.list(call.cache.storage);
  return { ...(yield* listFiles(call, files, result)), inner: inner.length > 0 ? inner : undefined };
}
