// Inside a package's object, sockets, timers and promises are its work in progress, not its settings, and do not count.
import { types } from 'node:util';
import { classOf, isNativeSource, sourceOf } from '../../objects/shapes.js';
import type { Rule } from './rule.js';

/** An `Intl.NumberFormat`, say, whose settings are in the engine. */
function holdsNativeData(value: object): boolean {
  const maker = classOf(value)!;
  return (
    isNativeSource(sourceOf(maker)) &&
    !/^(Promise|Weak(Map|Set|Ref)|FinalizationRegistry)$/.test(maker.name) &&
    !types.isGeneratorObject(value)
  );
}

export const workInProgress: Rule = {
  name: 'work-in-progress',
  since: 2,
  skipsUnreadable: (value, { isInPackage }) => isInPackage && !holdsNativeData(value),
};
