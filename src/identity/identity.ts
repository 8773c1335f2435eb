import { sha256 } from '../text.js';
import type { FileRef } from '../values/file.js';

export interface Identity {
  hash: string;
  /** A short hash of the code alone, without the captured values. */
  code: string;
  /** A short hash for each helper (`code name`) and captured value (`value name`), to say later what changed. */
  parts: Record<string, string>;
  untracked: string[];
  state?: string[];
  /** Captured `file()`s, which are checked at each call. */
  files: FileRef[];
  /** Whether another receiver could give another identity. */
  usesThis: boolean;
  /** Whether the code reads from a receiver, and there was none. */
  needsThis?: boolean;
  /** The captured variables that had no value yet, and have one now. */
  findLate?: () => string[];
  /** Why results cannot be cached safely, if so. */
  untraceable?: string;
}

export function fixedIdentity(part: string, text: string): Identity {
  const hash = sha256(text);
  return {
    hash,
    code: hash.slice(0, 16),
    parts: { [part]: hash.slice(0, 12) },
    untracked: [],
    files: [],
    usesThis: false,
  };
}
