import { LINKS } from '../../identity/identity.js';
import type { Miss, MissReason } from './events.js';

type Hashes = Record<string, string>;

/** What a label starts with, and the reason that a change to it gives. The first that applies is named. */
const REASONS: [prefix: string, reason: MissReason][] = [
  ['package ', 'package'],
  ['code ', 'code'],
  ['value ', 'captured'],
  ['file ', 'file'],
  ['deps', 'deps'],
];

export function differingLabels(before: Hashes, after: Hashes): string[] {
  return [...new Set([...Object.keys(after), ...Object.keys(before)])].filter(
    (label) => before[label] !== after[label],
  );
}

/** Says how two sets of parts differ. Labels are `kind name`, or a bare `deps[n]`. */
export function describeChange(before: Hashes, after: Hashes): Miss | undefined {
  const labels = differingLabels(before, after);
  if (labels.length === 0) return undefined;
  // A name that is only on one side follows from an edit, which is named itself.
  const edited = labels.filter((label) => label !== LINKS && label in before && label in after);
  const named = edited.length > 0 ? edited : labels.filter((label) => label !== LINKS);
  const reason = REASONS.find(([start]) => named.some((label) => label.startsWith(start)))?.[1] ?? 'code';
  const shown = reason === 'package' ? named.filter((label) => label.startsWith('package ')) : named;
  const names = shown.map((label) => label.replace(/^(code|value|file|package) /, ''));
  return { reason, changed: names.length > 0 ? [...new Set(names)] : ['its helpers'] };
}
