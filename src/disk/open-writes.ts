import { fstatSync, readdirSync } from 'node:fs';
import { isBlocking, Pause, type Steps } from '../async/steps.js';
import { attempt } from '../errors/errors.js';
import { linkStatOf, statOf } from './file-state.js';
import { unobserved } from './unobserved.js';

const LONGEST_WAIT_MS = 250;

/** Those of the paths that this process has open for writing. Windows does not tell. */
function openForWriting(paths: string[]): string[] {
  const open = new Set<string>();
  for (const fd of attempt(() => unobserved(() => readdirSync('/dev/fd'))) ?? []) {
    const stats = attempt(() => unobserved(() => fstatSync(Number(fd), { bigint: true })));
    if (stats?.isFile() && Number(linkStatOf(`/dev/fd/${fd}`)?.mode) & 0o200)
      open.add(`${stats.dev} ${stats.ino}`);
  }
  return (open.size > 0 ? paths : []).filter((path) => {
    const stats = statOf(path);
    return stats && open.has(`${stats.dev} ${stats.ino}`);
  });
}

/** Those that are still open for writing after a short wait. A stream closes its file a moment after it has finished. */
export function* stillBeingWritten(paths: string[]): Steps<string[]> {
  let open = paths.length > 0 ? openForWriting(paths) : [];
  for (let ms = 1; open.length > 0 && ms < LONGEST_WAIT_MS && !isBlocking(); ms *= 2) {
    yield new Pause(ms);
    open = openForWriting(open);
  }
  return open;
}
