// What a package's code shows that it keeps for itself does not count: random values, times, tallies and memos.
import { types } from 'node:util';
import { unobserved } from '../../disk/unobserved.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import {
  type AnyFunction,
  classOf,
  findProperty,
  isObject,
  isPlainPrototype,
  prototypeOf,
  sourceOf,
} from '../../objects/shapes.js';
import { withAncestors } from '../contents/hidden-fields.js';
import type { CodeReader } from '../runtime/code-reader.js';
import { InspectorCache } from '../runtime/inspector-cache.js';
import { syntax } from '../syntax/load.js';
import type { OwnNames } from '../syntax/own-names.js';
import { mayBeGiven } from './generated-ids.js';
import { GENERATED, type Position, type Rule, SKIPPED } from './rule.js';

const known = new WeakMap<object, OwnNames>();
const ownKeys = new WeakMap<object, string[]>();

/** A class has all its methods in its text. For any other function, its whole file is searched. */
function ownNamesOf(program: InspectorCache, maker: AnyFunction, packageName = ''): OwnNames {
  return getOrCreate(known, maker, () => {
    const text = withAncestors(maker).map(sourceOf).join('\n');
    const file = (): string => {
      const { location } = program.internalsOf(maker);
      return (location && program.reader.scripts?.fileOf(location.scriptId).source) ?? '';
    };
    const find = (): OwnNames => syntax().ownNamesIn(/^class\b/.test(text) ? text : file());
    return program.reader.remembered(`own ${packageName} ${text}`, find);
  });
}

/** A list or an object that starts random may well have been fitted to the user's data since. */
const isSimple = (value: unknown): boolean =>
  !isObject(value) || types.isDate(value) || types.isUint8Array(value);

function replaceOwnField(value: unknown, position: Position): unknown {
  const { key, holder, maker, program } = position;
  if (
    !maker ||
    typeof key !== 'string' ||
    value === undefined ||
    value === null ||
    typeof value === 'boolean'
  )
    return value;
  const mayBeMemo =
    /cache|memo/i.test(key) &&
    isObject(value) &&
    (types.isMap(value) || isPlainPrototype(prototypeOf(value)));
  if (!mayBeMemo && !isSimple(value)) return value;
  const { fields, others } = ownNamesOf(program, maker, position.packageName);
  // The program may set a field that it names.
  const isField = typeof holder === 'object' && classOf(holder) === maker && fields.includes(key);
  if (isField && !program.isInUserText(`.${key}`)) return SKIPPED;
  if (isField && program.isInUserText(`.${key} =`)) return value;
  const isGiven = (): boolean => !isObject(value) && mayBeGiven(`${value as string | number}`, position);
  return !mayBeMemo && others.includes(key) && !isGiven() ? GENERATED : value;
}

/** For an argument, which counts by its fields. The function may read any of them, so none goes that the program names. */
export function ownKeysOf(reader: CodeReader, value: object, maker: AnyFunction): string[] {
  const keys = getOrCreate(ownKeys, maker, () => {
    const program = new InspectorCache(reader);
    const { fields } = unobserved(() => ownNamesOf(program, maker));
    return unobserved(() => fields.filter((key) => !program.isInUserText(`.${key}`)));
  });
  return keys.filter(
    (key) => /cache|memo/i.test(key) || isSimple(findProperty(value, key)?.descriptor.value),
  );
}

export const ownFields: Rule = { name: 'own-fields', since: 3, replacesField: replaceOwnField };
