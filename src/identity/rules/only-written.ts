// What a function only writes to does not count: a counter, a list that it adds to, a stream.
import { types } from 'node:util';
import { type AnyFunction, isObject } from '../../objects/shapes.js';
import { libraryTypeOf, typeOf } from '../../values/table.js';
import type { Rule } from './rule.js';

/** Whether the engine defines what its methods do, so that the name of one tells. */
export function isBuiltInValue(value: unknown): value is object {
  return (
    isObject(value) &&
    (Array.isArray(value) ||
      types.isWeakMap(value) ||
      types.isWeakSet(value) ||
      (typeOf(value, 'key') !== undefined && !libraryTypeOf(value, 'key')))
  );
}

const isOutputStream = (value: unknown): boolean =>
  isObject(value) && 'writableLength' in value && !('read' in value);

export const onlyWritten: Rule = {
  name: 'only-written',
  since: 2,
  // A variable that is only counted up is not even watched, since each reading of one needs the inspector.
  skipsReference: ({ role, change, path }) => role === undefined && change === 'count' && path.length === 1,
  skipsMention({ role, use, change, path }, { value, holder, partial }, { program }) {
    if (role !== undefined || partial) return false;
    if (use !== 'call') return true;
    if (typeof value !== 'function' || program.originOf(value as AnyFunction) !== 'node') return false;
    const isOutput = isOutputStream(holder) && /^(write|end)$/.test(path.at(-1)!);
    return isOutput || (change !== undefined && isBuiltInValue(holder));
  },
};
