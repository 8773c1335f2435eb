import type { AnyFunction } from '../objects/shapes.js';

/** A stretch of the binary data that follows an entry's JSON. */
export type Part = [offset: number, length: number];

/** What a type may use to say how a value is keyed. A form is JSON that equal values share. */
export interface KeyWriter {
  /** Where the user's copy of a package is resolved from. */
  readonly scriptFolder: string;
  /** The form of a value inside this one. `step` names it in an error. */
  inner(value: unknown, step: string): unknown;
  /** The form of content that can only be read asynchronously. */
  later(digest: () => Promise<string>): unknown;
  /** Throws: the value cannot be keyed. `what` reads as "it is …". */
  refuse(what: string): never;
}

/** What a type may use to store a value. Each method gives JSON, which the reader's counterpart takes. */
export interface ValueWriter {
  /** Known only to someone who has the call's arguments. Seals credentials. */
  readonly secret: (() => string) | undefined;
  readonly scriptFolder: string;
  value(value: unknown): unknown;
  list(values: unknown[]): unknown;
  /** `addAligned` is for bytes that a library reads in place, as numbers. */
  readonly parts: Record<'add' | 'addAligned', (bytes: Uint8Array) => Part>;
  /** Names the class of an instance, so that the next run finds it in its own program. */
  classOf(value: object): number;
  /** Empty until the body has been read. The whole value is then packed again. */
  bodyOf(holder: Response | Blob): Uint8Array;
  /** Throws: the value cannot be stored. `problem` reads as "the result …", and `fix` as a sentence. */
  refuse(problem: string, fix?: string): never;
}

export interface ValueReader {
  readonly secret: (() => string) | undefined;
  readonly scriptFolder: string;
  /** Whether the value is only to be shown, so that a stand-in will do. */
  readonly isLenient: boolean;
  /** Reads what `classOf` gave. */
  classAt(index: number): AnyFunction;
  /** Reads what `value` or `list` gave. */
  value(stored: unknown): unknown;
  /** `view` shares memory with the entry. */
  readonly parts: { view(part: Part): Buffer; copy(part: Part): ArrayBuffer };
}

/** What a type may use for the short, redacted view of an argument. */
export interface Previewer {
  readonly className: string;
  text(text: string): string;
  items(items: Iterable<unknown>): string;
  pairs(pairs: Iterable<[unknown, unknown]>): string;
}

/** How a type is written to an entry. The tag and the fields are stored, so they never change. */
export interface Storage<T, Fields extends unknown[]> {
  tag: string;
  pack(value: T, writer: ValueWriter, nativeClass: string | undefined): Fields;
  unpack(fields: Fields, reader: ValueReader): T;
  /** Adds contents after `unpack`, since they may refer back to the value. */
  fill?(value: T, fields: Fields, reader: ValueReader): void;
  /** The own properties that the fields leave out, and that are stored beside them. Default: all. */
  extraKeys?(value: T, isStandard: boolean): string[];
  /** Whether `unpack` gives the value's class, so that it needs no entry in `classes`. Default: any native class. */
  isStandard?(value: T, nativeClass: string | undefined): boolean;
}

/** For a type that is one number: long arrays of it are hashed and stored as numbers. */
export interface Numeric<T> {
  prototype: object;
  /** Marks it in the hash of a long array. Tags up to 11 are taken. */
  hashTag: number;
  /** Names its column in an entry. */
  columnTag: string;
  toNumber(value: T): number;
  fromNumber(number: number): T;
}

/** A table, whichever library holds it. */
export interface Frame {
  columns: string[];
  length: number;
  /** The cells of one row, as plain values. */
  at(index: number): unknown[];
}

/** One row of the table of types. What a row leaves out is handled as for any other instance. */
export interface ValueType<T = object, Fields extends unknown[] = unknown[]> {
  /** The name of its class. */
  name: string;
  is(value: object): boolean;
  /** Node writes the class in JavaScript. Its symbol keys are internals that differ between versions. */
  isWeb?: boolean;
  /** Its key says all about it. Its properties are caches, which fill as it is used. */
  isExact?: boolean;
  /** Release 8313d9c keyed it as any other instance. */
  isAfterFormat1?: boolean;
  /** Whether a value's own keys are the indices of its content. */
  isIndexed?(value: T): boolean;
  /** The form of its content. It goes into keys, so it never changes. */
  key?(value: T, writer: KeyWriter): unknown[];
  storage?: Storage<T, Fields>;
  numeric?: Numeric<T>;
  /** A copy that later changes to the value do not reach. `map` gives the copy of a member. */
  copy?(value: T, map: (member: unknown) => unknown): T;
  /** How many members `copy` would map. Without this, the type holds no other values. */
  size?(value: T): number;
  frame?(value: T): Frame | undefined;
  preview?(value: T, previewer: Previewer): string;
  /** A form for `--json` and `--csv`. `inner` gives that of a member. */
  json?(value: T, inner: (member: unknown) => unknown): unknown;
}

/** Checks a row against its own type, and lets it stand in the table beside the others. */
export function valueType<T, Fields extends unknown[] = []>(row: ValueType<T, Fields>): ValueType {
  return row as unknown as ValueType;
}
