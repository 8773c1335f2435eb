/** How an entry's body is laid out. The numbers are stored, so they never change. */
export const Codec = { json: 0, asciiJson: 1, buffer: 2, tree: 3 } as const;

/** A stretch of the binary data that follows a tree. */
export type Part = [offset: number, length: number];
export type Text = [encoding: 'latin1' | 'utf8' | 'utf16le', part: Part];
/** Text in the clear, or its redacted form beside the sealed original. */
export type Sealable = string | [redacted: string, sealed: string];
export type Property = [key: string, value: Node, enumerable: boolean];

export interface ResponseFields {
  status: number;
  statusText: string;
  headers: [string, Sealable][];
  url: Sealable;
  redirected: boolean;
  type: string;
}

/** A value as JSON. What JSON keeps exactly is embedded as it is, so that `JSON.parse` alone rebuilds it. */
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
  | ['date', number | null]
  | ['regexp', source: string, flags: string, lastIndex: number]
  | ['boxed', Node]
  | ['map', keys: Node, values: Node]
  | ['set', Node]
  | ['bytes', type: string, Part, maxByteLength?: number]
  | ['error', type: string]
  | ['exception', message: string, name: string]
  | ['url', string]
  | ['query', string]
  | ['blob', Part, type: string, file?: [name: string, lastModified: number]]
  | ['response', ResponseFields, Part | null]
  /** `className` is `null` for no prototype and `''` for the base's own. */
  | ['extended', base: Node, Property[], className: string | null];

export type NumberType =
  'Uint8Array' | 'Int8Array' | 'Uint16Array' | 'Int16Array' | 'Int32Array' | 'Float64Array';

/** The elements of a long array, or one field of all its rows. */
export type Column =
  | ['numbers', NumberType, Part, divisor: number]
  | ['strings', lengths: Column, blocks: Text[]]
  | ['constant', Node]
  | ['dictionary', size: number, values: Column, indices: Column]
  | ['dates', Column]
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

export const VIEW_TYPES = new Set([
  ...['Int8', 'Uint8', 'Uint8Clamped', 'Int16', 'Uint16', 'Int32', 'Uint32'].map((name) => `${name}Array`),
  ...['Float16', 'Float32', 'Float64', 'BigInt64', 'BigUint64'].map((name) => `${name}Array`),
  'DataView',
]);
export const ERROR_TYPES = new Set(
  ['', 'Eval', 'Range', 'Reference', 'Syntax', 'Type', 'URI', 'Aggregate'].map((name) => `${name}Error`),
);

/** Why a value cannot be stored, and where in the result it stands. */
export class Refusal extends Error {
  readonly path: (string | number)[] = [];
}
