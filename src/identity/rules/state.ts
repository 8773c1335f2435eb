// What a function both reads and changes counts by its first value. This file tells the kinds of such state apart.
import { types } from 'node:util';
import type { WatchedValue } from '../contents/watched-value.js';
import type { Change, Role } from '../syntax/accesses.js';

/** A variable, a property or an object, with all that one function does to it. */
export interface Usage {
  target: object;
  label: string;
  changes: Set<Change>;
  roles: Set<Role>;
  /** Where a change to it shows. */
  watched: WatchedValue[];
  /** An object of a package's that is drawn from, as a random generator is. */
  isDrawnFrom?: boolean;
  /** Its changes cannot be seen, so each run is taken to make one. */
  isOpaque?: boolean;
}

export const isCounter = ({ changes }: Usage): boolean => changes.size === 1 && changes.has('count');

/** Whether one call's result builds on what earlier calls did. A memo, a lazy value or a clock does not. */
export function isOrdered({ target, changes, roles, isDrawnFrom }: Usage): boolean {
  if (isDrawnFrom) return true;
  if (changes.has('clock')) return false;
  if (changes.has('accumulate') || changes.has('count')) return roles.has('data') || roles.has('keyed');
  const isCollection = types.isMap(target) || types.isSet(target);
  return isCollection && changes.has('replace') && roles.has('data') && !roles.has('keyed');
}

/** Whether it is changed for others to see. A counter, a clock, a memo or a lazy value is the function's own affair. */
export function isOutput({ changes, roles }: Usage): boolean {
  if (changes.has('clock')) return false;
  const isKeptForItself =
    roles.has('keyed') || (roles.has('data') && (roles.has('test') || changes.has('default')));
  return (
    changes.has('accumulate') || ((changes.has('replace') || changes.has('default')) && !isKeptForItself)
  );
}

/** Whether the function puts something there to use it later, as in a memo or a lazy value. */
export function isKeptForUse({ changes, roles }: Usage): boolean {
  return (
    !changes.has('clock') &&
    (changes.has('default') || changes.has('replace')) &&
    (roles.has('data') || roles.has('keyed'))
  );
}
