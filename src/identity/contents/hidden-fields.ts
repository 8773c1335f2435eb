import { types } from 'node:util';
import { type AnyFunction, privateStateOf, prototypeOf, sourceOf } from '../../objects/shapes.js';
import { valueIn } from '../runtime/inspector.js';
import type { InspectorCache } from '../runtime/inspector-cache.js';
import { type Contents, pairsOf, watchedAt, WatchedValue } from './watched-value.js';

/** Fields that an object does not show. Reading them again needs the inspector, which is spared where `isFixed`. */
interface HiddenFields {
  watched: WatchedValue;
  isFixed: boolean;
}

export function withAncestors(maker: unknown): AnyFunction[] {
  const isClass = typeof maker === 'function' && maker !== Function.prototype;
  return isClass ? [maker as AnyFunction, ...withAncestors(prototypeOf(maker))] : [];
}

function privateFieldsOf(
  program: InspectorCache,
  value: object,
  classes: AnyFunction[],
  isUsers: boolean,
): HiddenFields[] {
  const { inspector } = program.reader;
  const sources = classes.map(sourceOf);
  if (!inspector || !sources.some((source) => source.includes('.#'))) return [];
  const isMethod = (field: unknown): boolean =>
    typeof field === 'function' && sources.some((source) => source.includes(sourceOf(field)));
  const read = (): Contents =>
    inspector
      .privateMembersOf(value)
      .flatMap(({ name, value: field }) => (isMethod(field) ? [] : [name, field]));
  const watched = watchedAt(value, '#', () => new WatchedValue('keyed', read));
  const text = sources.join();
  const isAssignedTwice = (name: unknown): boolean =>
    text.split(new RegExp(`${String(name).replaceAll('$', '\\$')}\\s*(?:[-+*/|&?]*=(?!=)|\\+\\+|--)`))
      .length > 2;
  const mayChange = ([name, field]: [unknown, unknown]): boolean =>
    field === undefined || isAssignedTwice(name);
  return [{ watched, isFixed: !isUsers && ![...pairsOf(watched.latest)].some(mayChange) }];
}

function weakMapFieldsOf(program: InspectorCache, value: object, classes: AnyFunction[]): HiddenFields[] {
  const maps = new Set(
    classes
      .filter((link) => program.originOf(link) !== 'node')
      .flatMap((link) => program.internalsOf(link).scopes)
      .flatMap((scope) => Object.keys(scope.object).map((name) => valueIn(scope, name)))
      .filter((item): item is WeakMap<object, unknown> => types.isWeakMap(item) && item.has(value)),
  );
  if (maps.size === 0) return [];
  const read = (): Contents => [...maps].flatMap((map, index) => [`#${index}`, map.get(value)]);
  return [{ watched: watchedAt(value, WeakMap, () => new WatchedValue('keyed', read)), isFixed: false }];
}

/** An instance's `#private` fields, and what its classes keep for it in WeakMaps. */
export function hiddenFieldsOf(
  program: InspectorCache,
  value: object,
  maker: AnyFunction,
  { isUsers, isOutermost }: { isUsers: boolean; isOutermost: boolean },
): HiddenFields[] {
  const classes = withAncestors(maker);
  // Searching the scopes is slow, so it is done only where there is a sign of such a WeakMap.
  const mayUseWeakMaps =
    privateStateOf(maker) === 'compiled' ||
    (!isUsers && (isOutermost || Reflect.ownKeys(value).length === 0));
  return [
    ...privateFieldsOf(program, value, classes, isUsers),
    ...(mayUseWeakMaps ? weakMapFieldsOf(program, value, classes) : []),
  ];
}
