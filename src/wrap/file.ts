import { recordFile } from '../call/dependencies/dependencies.js';
import { markInternal } from '../identity/runtime/registry.js';
import { type FileArgument, toFileRef } from '../values/file.js';

/**
 * Marks a file or folder whose content a result depends on: as an argument, in `deps`, or inside the function.
 * It is checked at each call. A wrapped function receives the path as a string.
 *
 * @example
 * await countRows(file('sales.csv'));
 */
export function file(path: string | URL): FileArgument {
  const marked = toFileRef(path);
  recordFile(String(marked));
  return marked as unknown as FileArgument;
}
markInternal(file);
