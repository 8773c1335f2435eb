// The runtime's own objects do not count: its globals and modules, abort signals, standard streams. Nor do fetchkeep's.
import { attempt } from '../../errors/errors.js';
import { type Fields, findProperty } from '../../objects/shapes.js';
import { isBuiltIn } from '../runtime/origin.js';
import { isLoader, isNamespace } from '../runtime/paths.js';
import { internalParts } from '../runtime/registry.js';
import type { Rule } from './rule.js';

export const runtimeObjects: Rule = {
  name: 'runtime-objects',
  since: 2,
  skipsObject(value) {
    if (internalParts.has(value) || value === process || value === globalThis || value === console)
      return true;
    if (Array.isArray(value) || ArrayBuffer.isView(value)) return false;
    const memberOf = (key: PropertyKey): unknown => findProperty(value, key)?.descriptor.value;
    if (/^Abort(Signal|Controller)$/.test(String(memberOf(Symbol.toStringTag)))) return true;
    if (isLoader(value, '') || isBuiltIn(value)) return true;
    if (isNamespace(value)) return isBuiltIn((attempt(() => (value as Fields).default) as object) ?? value);
    return memberOf('_isStdio') === true;
  },
};
