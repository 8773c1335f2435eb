// A function that the program has put on a built-in class, such as `Array.prototype.sum`, counts where code names it.
import { untwin } from '../../disk/unobserved.js';
import { type AnyFunction, isNativeSource, prototypeOf, sourceOf } from '../../objects/shapes.js';
import { wordsOf } from '../../text/text.js';

/** A fake clock may be in place as this file loads. Its `Date` extends the real one, or shares its prototype. */
const RealDate =
  [Date, prototypeOf(Date), Date.prototype.constructor].find(
    (maker) => typeof maker === 'function' && maker.name === 'Date' && isNativeSource(sourceOf(maker)),
  ) ?? Date;

const PROTOTYPES = [
  Object,
  Array,
  String,
  Number,
  BigInt,
  Boolean,
  RealDate as DateConstructor,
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

const MUCH_TEXT = 10_000;

export function findPatches(sources: string[]): [label: string, fn: AnyFunction][] {
  const text = sources.join(' ');
  // In much text, finding the words takes longer than looking at each member.
  let words = text.length < MUCH_TEXT ? wordsOf(text) : undefined;
  const isNamed = (key: string): boolean => IMPLICIT.includes(key) || (words ??= wordsOf(text)).has(key);
  const patches: [string, AnyFunction][] = [];
  for (const [label, holder] of HOLDERS) {
    for (const key of Object.getOwnPropertyNames(holder)) {
      if (words && !isNamed(key)) continue;
      const { get, value } = Object.getOwnPropertyDescriptor(holder, key) as {
        get?: unknown;
        value?: unknown;
      };
      const fn = untwin(get ?? value);
      if (typeof fn === 'function' && !isNativeSource(sourceOf(fn)) && isNamed(key))
        patches.push([`${label}.${key}`, fn as AnyFunction]);
    }
  }
  return patches;
}

/** The methods of built-in classes that have one of these names. */
export function methodsNamed(names: ReadonlySet<string>): [label: string, holder: object, key: string][] {
  return HOLDERS.filter(([label]) => label.endsWith('.prototype')).flatMap(([label, holder]) =>
    Object.getOwnPropertyNames(holder).flatMap((key): [string, object, string][] =>
      names.has(key) ? [[`${label}.${key}`, holder, key]] : [],
    ),
  );
}
