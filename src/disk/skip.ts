import { dirname } from 'node:path';
import { codeOf, warnOnce } from '../errors/errors.js';
import { printable } from '../text/text.js';

// One file or folder that is out of reach, as after a run as root, must not stop the work on the others.

type Action = 'read' | 'removed';

/** Whether a failure is that of one path, rather than of the process or the store. */
export const isOutOfReach = (error: unknown): boolean =>
  /^(EACCES|EPERM|EROFS|EBUSY|EIO|EISDIR|ELOOP)$/.test(codeOf(error) ?? '');

/** Names the path in a warning, once for each folder. Any other kind of failure is thrown. */
export function skip(
  error: unknown,
  action: Action,
  path = (error as { path?: string }).path ?? '',
): undefined {
  if (!isOutOfReach(error)) throw error;
  warnOnce(
    /\.\w+$/.test(path) ? dirname(path) : path,
    action === 'read' ? 'NOT_READ' : 'NOT_REMOVED',
    printable(
      `${path} cannot be ${action} (${codeOf(error)}), so the work went on without it. If another user made it, remove it as that user, or take it over with chown.`,
    ),
  );
  return undefined;
}

export function orSkip<T>(path: string, action: Action, work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    return skip(error, action, path);
  }
}
