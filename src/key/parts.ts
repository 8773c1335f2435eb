import { sha256 } from '../text/text.js';
import type { FileRef } from '../values/file.js';
import { shortHash } from './arguments.js';

/** All that a key is made of besides the identity. */
export interface KeyParts {
  /** The canonical text of the arguments. A file is in it by its name only. */
  argsText: string;
  /** The content of files and `deps`, by label. */
  inputs: [label: string, digest: string][];
  files?: FileRef[];
}

export function keyOf(identityHash: string, parts: KeyParts): string {
  return sha256(materialOf(identityHash, parts));
}

export function materialOf(identityHash: string, { argsText, inputs }: KeyParts): string {
  return inputs.length === 0
    ? identityHash + argsText
    : `${identityHash}${argsText}\n${JSON.stringify(inputs)}`;
}

export function aliasOf(identityHash: string, parts: KeyParts): { key: string; secret: () => string } {
  return { key: keyOf(identityHash, parts), secret: () => materialOf(identityHash, parts) };
}

/** The inputs as an entry records them. */
export function inputHashes({ inputs }: KeyParts): Record<string, string> {
  const hashes = new Map<string, string>();
  for (const [label, digest] of inputs) hashes.set(label, shortHash((hashes.get(label) ?? '') + digest));
  return Object.fromEntries(hashes);
}
