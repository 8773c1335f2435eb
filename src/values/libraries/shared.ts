import { createRequire } from 'node:module';
import { join } from 'node:path';
import { inspect, types } from 'node:util';
import { unobserved } from '../../disk/unobserved.js';
import { attempt } from '../../errors/errors.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import { load } from '../../platform/load.js';
import { type Frame, type ValueReader, type ValueType, valueType } from '../types.js';

/** Whether a value has all of these properties of its own. It runs no getter and no trap. */
export const hasOwn = (value: object, ...names: string[]): boolean =>
  !types.isProxy(value) && names.every((name) => Object.hasOwn(value, name));

const paths = new Map<string, string | undefined>();

/** The entry file of the user's copy of a package. */
export function resolveCopy(name: string, folder: string): string | undefined {
  return getOrCreate(paths, `${name}\0${folder}`, () =>
    attempt(() => unobserved(() => createRequire(join(folder, '_')).resolve(name))),
  );
}

export const loadCopy = <T>(path: string): T => unobserved(() => load(path) as T);

/** What the CLI shows for a value whose package it cannot use. */
export class StandIn {
  constructor(
    readonly text: string,
    readonly frame?: Frame,
  ) {}

  [inspect.custom](): string {
    return this.text;
  }
}

/** `shape` is what `shapeOf` gave. */
export function withoutPackage(reader: ValueReader, kind: string, shape: string, name: string): StandIn {
  if (!reader.isLenient) throw new TypeError(`${name} is not installed`);
  return new StandIn(`${kind} of ${shape}. Install ${name} here to see it.`);
}

export function shapeOf({ columns, length }: Frame): string {
  return `${length} rows with the columns ${columns.slice(0, 20).join(', ')}${columns.length > 20 ? ', …' : ''}`;
}

const rowsOf = (frame: Frame, inner: (member: unknown) => unknown): unknown[] =>
  Array.from({ length: frame.length }, (_, index) =>
    Object.fromEntries(frame.at(index).map((cell, column) => [frame.columns[column]!, inner(cell)])),
  );

/** What all tables share. */
export function tableOf<T>(
  frame: (value: T) => Frame,
): Pick<ValueType<T>, 'isExact' | 'isAfterFormat1' | 'frame' | 'preview' | 'json'> {
  return {
    isExact: true,
    isAfterFormat1: true,
    frame,
    preview: (value) => `[${frame(value).length} rows]`,
    json: (value, inner) => rowsOf(frame(value), inner),
  };
}

export const standIn = valueType<StandIn>({
  name: 'StandIn',
  is: (value) => value instanceof StandIn,
  frame: ({ frame }) => frame,
  json: ({ frame, text }, inner) => (frame ? rowsOf(frame, inner) : text),
});

/** `digits` with a point put `scale` places from its end. */
export function scaled(digits: string, scale: number): string {
  if (scale <= 0) return digits;
  const padded = digits.replace(/\d+/, (whole) => whole.padStart(scale + 1, '0'));
  return `${padded.slice(0, -scale)}.${padded.slice(-scale)}`;
}
