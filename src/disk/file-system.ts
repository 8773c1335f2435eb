import {
  accessSync,
  constants,
  type Dirent,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  unlinkSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { attempt, codeOf } from '../errors/errors.js';
import { eager, Pause, type Steps } from '../async/steps.js';

export const PRIVATE_FILE = 0o600;
export const PRIVATE_FOLDER = 0o700;

export function isAbsent(error: unknown): boolean {
  return codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR';
}

/** Nothing when the file is not there; any other failure is thrown. */
export function ifPresent<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw error;
  }
}

export function removeFile(path: string): void {
  ifPresent(() => unlinkSync(path));
}

export function readText(path: string): string | undefined {
  return ifPresent(() => readFileSync(path, 'utf8'));
}

export function listFolder(path: string): Dirent[] {
  return ifPresent(() => readdirSync(path, { withFileTypes: true })) ?? [];
}

export function isWritable(path: string): boolean {
  return attempt(() => accessSync(path, constants.W_OK) ?? true) === true;
}

const isOwn = (path: string): boolean =>
  !process.geteuid || attempt(() => statSync(path).uid) === process.geteuid();

/** Windows refuses a rename while a reader or a virus scanner has either file open. */
export const renameWithRetries = eager(function* (from: string, to: string): Steps<void> {
  for (let delay = 5; ; delay *= 2) {
    try {
      return renameSync(from, to);
    } catch (error) {
      if (delay > 320 || !['EPERM', 'EACCES', 'EBUSY'].includes(codeOf(error) ?? '')) throw error;
      // No wait mends a folder that may not be written to, or in which another user decides what may be replaced.
      if (!isWritable(dirname(to)) || !isOwn(dirname(to))) throw error;
      yield new Pause(delay);
    }
  }
});

let toRemoveAtExit: Set<string> | undefined;

/** Removes a file when the process ends, or when the returned function is called. */
export function removeAtExit(path: string): () => void {
  if (!toRemoveAtExit)
    process.once('exit', () => toRemoveAtExit?.forEach((file) => attempt(() => removeFile(file))));
  (toRemoveAtExit ??= new Set()).add(path);
  return () => void (toRemoveAtExit?.delete(path) && attempt(() => removeFile(path)));
}
