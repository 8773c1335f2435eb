import type { AnyFunction } from '../objects/shapes.js';
import type { Serializers } from '../values/serializers.js';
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
  /** The class is `null` for no prototype, `''` for the base's own, a name in `classes`, or the index of a reference. */
  | ['extended', base: Node, Property[], className: string | number | null]
  /** Wraps the whole value. */
  | ['references', ProgramRef[], Node]
  | ['function', reference: number]
  /** An object that a class holds or names, such as a member of an enum, with a copy for when that has changed. */
  | ['constant', reference: number, route: string[], Node]
  | ['serialized', name: string, mark: string, data: Node];

/** A class or a function of the program: its name, and the steps that lead to it. */
export type ProgramRef = [name: string, route: string[]];

/** What storing needs to know of the running program. It comes from the layer above, which follows functions. */
export interface Program {
  referenceToClass(prototype: object, name: string): ProgramRef | undefined;
  referenceTo(fn: AnyFunction): ProgramRef | undefined;
  /** Throws if the program holds no such function. */
  resolve(reference: ProgramRef): AnyFunction;
  /** The objects that a class holds or names, each with its route from the class. */
  constantsOf(maker: AnyFunction): Map<object, string[]>;
  follow(from: AnyFunction, route: string[]): unknown;
  /** Whether an instance has state that its properties do not show. */
  hasHiddenState(value: object): boolean;
}

export type NumberType =
  'Uint8Array' | 'Int8Array' | 'Uint16Array' | 'Int16Array' | 'Int32Array' | 'Float32Array' | 'Float64Array';

/** The elements of a long array, or one field of all its rows. A numeric row in `values/` adds `[its tag, Column]`. */
export type Column =
  | ['numbers', NumberType, Part, divisor: number]
  | ['strings', lengths: Column, blocks: Text[]]
  | ['constant', Node]
  | ['dictionary', size: number, values: Column, indices: Column]
  | ['rows', keys: string[], Column[]]
  | ['lists', lengths: Column, total: number, Column]
  | ['mixed', groupOfEach: Column, groups: [size: number, Column][]]
  | ['instances', className: string | number, fields: Column]
  | ['nodes', Node];

export type Class = abstract new (...args: never[]) => object;

export interface CodecOptions {
  classes?: readonly Class[];
  serializers?: Serializers;
  program?: () => Program;
  /** Where the user's copy of a package is resolved from. Default: the working folder. */
  scriptFolder?: string;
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
  /** What the user can do. Without one of its own, a part of an instance takes the fix for the whole. */
  fix: string | undefined;
  /** Whether the fix holds wherever the value lies. */
  readonly isFixCertain: boolean;

  constructor(problem: string, fix?: string, isFixCertain = false) {
    super(problem);
    this.fix = fix;
    this.isFixCertain = isFixCertain;
  }
}
