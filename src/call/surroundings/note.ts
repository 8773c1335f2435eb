// Records that the running function has used a part of its surroundings.
import { isObserved } from '../../disk/unobserved.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import type { Frame } from '../../platform/stack.js';
import { addSurrounding, dependenciesOf, usingNow } from '../dependencies/dependencies.js';
import type { Computation } from '../run/computation.js';
import { stateNow } from './state.js';

/** The running computation, unless it has recorded this part of its surroundings already. */
export function lacking(label: string): Computation | undefined {
  const computation = isObserved() ? usingNow() : undefined;
  return dependenciesOf(computation)?.surroundings.has(label) === false ? computation : undefined;
}

export function note(label: string, computation = lacking(label)): void {
  if (computation) addSurrounding(computation, label, stateNow(computation.call, label));
}

/** By package: what it has read. It may well keep the answer, and not ask again in a later call. */
const readByPackages = new Map<string, Set<string>>();

const packagesIn = (frames: Frame[]): string[] => {
  const end = frames.findIndex(({ owner }) => owner === 'user' || owner === 'fetchkeep');
  return frames
    .slice(0, end < 0 ? undefined : end)
    .flatMap(({ owner }) => (owner === 'runtime' ? [] : owner));
};

/** For what a package may have asked for. `ignore` can name any package that is on the way. */
export function noteFrom(frames: Frame[], label: string, computation: Computation): void {
  const packages = packagesIn(frames);
  for (const name of packages) getOrCreate(readByPackages, name, () => new Set()).add(label);
  if (!packages.some((name) => computation.call.settings.ignore.includes(name))) note(label, computation);
}

/** Gives a run that has ended what its packages read in earlier runs. */
export function noteKeptByPackages(computation: Computation): void {
  const { parts } = computation.call.asFunction!.identity;
  for (const [name, labels] of readByPackages)
    for (const label of name.replace(':', ' ') in parts ? labels : []) note(label, computation);
}
