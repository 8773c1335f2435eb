import { type AnyFunction, isNativeSource, sourceOf } from '../shapes.js';
import { wordsOf } from '../text.js';

const PROTOTYPES = [
  Object,
  Array,
  String,
  Number,
  BigInt,
  Boolean,
  Date,
  RegExp,
  Map,
  Set,
  Promise,
  Function,
];
const HOLDERS: [label: string, holder: object][] = [
  ...PROTOTYPES.flatMap((maker): [string, object][] => [
    [maker.name, maker],
    [`${maker.name}.prototype`, maker.prototype as object],
  ]),
  ['Math', Math],
  ['JSON', JSON],
];
/** The engine calls these without any code naming them. */
const IMPLICIT = ['toJSON', 'toString', 'valueOf'];

/** The functions that the program has put on built-in classes, such as `Array.prototype.sum`, if this code names them. */
export function findPatches(sources: string[]): [label: string, fn: AnyFunction][] {
  const words = wordsOf(sources.join(' '));
  const patches: [string, AnyFunction][] = [];
  for (const [label, holder] of HOLDERS) {
    for (const key of Object.getOwnPropertyNames(holder)) {
      if (!words.has(key) && !IMPLICIT.includes(key)) continue;
      const { get, value } = Object.getOwnPropertyDescriptor(holder, key) as {
        get?: unknown;
        value?: unknown;
      };
      const fn = get ?? value;
      if (typeof fn === 'function' && !isNativeSource(sourceOf(fn)))
        patches.push([`${label}.${key}`, fn as AnyFunction]);
    }
  }
  return patches;
}
