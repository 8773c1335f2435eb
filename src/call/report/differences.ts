import { type Causes, LINKS, ORDER } from '../../identity/identity.js';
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

export const nameOf = (label: string): string => label.replace(/^(code|value|file|package) | #\d+$/g, '');

/** A part's names for a program, and for a person. */
function namesOf(label: string, causes?: Causes, marks?: Hashes): [changed: string[], shown: string[]] {
  const name = nameOf(label);
  const place = causes?.placeOf(label);
  if (place !== undefined || !causes) return [[name], [place ? `${name} (${place})` : name]];
  const { names, isInPackage } = causes.fieldsOf(label, marks?.[label]);
  // Which method of a client was called says nothing about what has changed in it.
  const whole = isInPackage ? /^(this\.)?[^.]*/.exec(name)![0] : name;
  return [isInPackage && names.length > 0 ? names : [whole], names.length > 0 ? names : [whole]];
}

/** Says how two sets of parts differ. Labels are `kind name`, or a bare `deps[n]`. `marks` are those of `before`. */
export function describeChange(
  before: Hashes,
  after: Hashes,
  causes?: Causes,
  marks?: Hashes,
): Miss | undefined {
  const labels = differingLabels(before, after);
  if (labels.length === 0) return undefined;
  const parts = labels.filter((label) => label !== LINKS && label !== ORDER);
  // A name that is only on one side follows from an edit, which is named itself.
  const edited = parts.filter((label) => label in before && label in after);
  const named = edited.length > 0 ? edited : parts;
  const reason = REASONS.find(([start]) => named.some((label) => label.startsWith(start)))?.[1] ?? 'code';
  const names = named
    .filter((label) => reason !== 'package' || label.startsWith('package '))
    .map((label) => namesOf(label, causes, marks));
  const [changed, shown] = [0, 1].map((side) => [...new Set(names.flatMap((pair) => pair[side]!))]) as [
    string[],
    string[],
  ];
  if (changed.length === 0) return { reason, changed: ['its helpers'] };
  return shown.join() === changed.join() ? { reason, changed } : { reason, changed, shown };
}
