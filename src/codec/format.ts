import type { Part } from '../values/types.js';

/** How an entry's body is laid out. The numbers are stored, so they never change. */
export const Codec = { json: 0, asciiJson: 1, buffer: 2, tree: 3 } as const;

export type Text = [encoding: 'latin1' | 'utf8' | 'utf16le', part: Part];
export type Property = [key: string, value: Node, enumerable: boolean];

/**
 * A value as JSON. What JSON keeps exactly is embedded as it is, so that `JSON.parse` alone rebuilds it.
 * A node may also be the tag and fields of a row in `values/`.
 */
export type Node =
  | ['json', unknown]
  | ['undefined']
  | ['number', string]
  | ['bigint', string]
  | ['text', Text]
  | ['ref', id: number]
  | ['shared', id: number, Node]
  | ['patched', skeleton: object, patches: [string | number, Node][]]
  | ['sparse', length: number]
  | ['table', length: number, Column]
  /** `className` is `null` for no prototype and `''` for the base's own. */
  | ['extended', base: Node, Property[], className: string | null];

export type NumberType =
  'Uint8Array' | 'Int8Array' | 'Uint16Array' | 'Int16Array' | 'Int32Array' | 'Float64Array';

/** The elements of a long array, or one field of all its rows. A numeric row in `values/` adds `[its tag, Column]`. */
export type Column =
  | ['numbers', NumberType, Part, divisor: number]
  | ['strings', lengths: Column, blocks: Text[]]
  | ['constant', Node]
  | ['dictionary', size: number, values: Column, indices: Column]
  | ['rows', keys: string[], Column[]]
  | ['lists', lengths: Column, total: number, Column]
  | ['mixed', groupOfEach: Column, groups: [size: number, Column][]]
  | ['nodes', Node];

export type Class = abstract new (...args: never[]) => object;

export interface CodecOptions {
  classes?: readonly Class[];
  /** Known only to someone who has the call's arguments. Seals the credentials in a `Response`. */
  secret?: () => string;
  /** For the CLI: an unknown class becomes a stand-in with the same name. */
  lenient?: boolean;
}

export interface Encoded {
  codec: number;
  chunks: Uint8Array[];
}

/** Why a value cannot be stored, and where in the result it stands. */
export class Refusal extends Error {
  readonly path: (string | number)[] = [];
}
