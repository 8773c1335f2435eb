// Whether an instance has state that a copy of its properties would lack.
import { types } from 'node:util';
import type { ClassExpression, ExpressionStatement, Program } from 'estree';
import { attempt } from '../../errors/errors.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import {
  type AnyFunction,
  COMPILED_PRIVATE,
  isObject,
  nativeClassName,
  privateStateOf,
  prototypeOf,
  sourceOf,
} from '../../objects/shapes.js';
import { wordsOf } from '../../text/text.js';
import { variablesOf } from './reach.js';
import { syntax } from '../syntax/load.js';

const MOST_HELPERS = 30;

interface Hiding {
  hasPrivateMembers: boolean;
  weakCollections: (WeakMap<object, unknown> | WeakSet<object>)[];
}

/** A private method that only the constructor calls is not missed by a copy. Any other private member is. */
function needsPrivateMembers(maker: AnyFunction): boolean {
  const source = sourceOf(maker);
  if (COMPILED_PRIVATE.test(source)) return true;
  if (!source.includes('#') || !source.startsWith('class')) return false;
  const program = syntax().parse(`(${source})`) as Program | undefined;
  if (!program) return privateStateOf(maker) !== 'none';
  const { body: members } = ((program.body[0] as ExpressionStatement).expression as ClassExpression).body;
  const statics = members.flatMap((member) =>
    member.type !== 'StaticBlock' && member.static ? syntax().nodesIn(member.key) : [],
  );
  const isOfInstance = (name: string): boolean =>
    !statics.some((key) => key.type === 'PrivateIdentifier' && key.name === name);
  return members.some((member) => {
    const isMethod = member.type === 'MethodDefinition';
    if (isMethod && member.kind === 'constructor') return false;
    // Whatever calls a private method, other than the constructor, is found in its own turn.
    if (isMethod && member.key.type === 'PrivateIdentifier' && !member.static) return false;
    return syntax()
      .nodesIn(member)
      .some((node) => node.type === 'PrivateIdentifier' && isOfInstance(node.name));
  });
}

/** Those that a class sees, or a helper that it names. */
function weakCollectionsNear(maker: AnyFunction): Hiding['weakCollections'] {
  const variables = variablesOf(maker);
  const named = [...wordsOf(sourceOf(maker))].map((name) => variables.get(name)).filter(isObject);
  const members = named.flatMap((item): unknown[] =>
    types.isProxy(item) || typeof item === 'function' || Array.isArray(item) || ArrayBuffer.isView(item)
      ? []
      : (attempt(() =>
          Object.values(Object.getOwnPropertyDescriptors(item))
            .slice(0, MOST_HELPERS)
            .map(({ value }) => value as unknown),
        ) ?? []),
  );
  const helpers = [...named, ...members].filter((item) => typeof item === 'function').slice(0, MOST_HELPERS);
  return [variables, ...helpers.map((helper) => variablesOf(helper as AnyFunction))]
    .flatMap((scope) => [...scope.values()])
    .concat(members)
    .filter((item): item is WeakSet<object> => types.isWeakMap(item) || types.isWeakSet(item));
}

const hidings = new WeakMap<object, Hiding>();

function hidingOf(prototype: object): Hiding {
  const makers: AnyFunction[] = [];
  for (
    let link: object | null = prototype;
    link && nativeClassName(link) === undefined;
    link = prototypeOf(link)
  ) {
    const maker: unknown = Object.getOwnPropertyDescriptor(link, 'constructor')?.value;
    if (typeof maker === 'function') makers.push(maker as AnyFunction);
  }
  return {
    hasPrivateMembers: makers.some(needsPrivateMembers),
    weakCollections: [...new Set(makers.flatMap(weakCollectionsNear))],
  };
}

export function hasHiddenState(value: object): boolean {
  const prototype = prototypeOf(value)!;
  const { hasPrivateMembers, weakCollections } = getOrCreate(hidings, prototype, () => hidingOf(prototype));
  return hasPrivateMembers || weakCollections.some((collection) => collection.has(value));
}
